"""The compiled pass over rows of estimates. It learns each series' rhythm, and picks out the few rows that matter.

Numba's cache watches this file alone, so the kernel uses nothing from another. Times are seconds; NaN is none.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.compiled.arrays import Codes, Floats, Ints
from monitor.compiled.compiler import inlined, kernel


def _floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "<f8") for name in names]


# `usual` is a mean gap that closures hardly move; `longest` is the longest of late that was no closure.
_RHYTHM = np.dtype(_floats("first", "last", "gaps", "usual", "longest", "pauses_in_a_row", "recheck"))
# The service stores these as they are, so a change needs a migration.
SIGNS = np.dtype(
    [
        ("ticks", _RHYTHM),
        ("moves", _RHYTHM),
        *_floats("tick", "unchanged", "is_frozen"),
        # When anything last came, and when a live tick did; how late that was; and the usual wait for a batch.
        *_floats("received", "heard", "lag", "batching", "is_expected", "is_silent", "silent_after"),
        *_floats("base_tick", "base_gamma", "base_k"),
        *_floats("surge_step", "lacking_since", "lacking_ticks", "has_had_limits", "is_lacking"),
    ]
)
Signs: TypeAlias = NDArray[Any]

# An event is its row, its kind and three numbers.
PAUSED, HEARD, STOOD_STILL, MOVED, TAIL_JUMPED, DENSE_TAIL_JUMPED, SURGED, CALMED, LIMIT_LOST, LIMIT_FOUND = range(10)
EVENT_SIZE, MOST_EVENTS_A_ROW = 5, 7

GAPS_TO_LEARN, GAPS_OF_PATIENCE, LEAST_PATIENCE = 20, 3.0, 300.0
_GAPS_REMEMBERED, _GAPS_IN_A_CLOSURE, _SHORTEST_CLOSURE = 64, 10.0, 1200.0
_LONGEST_LASTS, _LONGEST_LASTS_GAPS = 10 * 86_400.0, 700.0
_NEW_RHYTHM = 3  # pauses in a row
_BATCHING_KEPT = 0.9
FEWEST_UNCHANGED = 15  # ticks, for a price to be frozen and not just unreported
_MOST_ADDED_LAG = 7200.0  # above the hour by which local times shift
_BASE_TICKS, _JUMP_DEVIATIONS, _LEAST_INDEX = 100, 3.0, 0.25
_DENSE_GAP, _DENSE_JUMP_DEVIATIONS = 0.75 * 86_400, 6.0
SURGE_STEP, _CALM = 3.0, 0.4  # times the ratio that is a surge
_LACKING_TICKS, _LACKING_SPAN = 10, 300.0


def blank_signs(count: int) -> Signs:
    signs = np.zeros(count, SIGNS)
    for name in ("heard", "base_gamma", "base_k", "silent_after"):
        signs[name] = np.nan
    for name in ("ticks", "moves"):
        signs[name]["first"] = signs[name]["last"] = np.nan
    return signs


@inlined
def _note(events: Floats, count: int, row: int, kind: int, first: float, second: float, third: float) -> int:
    events[count, 0], events[count, 1] = row, kind
    events[count, 2], events[count, 3], events[count, 4] = first, second, third
    return count + 1


@inlined
def _patience(rhythm: Any) -> float:
    return (
        max(GAPS_OF_PATIENCE * float(rhythm["longest"]), LEAST_PATIENCE)
        if rhythm["gaps"] >= GAPS_TO_LEARN
        else math.inf
    )


@inlined
def _beat(rhythm: Any, time: float, skipped: float) -> bool:
    """True if it ends a pause. `skipped` counts the ticks between, where only some are shown."""
    gap, usual, rhythm["last"], rhythm["recheck"] = time - rhythm["last"], rhythm["usual"], time, 0.0
    if not time >= rhythm["first"]:
        rhythm["first"] = time
    if not gap > 0:
        return False
    mean, patience = gap / (skipped + 1), _patience(rhythm)
    gap = max(gap - skipped * usual, mean)
    is_closure = usual > 0 and gap > max(_GAPS_IN_A_CLOSURE * usual, min(patience, _SHORTEST_CLOSURE))
    rhythm["gaps"] += 1
    rhythm["pauses_in_a_row"] = rhythm["pauses_in_a_row"] + 1 if is_closure else 0.0
    if usual == 0 or rhythm["pauses_in_a_row"] >= _NEW_RHYTHM:
        rhythm["usual"], rhythm["longest"] = mean, gap
    else:
        rhythm["usual"] += (min(mean, 2 * usual) - usual) / min(rhythm["gaps"], _GAPS_REMEMBERED)
        longest = rhythm["longest"] / (1 + gap / max(_LONGEST_LASTS, _LONGEST_LASTS_GAPS * usual))
        longest = longest if is_closure else max(longest, gap)
        rhythm["longest"] = min(longest, max(_GAPS_IN_A_CLOSURE * usual, _SHORTEST_CLOSURE))
    return bool(is_closure or gap > patience)


@inlined
def _follow_moves(own: Any, time: float, skipped: float, moved: bool, events: Floats, count: int, row: int) -> int:
    moves = own["moves"]
    if not moved:
        own["unchanged"] += 1
        return count
    since, patience = moves["last"], _patience(moves)
    if _beat(moves, time, skipped):
        covered = own["unchanged"] * own["ticks"]["usual"] if own["unchanged"] >= FEWEST_UNCHANGED else 0.0
        count = _note(events, count, row, STOOD_STILL, since, patience, covered)
    if own["is_frozen"]:
        count = _note(events, count, row, MOVED, 0.0, 0.0, 0.0)
    own["unchanged"] = own["is_frozen"] = 0.0
    return count


@inlined
def _follow_tail(own: Any, gamma: float, k: float, is_live: bool, events: Floats, count: int, row: int) -> int:
    """Compare the index with that of up to a hundred ticks before, and move that base on."""
    base, age = own["base_gamma"], own["tick"] - own["base_tick"]
    is_dense = 0 < own["ticks"]["usual"] < _DENSE_GAP
    deviations = _DENSE_JUMP_DEVIATIONS if is_dense else _JUMP_DEVIATIONS
    # Over so few ticks the window hardly changes, so even one standard error would be much.
    error = max(min(gamma, base), _LEAST_INDEX) / math.sqrt(min(k, own["base_k"]))
    jumped = 0 < age <= 3 * _BASE_TICKS and abs(gamma - base) > deviations * error
    if jumped and is_live:
        count = _note(events, count, row, DENSE_TAIL_JUMPED if is_dense else TAIL_JUMPED, base, gamma, age)
    if not math.isnan(gamma) and (jumped or math.isnan(base) or not 0 <= age < _BASE_TICKS):
        own["base_tick"], own["base_gamma"], own["base_k"] = own["tick"], gamma, k
    return count


@inlined
def _follow_surge(own: Any, ratio: float, threshold: float, events: Floats, count: int, row: int) -> int:
    step = own["surge_step"]
    if step and not ratio >= _CALM * threshold:
        own["surge_step"] = 0.0
        return _note(events, count, row, CALMED, 0.0, 0.0, 0.0)
    if ratio >= (threshold * SURGE_STEP**step if step else threshold):
        own["surge_step"] = max(1 + math.floor(math.log(ratio / threshold) / math.log(SURGE_STEP)), step + 1)
        return _note(events, count, row, SURGED, ratio, own["surge_step"], 0.0)
    return count


@inlined
def _follow_limits(own: Any, time: float, lacks: bool, is_live: bool, events: Floats, count: int, row: int) -> int:
    if not lacks:
        own["has_had_limits"] = own["has_had_limits"] or not math.isnan(own["base_gamma"])
        own["lacking_ticks"] = 0.0
        if own["is_lacking"] and is_live:
            own["is_lacking"] = 0.0
            count = _note(events, count, row, LIMIT_FOUND, 0.0, 0.0, 0.0)
        return count
    if not own["lacking_ticks"]:
        own["lacking_since"] = time
    own["lacking_ticks"] += 1
    may_pass = own["has_had_limits"] and time - own["lacking_since"] < _LACKING_SPAN
    if is_live and own["lacking_ticks"] >= _LACKING_TICKS and not (may_pass or own["is_lacking"]):
        own["is_lacking"] = 1.0
        count = _note(events, count, row, LIMIT_LOST, 0.0, 0.0, 0.0)
    return count


@inlined
def _hear(own: Any, now: float, covered: float, events: Floats, count: int, row: int) -> int:
    """A batch ended with a live tick. `covered` is the time that its ticks account for, less their pauses."""
    lag = 0.0 if math.isnan(own["ticks"]["last"]) else now - own["ticks"]["last"]
    if math.isnan(own["heard"]):
        own["batching"] = -covered  # a guess, which the next batch replaces
    elif own["is_silent"] and lag > own["lag"] + _MOST_ADDED_LAG:
        return count  # still only its backlog
    else:
        own["batching"] = max(min(covered, now - own["heard"]), _BATCHING_KEPT * own["batching"], 0.0)
    if own["is_silent"]:
        count = _note(events, count, row, HEARD, 0.0, 0.0, 0.0)
    own["heard"], own["lag"], own["is_silent"] = now, lag, 0.0
    return count


@kernel
def read_signs(
    signs: Signs,
    places: Ints,
    ends: Ints,
    times: Floats,
    leading: Floats,
    surges: Floats,
    lacking: Codes,
    arrival: tuple[float, float, bool],
    threshold: float,
    watches_moves: bool,
    events: Floats,
) -> int:
    """Returns how many events there are. `leading` has the rows of tick, loss, gamma and k.

    `arrival` is when the rows came, the oldest time that is still fresh, and whether they were given as history.
    """
    now, fresh_from, is_history = arrival
    count = start = 0
    for series in range(len(places)):
        own, end, covered = signs[places[series]], ends[series], 0.0
        ticks = own["ticks"]
        for row in range(start, end):
            time, skipped = times[row], max(leading[0, row] - own["tick"] - 1, 0.0)
            own["tick"], is_live = leading[0, row], not (is_history or time < fresh_from)
            if not math.isnan(time):
                since, patience = ticks["last"], _patience(ticks)
                if _beat(ticks, time, skipped) or time - since > own["silent_after"]:
                    count = _note(events, count, row, PAUSED, since, patience, 0.0)
                elif time > since:
                    covered += time - since
                if watches_moves:
                    count = _follow_moves(own, time, skipped, leading[1, row] != 0, events, count, row)
            count = _follow_tail(own, leading[2, row], leading[3, row], is_live, events, count, row)
            count = _follow_limits(own, time, lacking[row] != 0, is_live, events, count, row)
            if is_live:
                count = _follow_surge(own, surges[row], threshold, events, count, row)
        is_fresh = not times[end - 1] < fresh_from
        own["received"], own["is_expected"], ticks["recheck"] = now, own["is_expected"] or is_fresh, 0.0
        if is_fresh and not is_history:
            count = _hear(own, now, covered, events, count, end - 1)
        start = end
    return count
