"""The workers' messages, checked before they are stored. Others may write to a topic too."""

import logging
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import msgspec

from monitor.alerting.ingest.rejects import RejectedTick
from monitor.clock import iso_nanoseconds
from monitor.engine.batch.checks import LONGEST_KEY
from monitor.errors import REJECTION_REASONS, Rejection
from monitor.incidents.blocks import from_messages
from monitor.settings.monitor import Kind, Severity
from monitor.settings.positions import Unit
from monitor.settings.values import LONGEST_HORIZON

log = logging.getLogger("monitor.alerting")


class _Common(msgspec.Struct):
    """The fields that an alert and a message of estimates both have."""

    version: int
    key: Annotated[str, msgspec.Meta(max_length=LONGEST_KEY + LONGEST_HORIZON + 1)]
    tail: Literal["lower", "upper"]
    tick: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    time: str | None
    kind: Kind
    loss: float


class _Alert(_Common):
    id: str
    measure: str
    level: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None
    limit: float
    tail_probability: float | None
    return_period: float | None
    severity: Severity
    value: float | None = None
    once_in_seconds: float | None = None
    estimate: float | None = None
    default_rule: bool | None = None
    legs: dict[str, float] | None = None
    books: dict[str, float] | None = None


class _Holding(msgspec.Struct):
    key: str
    quantity: float
    multiplier: float
    price: float | None
    share: float | None
    value: float | None = None
    per_point: float | None = None
    unit: Unit = "quantity"
    currency: str | None = None


class _Estimate(_Common):
    status: str
    gamma: float | None
    k: int | None
    source: str = ""
    undone_ticks: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 0
    holdings: list[_Holding] | None = None


class _DeadLetter(msgspec.Struct):
    reason: str
    detail: str
    topic: str
    key: str | None = None


def _checked(messages: Sequence[bytes], check: Callable[[dict[str, Any]], object]) -> list[dict[str, Any]]:
    """Decode the messages. Log and leave out each that is no JSON, has a bad time, or makes `check` raise."""
    good = []
    for data in messages:
        try:
            message = msgspec.json.decode(data)
            check(message)
            if message["time"] is not None:
                iso_nanoseconds(message["time"])  # raises if it is no time
        except (msgspec.MsgspecError, ValueError, TypeError, OverflowError, RecursionError) as error:
            log.error("passed over a message that no worker wrote", extra={"cause": str(error)[:200]})
        else:
            good.append(message)
    return good


def _check_alert(message: dict[str, Any]) -> None:
    msgspec.convert(message, _Alert)


def _check_estimate(message: dict[str, Any]) -> None:
    msgspec.convert(message, _Estimate)
    list(from_messages([message]))  # the other fields depend on the settings, so try whether they make a row


def checked_alerts(messages: Sequence[bytes]) -> list[dict[str, Any]]:
    return _checked(messages, _check_alert)


def checked_estimates(messages: Sequence[bytes]) -> list[dict[str, Any]]:
    return _checked(messages, _check_estimate)


def checked_dead_letters(messages: Sequence[bytes]) -> list[RejectedTick]:
    """Return the rejected ticks that these dead letters tell of. Any other message is left out in silence."""
    rejected = []
    for data in messages:
        try:
            letter = msgspec.json.decode(data, type=_DeadLetter)
        except (msgspec.MsgspecError, UnicodeError, RecursionError):
            continue
        if letter.reason in REJECTION_REASONS:
            rejected.append((letter.key, Rejection(letter.reason, f"{letter.detail}, on {letter.topic}")))
    return rejected
