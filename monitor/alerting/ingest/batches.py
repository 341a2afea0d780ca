"""A posted batch of ticks. One that is malformed is rejected alone, and leaves the rest readable."""

import json
from dataclasses import dataclass, field
from typing import Any

import msgspec

from monitor.errors import Rejection

MOST_TICKS = 50_000
_LONGEST_CAUSE = 200


class Tick(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A tick as it is posted. Unknown fields are refused, or a misspelt `time` would pass for a tick without one."""

    key: str
    value: float | str
    time: int | float | str | None = None


class _Wrapped(msgspec.Struct, forbid_unknown_fields=True):
    """The other form that a batch may take: {"ticks": [...]}."""

    ticks: list[Tick]


_decode = msgspec.json.Decoder(list[Tick] | _Wrapped).decode
# The reason for a rejection, by the words in msgspec's error.
_REASONS = {"`$.value`": "bad_value", "`$.time`": "bad_time", "`$.key`": "bad_key", "missing required": "missing_field"}


@dataclass
class Batch:
    """The posted ticks in their order, and why any of them could not be read."""

    ticks: list[Tick]
    malformed: dict[int, Rejection] = field(default_factory=dict)  # by position; a stand-in holds each one's place


def read_batch(body: bytes) -> Batch:
    """Read a request's JSON as a batch. Raise `ValueError` if it is no list of anything."""
    try:
        decoded = _decode(body)
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return _read_one_by_one(body)
    return Batch(decoded if isinstance(decoded, list) else decoded.ticks)


def cause_of(error: Exception) -> str:
    """Return the start of an error's message. It may quote a request, so what UTF-8 cannot hold is escaped."""
    return str(error)[:_LONGEST_CAUSE].encode(errors="backslashreplace").decode()


def _read_one_by_one(body: bytes) -> Batch:
    """Read a batch the slow way, which finds out which of its ticks are malformed."""
    try:
        items: Any = json.loads(body)  # which takes the NaN that Python and pandas write
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    if isinstance(items, dict) and items.keys() == {"ticks"}:
        items = items["ticks"]
    if not isinstance(items, list):
        raise ValueError("the body is not a list")
    batch = Batch([])
    for position, item in enumerate(items[: MOST_TICKS + 1]):  # one more shows that there are too many
        try:
            batch.ticks.append(msgspec.convert(item, Tick))
        except (msgspec.ValidationError, UnicodeError) as error:
            batch.ticks.append(_stand_in_for(item))
            batch.malformed[position] = _rejection_for(error)
    return batch


def _stand_in_for(item: Any) -> Tick:
    """Return a tick to hold a malformed item's place. It has the item's key, if that can be read."""
    if isinstance(item, dict) and isinstance(item.get("key"), str):
        return Tick(item["key"], 0.0)
    return Tick("", 0.0)


def _rejection_for(error: Exception) -> Rejection:
    cause = cause_of(error)
    detail = cause.replace("`$.", "`")
    for words, reason in _REASONS.items():
        if words in cause:
            return Rejection(reason, detail)
    return Rejection("unreadable", detail)
