"""A book's positions and settings. docs/books.md describes them."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any

from monitor.errors import SettingsError
from monitor.settings.base import Duration, Model, Several, within
from monitor.settings.monitor import Settings
from monitor.settings.positions import Accounts, Trade, Unit, trade_of
from monitor.settings.values import TICK

# What the book's own stream takes: the change in its value.
_OF_THE_STREAM = {"kind": "pnl", "differences": True, "tail": "lower"}
_ONLY = {"kind": "price", "differences": False, "tail": "lower", "drift": False, "horizons": (TICK,)}
_WHY = {
    "tail": "a book watches its own losses; for a short position, give a negative quantity",
    "horizons": "a book has one clock, which every sets",
    "drift": "a book's returns do not drift",
}


def stream_settings(given: Mapping[str, Any], place: str = "") -> Settings:
    """Return the settings of a book's stream, from those that a user gave the book."""
    as_given = Settings.of({"kind": "price", **given}, place)
    for name, only in _ONLY.items():
        if getattr(as_given, name) not in (only, None):
            why = _WHY.get(name, "a book takes prices")
            raise SettingsError(within(place, f"{name} cannot be {given[name]!r}: {why}"))
    return Settings.of({**given, **_OF_THE_STREAM}, place)


def as_a_user_would_give(settings: Settings) -> dict[str, Any]:
    """Spell out a book's settings, without those that are the same for every book."""
    return {name: value for name, value in settings.spelled_out().items() if name not in _ONLY}


class BookClock(Model):
    every: Duration | None = None


class _Own(BookClock):
    wait: Duration = "1min"
    legs: Annotated[tuple[str, ...], Several] = ()
    unit: Unit | None = None


class BookConfig:
    """A table [books.NAME]. It inherits the settings that a book can have."""

    def __init__(self, name: str, written: Any, common: Mapping[str, Any], place: str) -> None:
        place = within(place, f"[books.{name}]")
        if not isinstance(written, Mapping) or "positions" not in written:
            raise SettingsError(f"{place} needs positions: a table of quantities, or the name of a file")
        own = dict(written)
        self.name = name
        positions = own.pop("positions")
        multipliers = own.pop("multipliers", {})
        self.accounts = Accounts.of({key: own.pop(key) for key in Accounts.model_fields if key in own}, place)
        try:
            self.file = positions if isinstance(positions, str) else None
            self.written = trade_of({} if self.file else positions, multipliers)  # with a file, only multipliers
            for leg, terms in self.written.terms.items():
                self.accounts.check(leg, terms)
        except SettingsError as error:
            raise SettingsError(f"{place}: {error}") from None
        found = _Own.of({key: own.pop(key) for key in _Own.model_fields if key in own}, place)
        self.every = found.every
        self.wait = found.wait
        self.patterns = found.legs
        self.unit = found.unit
        if self.unit and not self.file:
            raise SettingsError(f"{place}: unit is for a file of positions; in a table, each position gives its own")
        self._own_keys = self._keys_named()
        self.place = place
        self.settings = stream_settings({key: value for key, value in common.items() if key not in _ONLY} | own, place)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BookConfig) and vars(self) == vars(other)

    def _keys_named(self) -> set[str]:
        """Return the legs that the table names, with their proxies and their rates."""
        keys = {*self.written.quantities, *self.accounts.rates.values()}
        for terms in self.written.terms.values():
            keys.update(dict(self.accounts.rate_keys(terms.currency)), filter(None, [terms.proxy]))
        return keys

    def may_hold(self, key: str) -> bool:
        return key in self._own_keys or any(fnmatchcase(key, pattern) for pattern in self.patterns)

    @property
    def absolute_keys(self) -> list[str]:
        absolute = {leg: terms for leg, terms in self.written.terms.items() if terms.moves == "absolute"}
        return [*absolute, *(terms.proxy for terms in absolute.values() if terms.proxy)]

    @property
    def first_positions(self) -> Trade:
        """The positions that a live book starts with."""
        if self.file or not self.every:
            raise SettingsError(f'{self.place}: a live book needs every, such as "1min", and its positions as a table')
        return self.written
