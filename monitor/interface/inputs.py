"""From whatever a Python user passes to ticks, and from the engine's refusal back to its place there."""

import datetime
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from monitor.clock import NO_TIME, iso_nanoseconds
from monitor.compiled.arrays import Ints
from monitor.engine.batch.checks import LARGEST_VALUE, check_key, checked_floats, refusal
from monitor.engine.batch.ticks import Ticks
from monitor.errors import InputError, TickError
from monitor.frames.foreign import as_pandas, as_series

Time: TypeAlias = datetime.date | np.datetime64 | str | None


class Batch(NamedTuple):
    ticks: Ticks
    labels: "pd.Index[Any] | None"  # of each tick, if it came with one


def as_number(value: Any) -> float:
    try:
        if isinstance(value, str | bytes):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"a value must be one number, not {value!r:.60}") from None
    if not -LARGEST_VALUE <= number <= LARGEST_VALUE:
        raise InputError(refusal(number))
    return number


def nanoseconds(time: Any) -> int:
    """Return a user's time as nanoseconds since 1970. A time with no zone is taken as UTC."""
    if time is None:
        return NO_TIME
    try:
        if isinstance(time, str):
            return iso_nanoseconds(time)
        if not isinstance(time, datetime.date | np.datetime64):
            raise TypeError("give a datetime or an ISO text, since a bare number has no unit")
        return NO_TIME if pd.isna(time) else pd.Timestamp(time).as_unit("ns").value
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"cannot use {time!r:.60} as a time: {error}") from None


def _holds_times(index: "pd.Index[Any]") -> bool:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    first = index[0] if len(index) else None
    return isinstance(first, datetime.date) or (isinstance(first, str) and bool(re.match(r"\d{4}-\d\d-\d\d", first)))


def times_of(given: Any, labels: "pd.Index[Any] | None", count: int) -> Ints | None:
    """Return the times of `count` values: those given, or else those of the labels, or else None."""
    given = as_series(given)
    if given is None and labels is not None and _holds_times(labels):
        given = labels
    if given is None:
        return None
    if isinstance(given, str) or not hasattr(given, "__len__"):
        return np.full(count, nanoseconds(given))
    if len(given) != count:
        raise InputError(f"there are {len(given)} times for {count} values")
    index = given.to_timestamp() if isinstance(given, pd.PeriodIndex) else pd.Index(given)
    if not isinstance(index, pd.DatetimeIndex):
        places, distinct = pd.factorize(index, use_na_sentinel=True)  # many keys may share a time
        return np.array([*map(nanoseconds, distinct), NO_TIME], np.int64)[places]
    try:
        return np.array(index.as_unit("ns").to_numpy("datetime64[ns]").view(np.int64))
    except ValueError as error:
        raise InputError(f"times must lie between the years 1678 and 2261: {error}") from None


def _key_levels(index: pd.MultiIndex) -> list[int]:
    """Return the levels that may name keys: those beside a level of times, or else those of texts."""
    others = [number for number, level in enumerate(index.levels) if not _holds_times(level)]
    if len(others) < index.nlevels:
        return others
    return [number for number in others if index.levels[number].inferred_type in ("string", "categorical")]


def of_one_key(name: str, values: Any, times: Any) -> Batch:
    values = as_series(values)
    labels = values.index if isinstance(values, pd.Series) else None
    if isinstance(labels, pd.MultiIndex):
        for level in _key_levels(labels):
            names = labels.unique(level)
            if len(names) > 1:
                raise InputError(
                    f"this Series holds {len(names):,} series, such as {names[0]!r} and {names[1]!r}, not one. Give "
                    "it to MonitorGroup.update_many, select one with .xs(), or drop that level of its index"
                )
    floats = checked_floats(values)
    return Batch(Ticks.of_one_key(name, floats, times_of(times, labels, len(floats))), labels)


def _of_columns(keys: Any, values: Any, times: Any) -> Batch:
    keys = as_series(keys)
    values = as_series(values)
    labels = values.index if isinstance(values, pd.Series) else None
    floats = checked_floats(values)
    if isinstance(keys, str | bytes) or not hasattr(keys, "__iter__"):
        raise InputError(f"give a key for each value, not just {keys!r:.60}; replay takes the values of one key")
    if isinstance(keys, pd.Series) and labels is not None and not keys.index.equals(labels):
        raise InputError("the keys and the values have different indexes; align them first")
    listed = keys.tolist() if hasattr(keys, "tolist") else list(keys)
    if len(listed) != len(floats):
        raise InputError(f"there are {len(listed)} keys for {len(floats)} values")
    try:
        return Batch(Ticks.of(listed, floats, times_of(times, labels, len(floats))), labels)
    except TypeError:  # something unhashable
        for key in listed:
            check_key(key)
        raise


def _of_wide_table(table: pd.DataFrame, times: Any) -> Batch:
    names = table.columns.tolist()
    length, width = table.shape
    if table.columns.has_duplicates:
        raise InputError(f"two columns are called {table.columns[table.columns.duplicated()][0]!r}")
    if isinstance(table.index, pd.MultiIndex):
        raise InputError("a wide table has one level in its index; for a long one, give its column of values")
    try:
        floats = checked_floats(table.to_numpy().ravel())
    except InputError:
        for name in names:
            try:
                checked_floats(table[name])
            except InputError as error:
                raise InputError(f"column {name!r}: {error}. A wide table has a column of numbers a key") from None
        raise
    row_times = times_of(times, table.index, length)
    keys = np.tile(np.arange(width), length)
    ticks = Ticks(names, keys, floats, None if row_times is None else row_times.repeat(width))
    return Batch(ticks, table.index.repeat(width))


def of_many_keys(keys: Any, values: Any, times: Any) -> Batch:
    """Make a batch from columns or, with no `values`, from a wide DataFrame or a Series indexed by time and key."""
    if values is not None:
        return _of_columns(keys, values, times)
    keys = as_pandas(keys)
    if isinstance(keys, pd.DataFrame):
        return _of_wide_table(keys, times)
    if isinstance(keys, pd.Series) and isinstance(keys.index, pd.MultiIndex) and keys.index.nlevels == 2:
        levels = _key_levels(keys.index)
        if len(levels) == 1:
            return _of_columns(keys.index.get_level_values(levels[0]), keys.droplevel(levels[0]), times)
    raise InputError("give keys and values, or a DataFrame with a column a key, or a Series indexed by time and key")


@contextmanager
def naming_the_tick(batch: Batch) -> Iterator[None]:
    """Add the position, the key and the label of a refused tick to an error that is raised within."""
    try:
        yield
    except TickError as error:
        ticks = batch.ticks
        position = error.position
        known = []
        if len(ticks.names) > 1:
            known.append(ticks.names[ticks.keys[position]])
        if batch.labels is not None:
            known.append(str(batch.labels[position]))
        place = f"position {position} ({', '.join(known)})" if known else f"position {position}"
        raise TickError(position, error.cause, place) from None
