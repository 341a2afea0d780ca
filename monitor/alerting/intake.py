"""The workers' messages, checked before they are stored. Others may write to a topic too."""

import logging
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import msgspec

from monitor.alerting.blocks import from_messages
from monitor.clock import iso_nanoseconds
from monitor.engine.checks import LONGEST_KEY
from monitor.settings.monitor import Kind, Severity
from monitor.settings.values import LONGEST_HORIZON

log = logging.getLogger("monitor.alerting")


class _Common(msgspec.Struct):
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


class _Estimate(_Common):
    status: str
    gamma: float | None
    k: int | None
    source: str = ""


def _checked(messages: Sequence[bytes], check: Callable[[dict[str, Any]], object]) -> list[dict[str, Any]]:
    good = []
    for data in messages:
        try:
            message = msgspec.json.decode(data)
            check(message)
            if message["time"] is not None:
                iso_nanoseconds(message["time"])
        except (msgspec.MsgspecError, ValueError, TypeError, OverflowError, RecursionError) as error:
            log.error("passed over a message that no worker wrote", extra={"cause": str(error)[:200]})
        else:
            good.append(message)
    return good


def checked_alerts(messages: Sequence[bytes]) -> list[dict[str, Any]]:
    return _checked(messages, lambda message: msgspec.convert(message, _Alert))


def checked_estimates(messages: Sequence[bytes]) -> list[dict[str, Any]]:
    return _checked(messages, lambda message: (msgspec.convert(message, _Estimate), list(from_messages([message]))))
