"""Checks on ticks. They run before any state changes, so a refusal loses nothing."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from monitor.clock import NO_TIME, describe_time, iso_nanoseconds
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.checks import LARGEST_VALUE, checked_floats, refusal, tick_error
from monitor.engine.rings import in_order
from monitor.engine.single import NO_TIMES, Engine
from monitor.errors import InputError
from monitor.settings.values import LARGEST_WINDOW

LONGEST_KEY = 256

NEEDS_TIME = "a window that is a duration needs the time of every tick"
TOO_DENSE = f"the window would hold over {LARGEST_WINDOW:,} losses; shorten it"


def check_key(key: object) -> None:
    if not isinstance(key, str) or len(key) > LONGEST_KEY:
        raise InputError(f"a key is a text of at most {LONGEST_KEY} characters, not {key!r:.60}")
    try:
        key.encode()
    except UnicodeError:
        raise InputError(f"the key {key!r:.60} is not valid Unicode") from None


def as_number(value: Any) -> float:
    try:
        if not isinstance(value, str | bytes):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"a value must be one number, not {value!r:.60}")


def index_of(values: Any) -> "pd.Index[Any] | None":
    return values.index if isinstance(values, pd.Series) else None


def price_refusal(price: float) -> str:
    return (
        f"the price {price:g} is not positive, so it has no return. Monitor absolute changes as P&L instead: "
        "--kind pnl --differences (in Python, kind='pnl', differences=True)"
    )


def late_refusal(time: int, previous: int) -> str:
    return f"the time {describe_time(time)} is before the last one, {describe_time(previous)}; give ticks oldest first"


def nanoseconds(time: Any) -> int:
    """Since 1970, in UTC. A time with no zone is taken as UTC."""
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


def check_tick(engine: Engine, value: float, time: int) -> None:
    layout = engine.layout
    if not -LARGEST_VALUE <= value <= LARGEST_VALUE:
        raise InputError(refusal(value))
    if layout.needs_positive and value <= 0:
        raise InputError(price_refusal(value))
    if time == NO_TIME:
        if layout.needs_times:
            raise InputError(NEEDS_TIME)
    elif time < engine.last_time:
        raise InputError(late_refusal(time, engine.last_time))
    elif layout.needs_times and overfills(engine, np.array([time])):
        raise InputError(TOO_DENSE)


def _holds_times(index: "pd.Index[Any]") -> bool:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    first = index[0] if len(index) else None
    return isinstance(first, datetime.date) or (isinstance(first, str) and bool(re.match(r"\d{4}-\d\d-\d\d", first)))


def as_arrays(values: Any, times: Any) -> tuple[Floats, Ints]:
    """The times are those given, or else those of a Series' index."""
    floats = checked_floats(values)
    if times is None and isinstance(values, pd.Series) and _holds_times(values.index):
        times = values.index
    if times is None:
        return floats, NO_TIMES
    if len(times) != len(floats):
        raise InputError(f"there are {len(times)} times for {len(floats)} values")
    index = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.Index(times)
    if not isinstance(index, pd.DatetimeIndex):
        return floats, np.array([nanoseconds(time) for time in index], np.int64)
    try:
        return floats, np.array(index.as_unit("ns").to_numpy("datetime64[ns]").view(np.int64))
    except ValueError as error:
        raise InputError(f"times must lie between the years 1678 and 2261: {error}") from None


def check_batch(engine: Engine, values: Floats, times: Ints, source: Any) -> None:
    """`source` is what the user gave, for naming the place of a fault."""
    layout = engine.layout
    if layout.needs_positive and (wrong := values <= 0).any():
        position = int(wrong.argmax())
        raise tick_error(source, position, price_refusal(values[position]))
    if not len(times):
        if layout.needs_times and len(values):
            raise InputError(f"{NEEDS_TIME}: give a Series with a DatetimeIndex, or times")
        return
    present, timed = ~np.isnan(values), times != NO_TIME
    if layout.needs_times and (wrong := present & ~timed).any():
        raise tick_error(source, int(wrong.argmax()), NEEDS_TIME)
    positions = np.flatnonzero(present & timed)
    ordered = np.concatenate([[engine.last_time], times[positions]])
    if (wrong := ordered[1:] < ordered[:-1]).any():
        first = int(wrong.argmax())
        raise tick_error(source, int(positions[first]), late_refusal(ordered[first + 1], ordered[first]))
    if layout.needs_times and overfills(engine, ordered[1:]):
        raise InputError(TOO_DENSE)


def overfills(engine: Engine, times: Ints) -> bool:
    if engine.size + len(times) <= LARGEST_WINDOW:
        return False
    held = np.concatenate([in_order(engine.stream, engine.stream.window.times), times])
    return bool((held[LARGEST_WINDOW:] - held[:-LARGEST_WINDOW] < engine.layout.settings.duration).any())
