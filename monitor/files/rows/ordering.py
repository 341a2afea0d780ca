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
    """Each key's number, and its rows' positions in order."""
    if rows.keys is None:
        return [(0, np.arange(len(rows)))]
    order = np.argsort(rows.keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(rows.keys[order])) + 1)
    return [(int(rows.keys[group[0]]), group) for group in groups]


def _to_utc(times: Ints, lines: Ints, zone: str, unit: str) -> Ints:
    """The times are in the order they happened, which tells the two passes through a repeated hour apart."""
    local = as_index(times, False)
    first, second = (
        local.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT")
        .to_numpy("M8[ns]")
        .view(np.int64)
        for summer in (True, False)
    )
    if (skipped := first == NO_TIME).any():
        row = skipped.argmax()
        raise InputError(f"{unit} {lines[row]}: {local[row]} does not exist in {zone}, where the clocks went forward")
    utc: Ints = np.minimum(first, second)
    repeated = np.flatnonzero(first != second)
    for run in np.split(repeated, np.flatnonzero(np.abs(np.diff(times[repeated])) > 2 * _HOUR) + 1):
        steps = np.diff(times[run])
        turns = np.flatnonzero(steps <= 0 if len(run) == 2 else steps < 0)
        later = run[turns[0] + 1 :] if len(turns) else run[:0]
        utc[later] = np.maximum(first, second)[later]
    return utc


def _refuse_clock_change(times: Ints, lines: Ints, unit: str) -> None:
    """Sorting local times across the autumn change would shuffle two hours together."""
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
    """One instrument's rows under another's would be sorted into a zigzag between the two."""
    if rows.times is None or rows.keys is not None:
        return
    falls, rises = rows.times[1:] < rows.times[:-1], rows.times[1:] > rows.times[:-1]
    turns = np.flatnonzero(falls if np.count_nonzero(rises) > np.count_nonzero(falls) else rises) + 1
    if not len(turns):
        return
    above, below = rows.times[: turns[0]], rows.times[turns[0] :]
    shared = len(np.intersect1d(above, below))
    is_far = abs(int(above[-1]) - int(below[0])) > _HOUR or above[0] == below[0]  # unlike the end of daylight saving
    if is_far and shared > max(3, min(len(above), len(below)) / 2):
        raise InputError(
            f"{unit} {rows.lines[turns[0]]}: the times start again, as if for another series. Name the column that "
            "tells them apart with --key-column, or, if they are one, add --table all"
        )


def oldest_first(rows: ParsedRows, zoned: bool, zone: str | None, unit: str) -> tuple[ParsedRows, str]:
    """Rows with the same time keep their order, unless their series runs backwards. Also says what was done."""
    if rows.times is None or ((zoned or not zone) and (rows.times[1:] >= rows.times[:-1]).all()):
        return rows, ""
    order, times, done = [], [], set()
    for _, positions in by_key(rows):
        own = rows.times[positions]
        falls, rises = np.count_nonzero(own[1:] < own[:-1]), np.count_nonzero(own[1:] > own[:-1])
        if falls > rises:
            positions, own = positions[::-1], own[::-1]
        if zone and not zoned:
            own = _to_utc(own, rows.lines[positions], zone, unit)
        elif not zoned:
            _refuse_clock_change(own, rows.lines[positions], unit)
        done.add("sorted" if (own[1:] < own[:-1]).any() else "reversed" if falls > rises else "")
        order.append(positions)
        times.append(own)
    rows = rows.take(np.concatenate(order))
    rows.times = np.concatenate(times)
    note = "The rows were newest first, and were reversed." if "reversed" in done else ""
    return rows.take(
        np.argsort(rows.times, kind="stable")
    ), "The rows were sorted by time." if "sorted" in done else note
