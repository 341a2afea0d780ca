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
from monitor.engine.batch.checks import LARGEST_VALUE, LONGEST_KEY, check_key, refusal
from monitor.errors import InputError, Rejection
from monitor.feeds.connect import decimal_from
from monitor.frames.arrow_times import as_timestamps


def shown(field: Any) -> str:
    return f"a {type(field).__name__}" if isinstance(field, dict | list) else repr(field)[:60]


def value_from(field: Any, scale: int | None = None) -> float:
    """A number, its text, as exchanges send prices, or Debezium's decimal. With `scale`, text is such a decimal."""
    try:
        if type(field) is dict and "value" in field and "scale" in field:
            field = decimal_from(field["value"], field["scale"])
        elif scale is not None and isinstance(field, str | bytes):
            field = decimal_from(field, scale)
        if isinstance(field, bool | bytes) or (isinstance(field, str) and "_" in field):
            raise TypeError
        value = float(field)
    except (TypeError, ValueError, OverflowError):
        raise Rejection("bad_value", f"the value is {shown(field)}, not a number") from None
    if not -LARGEST_VALUE <= value <= LARGEST_VALUE:
        raise Rejection("bad_value", refusal(value))
    return value


def time_from(field: Any, unit: str | None = None) -> int:
    """ISO text, or an epoch time whose size shows its unit if none is given. Null is no time."""
    try:
        kind = type(field)
        if kind is str:
            if field[4:5] == "-" or (len(field) == 8 and not unit) or "T" in field:
                return iso_nanoseconds(field)
            field, kind = (int(field), int) if field.isdigit() else (float(field), float)
        if kind is int or kind is float:
            unit = unit or epoch_unit(field)
            if unit is None:
                raise ValueError("its size is that of no usual epoch unit")
            time: int = field * EPOCH_UNITS[unit] if kind is int else int(Decimal(repr(field)) * EPOCH_UNITS[unit])
            if abs(time) > LATEST:
                raise ValueError(f"in {unit}, it lies outside the years 1678 to 2261")
            return time
        if isinstance(field, datetime.date):
            return iso_nanoseconds(field.isoformat())
        if field is None:
            return NO_TIME
        raise ValueError("it is neither ISO text nor an epoch number")
    except (ValueError, ArithmeticError) as error:
        raise Rejection("bad_time", f"cannot use {shown(field)} as a time: {str(error)[:100]}") from None


def key_from(field: Any) -> str:
    try:
        key = field.decode() if isinstance(field, bytes) else str(field) if type(field) in (int, uuid.UUID) else field
        if key == "":
            raise InputError("the key is empty")
        check_key(key if isinstance(key, str) else None)
    except UnicodeDecodeError:
        raise Rejection("bad_key", "the key is not UTF-8 text") from None
    except InputError as error:
        raise Rejection("bad_key", str(error)) from None
    return str(key)


def are_plain_keys(fields: list[Any]) -> bool:
    """Whether `key_from` would surely give each back as it is."""
    try:
        return "".join(fields).isascii() and all(fields) and max(map(len, fields), default=0) <= LONGEST_KEY
    except TypeError:
        return False


def each_of(read: Callable[[Any], Any], fields: list[Any], rejected: dict[int, Rejection]) -> list[Any]:
    """Read a column of fields. One that cannot be read gives 0, and is added to `rejected` by position."""
    remembering, found = functools.lru_cache(typed=True)(read), []  # a batch often has one time for all its keys
    for position, field in enumerate(fields):
        try:
            found.append(read(field) if isinstance(field, dict | list | tuple) else remembering(field))
        except Rejection as rejection:
            found.append(0)
            rejected.setdefault(position, rejection)
    return found


def values_from(fields: list[Any], rejected: dict[int, Rejection]) -> Floats:
    """`each_of` for values, but quicker where all are sound numbers, or all their texts."""
    kinds = set(map(type, fields))
    if kinds <= {float, int} or (kinds == {str} and "_" not in "".join(fields)):
        with suppress(ValueError, OverflowError):
            values = np.fromiter(map(float, fields), float, len(fields))
            if (np.abs(values) <= LARGEST_VALUE).all():
                return values
    return np.array(each_of(value_from, fields, rejected), float)


def times_from(fields: list[Any], rejected: dict[int, Rejection], unit: str | None = None) -> Ints:
    """`each_of` for times, but quicker where all are plain ISO texts, or whole numbers of one unit.

    Arrow reads nothing that `time_from` refuses.
    """
    kinds = set(map(type, fields))
    if kinds == {int}:
        least, most = min(fields), max(fields)
        own = unit or epoch_unit(least)
        if own and own == (unit or epoch_unit(most)) and least > 0 and most * EPOCH_UNITS[own] <= LATEST:
            return np.array(fields, np.int64) * EPOCH_UNITS[own]
    if kinds == {str}:
        for zone in ("UTC", None):
            with suppress(pa.ArrowException, UnicodeError):
                return np.array(as_timestamps(pa.array(fields, pa.string()), zone).to_numpy(), np.int64)
    return np.array(each_of(lambda field: time_from(field, unit), fields, rejected), np.int64)
