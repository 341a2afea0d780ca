"""Putting rows oldest first, and moving local times to UTC."""

import itertools

import numpy as np
import pandas as pd

from monitor.clock import NO_TIME, SECOND, describe_time
from monitor.compiled.arrays import Ints
from monitor.errors import InputError
from monitor.files.cells.times import as_index
from monitor.files.rows.parsed import ParsedRows

_HOUR = 3600 * SECOND


def by_key(rows: ParsedRows) -> list[tuple[int, Ints]]:
    """Return each key's number, with its rows' positions in order."""
    if rows.keys is None:
        return [(0, np.arange(len(rows)))]
    order = np.argsort(rows.keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(rows.keys[order])) + 1)
    return [(int(rows.keys[group[0]]), group) for group in groups]


def _to_utc(times: Ints, lines: Ints, zone: str, unit: str) -> Ints:
    """Turn local times into UTC. They are in the order that they happened, which settles the hour that comes twice."""
    local = as_index(times, False)

    def in_utc(is_summer: bool) -> Ints:
        zoned = local.tz_localize(zone, ambiguous=np.full(len(times), is_summer), nonexistent="NaT")
        return zoned.to_numpy("M8[ns]").view(np.int64)

    summer = in_utc(is_summer=True)
    winter = in_utc(is_summer=False)
    is_skipped = summer == NO_TIME
    if is_skipped.any():
        row = is_skipped.argmax()
        raise InputError(f"{unit} {lines[row]}: {local[row]} does not exist in {zone}, where the clocks went forward")

    utc: Ints = np.minimum(summer, winter)
    ambiguous = np.flatnonzero(summer != winter)
    night_starts = np.flatnonzero(np.abs(np.diff(times[ambiguous])) > 2 * _HOUR) + 1
    for night in np.split(ambiguous, night_starts):
        steps = np.diff(times[night])
        # In hourly data, the second pass shows only as the same time again.
        turns = np.flatnonzero(steps <= 0 if len(night) == 2 else steps < 0)
        if len(turns):
            second_pass = night[turns[0] + 1 :]
            utc[second_pass] = np.maximum(summer, winter)[second_pass]
    return utc


def _refuse_clock_change(times: Ints, lines: Ints, unit: str) -> None:
    """Raise an error if the times step back only as summer time ends. Sorting would shuffle two hours together."""
    backward = np.flatnonzero(times[1:] < times[:-1])
    for before, after in itertools.islice(zip(backward, backward + 1, strict=True), 1000):
        moment = pd.Timestamp(times[after])
        on_change_night = moment.day_of_week == 6 and moment.hour < 4 and moment.month in (3, 4, 9, 10, 11)
        if not (on_change_night and times[before] - times[after] <= _HOUR):
            return
    if len(backward):
        row = backward[0] + 1
        raise InputError(
            f"{unit} {lines[row]}: the time steps back to {describe_time(times[row])}, as clocks do when "
            "daylight saving ends. Name the file's zone with --timezone, such as Europe/Berlin"
        )


def refuse_a_second_series(rows: ParsedRows, unit: str) -> None:
    """Raise an error if one instrument's rows seem to stand under another's. Sorting would make them a zigzag."""
    if rows.times is None or rows.keys is not None:
        return
    falls = rows.times[1:] < rows.times[:-1]
    rises = rows.times[1:] > rows.times[:-1]
    turns = np.flatnonzero(falls if np.count_nonzero(rises) > np.count_nonzero(falls) else rises) + 1
    if not len(turns):
        return
    above = rows.times[: turns[0]]
    below = rows.times[turns[0] :]
    shared = len(np.intersect1d(above, below))
    is_far = abs(int(above[-1]) - int(below[0])) > _HOUR or above[0] == below[0]  # unlike the end of daylight saving
    if is_far and shared > max(3, min(len(above), len(below)) / 2):
        raise InputError(
            f"{unit} {rows.lines[turns[0]]}: the times start again, as if for another series. Name the column that "
            "tells them apart with --key-column, or, if they are one, add --table all"
        )


def oldest_first(rows: ParsedRows, zoned: bool, zone: str | None, unit: str) -> tuple[ParsedRows, str]:
    """Return the rows oldest first, and a note of what was done to them.

    Rows with the same time keep their order, unless their series runs backwards.
    """
    if rows.times is None or ((zoned or not zone) and (rows.times[1:] >= rows.times[:-1]).all()):
        return rows, ""
    order = []
    times = []
    was_reversed = False
    needs_sorting = False
    for _, positions in by_key(rows):
        own = rows.times[positions]
        falls = np.count_nonzero(own[1:] < own[:-1])
        rises = np.count_nonzero(own[1:] > own[:-1])
        if falls > rises:
            positions = positions[::-1]
            own = own[::-1]
            was_reversed = True
        if zone and not zoned:
            own = _to_utc(own, rows.lines[positions], zone, unit)
        elif not zoned:
            _refuse_clock_change(own, rows.lines[positions], unit)
        if (own[1:] < own[:-1]).any():
            needs_sorting = True
        order.append(positions)
        times.append(own)
    rows = rows.take(np.concatenate(order))
    rows.times = np.concatenate(times)
    rows = rows.take(np.argsort(rows.times, kind="stable"))
    if needs_sorting:
        return rows, "The rows were sorted by time."
    return rows, ("The rows were newest first, and were reversed." if was_reversed else "")
