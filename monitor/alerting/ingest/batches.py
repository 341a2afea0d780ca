"""A posted batch of ticks. One that is malformed is rejected alone, and leaves the rest readable."""

import json
from dataclasses import dataclass, field
from typing import Any

import msgspec

from monitor.errors import Rejection

MOST_TICKS = 50_000


class Tick(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A misspelt `time` must not pass for a tick without one."""

    key: str
    value: float | str
    time: int | float | str | None = None


class _Wrapped(msgspec.Struct, forbid_unknown_fields=True):
    ticks: list[Tick]


_decode = msgspec.json.Decoder(list[Tick] | _Wrapped).decode
_REASONS = {"`$.value`": "bad_value", "`$.time`": "bad_time", "`$.key`": "bad_key", "missing required": "missing_field"}


@dataclass
class Batch:
    ticks: list[Tick]
    malformed: dict[int, Rejection] = field(default_factory=dict)  # by position; a stand-in holds each one's place


def read_batch(body: bytes) -> Batch:
    """Raises `ValueError` if the body is no list of anything."""
    try:
        decoded = _decode(body)
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return _one_by_one(body)
    return Batch(decoded if isinstance(decoded, list) else decoded.ticks)


def _one_by_one(body: bytes) -> Batch:
    try:
        items: Any = json.loads(body)  # which takes the NaN that Python and pandas write
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    if isinstance(items, dict) and items.keys() == {"ticks"}:
        items = items["ticks"]
    if not isinstance(items, list):
        raise ValueError("the body is not a list")
    batch = Batch([])
    for position, item in enumerate(items[: MOST_TICKS + 1]):
        try:
            batch.ticks.append(msgspec.convert(item, Tick))
        except (msgspec.ValidationError, UnicodeError) as error:
            cause = str(error)[:200].encode(errors="backslashreplace").decode()
            reason = next((reason for words, reason in _REASONS.items() if words in cause), "unreadable")
            key = item.get("key") if isinstance(item, dict) else None
            batch.ticks.append(Tick(key if isinstance(key, str) else "", 0.0))
            batch.malformed[position] = Rejection(reason, cause.replace("`$.", "`"))
    return batch
