"""A tick's value, time and key, from the fields of a decoded message."""

import datetime
import functools
import uuid
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from monitor.clock import EPOCH_UNITS, LATEST, NO_TIME, epoch_unit, iso_nanoseconds
from monitor.compiled.arrays import Floats, Ints
from monitor.decoding.kafka_connect import decimal_from
from monitor.engine.batch.checks import LARGEST_VALUE, LONGEST_KEY, check_key, refusal
from monitor.errors import InputError, Rejection
from monitor.frames.arrow_times import as_timestamps

UNREAD = 0  # holds the place, in a column, of a field that could not be read

_COMPACT_DATE_LENGTH = len("20240131")


def shown(field: Any) -> str:
    """Describe a field briefly, for the detail of a rejection."""
    if isinstance(field, dict | list):
        return f"a {type(field).__name__}"
    return repr(field)[:60]


def value_from(field: Any, scale: int | None = None) -> float:
    """Return the number that a field holds, or raise `Rejection`.

    The field may be a number, a number's text, as exchanges send prices, or Debezium's object of a `value` and a
    `scale`. If `scale` is given here, text and bytes are such a decimal's unscaled value.
    """
    try:
        if type(field) is dict and "value" in field and "scale" in field:
            field = decimal_from(field["value"], field["scale"])
        elif scale is not None and isinstance(field, str | bytes):
            field = decimal_from(field, scale)
        # `float` would take True, b"1" and "1_000".
        has_underscore = isinstance(field, str) and "_" in field
        if has_underscore or isinstance(field, bool | bytes):
            raise TypeError
        value = float(field)
    except (TypeError, ValueError, OverflowError):
        raise Rejection("bad_value", f"the value is {shown(field)}, not a number") from None
    if not -LARGEST_VALUE <= value <= LARGEST_VALUE:
        raise Rejection("bad_value", refusal(value))
    return value


def time_from(field: Any, unit: str | None = None) -> int:
    """Return the time that a field holds, in nanoseconds since the epoch, or raise `Rejection`.

    The field may be ISO text, a date, or an epoch number or its text. If no `unit` is given, the number's size shows
    it. A null gives `NO_TIME`.
    """
    try:
        if type(field) is str:
            has_dash_after_year = field[4:5] == "-"
            may_be_compact_date = len(field) == _COMPACT_DATE_LENGTH and not unit
            if has_dash_after_year or may_be_compact_date or "T" in field:
                return iso_nanoseconds(field)
            field = int(field) if field.isdigit() else float(field)

        if type(field) is int or type(field) is float:
            unit = unit or epoch_unit(field)
            if unit is None:
                raise ValueError("its size is that of no usual epoch unit")
            # A float is scaled as the decimal that was written, so that rounding adds no stray nanoseconds.
            exact = field if type(field) is int else Decimal(repr(field))
            time = int(exact * EPOCH_UNITS[unit])
            if abs(time) > LATEST:
                raise ValueError(f"in {unit}, it lies outside the years 1678 to 2261")
            return time

        if isinstance(field, datetime.date):
            return iso_nanoseconds(field.isoformat())
        if field is None:
            return NO_TIME
        raise ValueError("it is neither ISO text nor an epoch number")
    except (ValueError, ArithmeticError) as error:
        raise Rejection("bad_time", f"cannot use {shown(field)} as a time: {error!s:.100}") from None


def key_from(field: Any) -> str:
    """Return the key that a field names, or raise `Rejection`. It may be text, UTF-8, a whole number or a UUID."""
    try:
        if isinstance(field, bytes):
            key = field.decode()
        elif type(field) in (int, uuid.UUID):
            key = str(field)
        else:
            key = field
        if key == "":
            raise InputError("the key is empty")
        check_key(key if isinstance(key, str) else None)
    except UnicodeDecodeError:
        raise Rejection("bad_key", "the key is not UTF-8 text") from None
    except InputError as error:
        raise Rejection("bad_key", str(error)) from None
    return str(key)


def are_plain_keys(fields: list[Any]) -> bool:
    """Say whether `key_from` would surely give each field back as it is, without calling it for each."""
    try:
        joined = "".join(fields)
    except TypeError:  # one is not text
        return False
    if not joined.isascii() or not all(fields):
        return False
    return max(map(len, fields), default=0) <= LONGEST_KEY


def each_of(read: Callable[[Any], Any], fields: list[Any], rejected: dict[int, Rejection]) -> list[Any]:
    """Read a column of fields, one at a time.

    One that cannot be read gives `UNREAD`, and is added to `rejected` by position, unless that position is there.
    """
    cached_read = functools.lru_cache(typed=True)(read)  # a batch often has one time for all its keys
    column = []
    for position, field in enumerate(fields):
        try:
            if isinstance(field, dict | list | tuple):  # these may not be hashable
                column.append(read(field))
            else:
                column.append(cached_read(field))
        except Rejection as rejection:
            column.append(UNREAD)
            rejected.setdefault(position, rejection)
    return column


def values_from(fields: list[Any], rejected: dict[int, Rejection]) -> Floats:
    """Read a column of values as `each_of` would, but more quickly if all are sound numbers, or all their texts."""
    types = set(map(type, fields))
    are_numbers = types <= {float, int}
    are_plain_texts = types == {str} and "_" not in "".join(fields)
    if are_numbers or are_plain_texts:
        with suppress(ValueError, OverflowError):
            values = np.fromiter(map(float, fields), float, len(fields))
            if (np.abs(values) <= LARGEST_VALUE).all():
                return values
    return np.array(each_of(value_from, fields, rejected), float)


def times_from(fields: list[Any], rejected: dict[int, Rejection], unit: str | None = None) -> Ints:
    """Read a column of times as `each_of` would, but more quickly if all are whole numbers, or all ISO texts."""
    types = set(map(type, fields))
    times = None
    if types == {int}:
        times = _epoch_times_at_once(fields, unit)
    elif types == {str}:
        times = _iso_times_at_once(fields)
    if times is not None:
        return times
    return np.array(each_of(lambda field: time_from(field, unit), fields, rejected), np.int64)


def _epoch_times_at_once(numbers: list[int], unit: str | None) -> Ints | None:
    """Return epoch numbers in nanoseconds, or None unless all are positive, in range and of one unit."""
    least = min(numbers)
    most = max(numbers)
    if not unit:
        unit = epoch_unit(least)
        if unit is None or unit != epoch_unit(most):
            return None
    if least <= 0 or most * EPOCH_UNITS[unit] > LATEST:
        return None
    return np.array(numbers, np.int64) * EPOCH_UNITS[unit]


def _iso_times_at_once(texts: list[str]) -> Ints | None:
    """Return ISO times in nanoseconds, or None unless Arrow reads them all. It reads none that `time_from` refuses."""
    for zone in ("UTC", None):  # all with an offset, or all without
        with suppress(pa.ArrowException, UnicodeError):
            timestamps = as_timestamps(pa.array(texts, pa.string()), zone)
            return np.array(timestamps.to_numpy(), np.int64)
    return None
