"""A whole configuration: what a TOML file holds, with the command line's flags laid over it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from monitor.errors import SettingsError
from monitor.estimators.registry import suggest
from monitor.settings.base import Model
from monitor.settings.book import BookConfig
from monitor.settings.kafka import KafkaSettings
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import Settings
from monitor.settings.reading import ReadOptions
from monitor.settings.service import ServiceSettings

M = TypeVar("M", bound=Model)

_TABLES = ("keys", "books", "kafka", "service")


class Config:
    """The checked settings of every table. `place` names the file in error messages."""

    def __init__(self, written: Mapping[str, Any], flags: Mapping[str, Any], place: str = "") -> None:
        known = [*Settings.model_fields, *ReadOptions.model_fields, *_TABLES]
        for name, value in written.items():
            if name not in known:
                raise SettingsError(f"{place}: unknown setting {name!r}. {suggest(name, known)}")
            if name in _TABLES and not isinstance(value, Mapping):
                raise SettingsError(f"{place}: {name} must be a table, written [{name}]")
        self.given = {**written, **flags}
        for name in written.keys() & flags.keys() & set(_TABLES):
            self.given[name] = {**written[name], **flags[name]}
        if place and flags:
            place += " with the flags"
        self.place = place
        self.reading = ReadOptions.of(self._part(ReadOptions.model_fields), place)
        self._monitors = KeyedSettings(self._part(Settings.model_fields), self.given.get("keys", {}), place)
        common = self._part(Settings.model_fields)
        self.books = [BookConfig(name, each, common, place) for name, each in self.given.get("books", {}).items()]
        self.kafka = self._table(KafkaSettings, "kafka") if "kafka" in self.given else None
        self._monitors.books = self.books
        if self.kafka and self.books:
            self.kafka = self.kafka.with_books()
        self.service = self._table(ServiceSettings, "service").beside(self._monitors)
        if self.kafka and self.service.history:
            raise SettingsError(f"{place}: with Kafka the workers hold the windows, so history belongs in [kafka]")

    @property
    def monitors(self) -> KeyedSettings:
        if "kind" not in self.given:
            raise SettingsError(
                "say what the values are with --kind price, return, log-return, pnl or loss (or with kind = ... "
                "in the configuration). It is never guessed, since the wrong sign would hide every loss"
            )
        return self._monitors

    @property
    def files_of_positions(self) -> list[Path]:
        return [Path(book.file) for book in self.books if book.file]

    def _table(self, model: type[M], name: str) -> M:
        return model.of(self.given.get(name, {}), f"{self.place}: [{name}]" if self.place else "")

    def _part(self, names: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in self.given.items() if name in names}

    def kind_of(self, key: str) -> tuple[str, bool]:
        """Return a key's `kind` and `differences`."""
        settings = self.monitors[key]
        return settings.kind, settings.differences
