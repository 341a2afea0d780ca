"""The [service] table. docs/service.md describes each setting."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from monitor.settings import values
from monitor.settings.base import Duration, Model, Several
from monitor.settings.keyed import covers
from monitor.settings.monitor import SEVERITIES, Severity

OFF = "off"
_LEAST_SURGE = 2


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


DurationOrOff: TypeAlias = Annotated[str, BeforeValidator(_duration_or_off)]


class ReceiverSettings(Model):
    name: str = Field(min_length=1, max_length=64)
    type: Literal["webhook", "alertmanager", "apprise"]
    url: Annotated[tuple[str, ...], Several] = ()
    url_env: str | None = None
    secret_env: str = "TAILMON_WEBHOOK_SECRET"
    keys: Annotated[tuple[str, ...], Several] = ("*",)
    min_severity: Severity = "warning"
    send_resolved: bool | None = None
    timeout: Duration = "15s"
    ca_file: str | None = None

    def wants(self, key: str, severity: int) -> bool:
        """Tell whether the receiver is told of this key at this severity, which is a place in `SEVERITIES`."""
        return severity >= SEVERITIES.index(self.min_severity) and any(covers(each, key) for each in self.keys)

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
