"""The [service] table. docs/service.md describes each setting."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, PlainValidator, PrivateAttr, field_validator, model_validator

from monitor.settings import values
from monitor.settings.base import Duration, Model, Several
from monitor.settings.keyed import KeyedSettings, covers
from monitor.settings.monitor import SEVERITIES, Severity

OFF = "off"
_LEAST_SURGE = 2
_LEAST_BUDGET = 0.1
_LARGEST_BUDGET = 100_000


def _duration_or_off(given: Any) -> str:
    if given == OFF:
        return OFF
    try:
        return values.duration(given)
    except ValueError as error:
        raise ValueError(f'{error}. "off" turns it off') from None


def _surge(given: Any) -> float | str:
    with suppress(TypeError, ValueError):
        if given == OFF:
            return OFF
        if _LEAST_SURGE <= float(given) <= 1000:
            return float(given)
    raise ValueError(f'must be a multiple of the norm from {_LEAST_SURGE} to 1000, or "off", not {given!r:.80}')


def _budget(given: Any) -> float | str:
    with suppress(TypeError, ValueError):
        if given == OFF:
            return OFF
        if _LEAST_BUDGET <= float(given) <= _LARGEST_BUDGET:
            return float(given)
    raise ValueError(f'must be a number from {_LEAST_BUDGET} to {_LARGEST_BUDGET:,}, or "off", not {given!r:.80}')


DurationOrOff: TypeAlias = Annotated[str, BeforeValidator(_duration_or_off)]
Budget: TypeAlias = Annotated[float | str, PlainValidator(_budget)]


@dataclass(frozen=True)
class Interest:
    """What someone is to be paged for."""

    keys: tuple[str, ...]
    min_severity: int  # a place in `SEVERITIES`
    pages_per_month: float | str

    def hears(self, key: str) -> bool:
        return "*" in self.keys or any(covers(each, key) for each in self.keys)

    def count_among(self, keys: Collection[str]) -> int:
        return len(keys) if "*" in self.keys else sum(map(self.hears, keys))

    def wants(self, key: str, severity: int) -> bool:
        return severity >= self.min_severity and self.hears(key)


class ReceiverSettings(Model):
    name: str = Field(min_length=1, max_length=64)
    type: Literal["webhook", "alertmanager", "apprise"]
    url: Annotated[tuple[str, ...], Several] = ()
    url_env: str | None = None
    secret_env: str = "TAILMON_WEBHOOK_SECRET"
    keys: Annotated[tuple[str, ...], Several] = ("*",)
    min_severity: Severity = "warning"
    pages_per_month: Budget | None = None
    send_resolved: bool | None = None
    timeout: Duration = "15s"
    ca_file: str | None = None

    def urls(self) -> tuple[str, ...]:
        return self.url or tuple(values.secret(str(self.url_env), f"the URL of the receiver {self.name!r}").split())

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if bool(self.url) == bool(self.url_env):
            raise ValueError("give url, or else url_env to name the environment variable that holds it")
        return self


class ServiceSettings(Model):
    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8700, ge=0, le=65535)
    token_env: str = "TAILMON_TOKEN"
    public_url: str | None = Field(None, pattern=r"^https?://[^\s/]+\S*$")
    database: str = Field("tailmon.db", min_length=1)
    retention: Duration = "400d"
    history_ticks: int = Field(5000, ge=1, le=1_000_000)
    max_keys: int = Field(100_000, ge=1, le=1_000_000)

    history: dict[str, str] = Field(default_factory=dict)
    reset_on_new_kind: bool = False

    warning_once_in: DurationOrOff = "30d"
    critical_once_in: DurationOrOff = "365d"
    surge: Annotated[float | str, PlainValidator(_surge)] = 5.0
    pages_per_month: Budget = 10.0
    max_age: Duration = "4d"
    quiet_period: Duration = "1h"
    silent_after: dict[str, str] = Field(default_factory=lambda: {"*": "auto"})
    group_wait: Duration = "2s"
    digest_over: int = Field(5, ge=1)
    digest_interval: Duration = "30s"
    give_up_after: Duration = "3d"
    remind_after: DurationOrOff = "30min"
    receivers: Annotated[tuple[ReceiverSettings, ...], Field(max_length=64)] = ()

    heartbeat_url: str | None = None
    heartbeat_url_env: str | None = None
    heartbeat_interval: Duration = "1min"
    heartbeat_ca_file: str | None = None

    _keyed: KeyedSettings = PrivateAttr(default_factory=lambda: KeyedSettings({}, {}))

    @property
    def keyed(self) -> KeyedSettings:
        """The settings of the keys and books. Incidents need their calendars even where workers hold the monitors."""
        return self._keyed

    def beside(self, keyed: KeyedSettings) -> Self:
        both = self.model_copy()
        both._keyed = keyed
        return both

    def interest(self, receiver: ReceiverSettings | None = None) -> Interest:
        """Return what a receiver is paged for. With none, it is what one with the default settings would be."""
        if receiver is None:
            return Interest(("*",), SEVERITIES.index("warning"), self.pages_per_month)
        budget = receiver.pages_per_month or self.pages_per_month
        return Interest(receiver.keys, SEVERITIES.index(receiver.min_severity), budget)

    def has_own_rarity(self, severity: int) -> bool:
        """Tell whether the user has said how rare a loss of this severity must be. No budget may then raise that."""
        written = self.model_fields_set
        return "warning_once_in" in written or (SEVERITIES[severity] == "critical" and "critical_once_in" in written)

    @field_validator("silent_after", mode="before")
    @classmethod
    def _by_pattern(cls, given: Any) -> Any:
        table = given if isinstance(given, dict) else {"*": given}
        return {key: span if span in ("auto", "never") else values.duration(span) for key, span in table.items()}

    @model_validator(mode="after")
    def _possible_together(self) -> Self:
        if len({receiver.name for receiver in self.receivers}) < len(self.receivers):
            raise ValueError("each receiver needs a name of its own")
        if self.heartbeat_url and self.heartbeat_url_env:
            raise ValueError("give heartbeat_url or heartbeat_url_env, not both")
        return self
