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

# An event is its row, its kind and three numbers. The comments name the numbers that a kind uses.
PAUSED = 0  # a pause in the ticks has ended: when it began, and the patience then
HEARD = 1  # a silent feed is back
STOOD_STILL = 2  # a pause in the moves has ended: when it began, the patience, and the time that its ticks covered
MOVED = 3  # a frozen price has moved
TAIL_JUMPED = 4  # the tail index before and after, and the ticks between
DENSE_TAIL_JUMPED = 5  # the same, on a dense feed
SURGED = 6  # the ratio to the norm, and the step that it has reached
CALMED = 7
LIMIT_LOST = 8
LIMIT_FOUND = 9
EVENT_SIZE = 5
MOST_EVENTS_PER_ROW = 7
_TICK, _LOSS, _GAMMA, _K = range(4)  # the leading rows of a block's numbers

GAPS_TO_LEARN = 20
GAPS_OF_PATIENCE = 3.0
LEAST_PATIENCE = 300.0
_GAPS_REMEMBERED = 64
_GAPS_IN_A_CLOSURE = 10.0
_SHORTEST_CLOSURE = 1200.0
_LONGEST_LASTS = 10 * 86_400.0
_LONGEST_LASTS_GAPS = 700.0
_NEW_RHYTHM = 3  # pauses in a row
_BATCHING_KEPT = 0.9
FEWEST_UNCHANGED = 15  # ticks, for a price to be frozen and not just unreported
_MOST_ADDED_LAG = 7200.0  # above the hour by which local times shift
_BASE_TICKS = 100
_JUMP_DEVIATIONS = 3.0
_LEAST_INDEX = 0.25
_DENSE_GAP = 0.75 * 86_400
_DENSE_JUMP_DEVIATIONS = 6.0
SURGE_STEP = 3.0  # each step of a surge is this many times the last
_CALM = 0.4  # a surge is over below this share of the ratio that began it
_LACKING_TICKS = 10
_LACKING_SPAN = 300.0


def blank_signs(count: int) -> Signs:
    signs = np.zeros(count, SIGNS)
    for name in ("heard", "base_gamma", "base_k", "silent_after"):
        signs[name] = np.nan
    for name in ("ticks", "moves"):
        signs[name]["first"] = np.nan
        signs[name]["last"] = np.nan
    return signs


@inlined
def _note(events: Floats, count: int, row: int, kind: int, first: float, second: float, third: float) -> int:
    """Write an event after the `count` that are there, and return the new count. Its callers return that too."""
    events[count, 0] = row
    events[count, 1] = kind
    events[count, 2] = first
    events[count, 3] = second
    events[count, 4] = third
    return count + 1


@inlined
def _patience(rhythm: Any) -> float:
    """Return how long a gap may be before it is a pause. It is endless until the rhythm has been learnt."""
    if rhythm["gaps"] < GAPS_TO_LEARN:
        return math.inf
    return max(GAPS_OF_PATIENCE * float(rhythm["longest"]), LEAST_PATIENCE)


@inlined
def _beat(rhythm: Any, time: float, skipped: float) -> bool:
    """Learn from one more beat of a rhythm, and tell whether it ends a pause.

    `skipped` counts the ticks since the last beat that were not shown, as when a worker sends only the latest.
    """
    gap = time - rhythm["last"]
    usual = rhythm["usual"]
    rhythm["last"] = time
    rhythm["recheck"] = 0.0
    if not time >= rhythm["first"]:
        rhythm["first"] = time
    if not gap > 0:
        return False
    mean = gap / (skipped + 1)
    patience = _patience(rhythm)
    gap = max(gap - skipped * usual, mean)
    is_closure = usual > 0 and gap > max(_GAPS_IN_A_CLOSURE * usual, min(patience, _SHORTEST_CLOSURE))
    rhythm["gaps"] += 1
    rhythm["pauses_in_a_row"] = rhythm["pauses_in_a_row"] + 1 if is_closure else 0.0
    if usual == 0 or rhythm["pauses_in_a_row"] >= _NEW_RHYTHM:
        rhythm["usual"] = mean
        rhythm["longest"] = gap
    else:
        rhythm["usual"] += (min(mean, 2 * usual) - usual) / min(rhythm["gaps"], _GAPS_REMEMBERED)
        memory = max(_LONGEST_LASTS, _LONGEST_LASTS_GAPS * usual)
        longest = rhythm["longest"] / (1 + gap / memory)  # it fades with time
        if not is_closure:
            longest = max(longest, gap)
        rhythm["longest"] = min(longest, max(_GAPS_IN_A_CLOSURE * usual, _SHORTEST_CLOSURE))
    return bool(is_closure or gap > patience)


@inlined
def _follow_moves(own: Any, time: float, skipped: float, moved: bool, events: Floats, count: int, row: int) -> int:
    """Learn the rhythm of a price's moves, and note when it moves again after standing still."""
    moves = own["moves"]
    if not moved:
        own["unchanged"] += 1
        return count
    since = moves["last"]
    patience = _patience(moves)
    if _beat(moves, time, skipped):
        covered = own["unchanged"] * own["ticks"]["usual"] if own["unchanged"] >= FEWEST_UNCHANGED else 0.0
        count = _note(events, count, row, STOOD_STILL, since, patience, covered)
    if own["is_frozen"]:
        count = _note(events, count, row, MOVED, 0.0, 0.0, 0.0)
    own["unchanged"] = 0.0
    own["is_frozen"] = 0.0
    return count


@inlined
def _follow_tail(own: Any, gamma: float, k: float, is_live: bool, events: Floats, count: int, row: int) -> int:
    """Compare the index with that of up to a hundred ticks before, and move that base on."""
    base = own["base_gamma"]
    age = own["tick"] - own["base_tick"]
    is_dense = 0 < own["ticks"]["usual"] < _DENSE_GAP
    deviations = _DENSE_JUMP_DEVIATIONS if is_dense else _JUMP_DEVIATIONS
    # Over so few ticks the window hardly changes, so even one standard error would be much.
    error = max(min(gamma, base), _LEAST_INDEX) / math.sqrt(min(k, own["base_k"]))
    jumped = 0 < age <= 3 * _BASE_TICKS and abs(gamma - base) > deviations * error
    if jumped and is_live:
        count = _note(events, count, row, DENSE_TAIL_JUMPED if is_dense else TAIL_JUMPED, base, gamma, age)
    if not math.isnan(gamma) and (jumped or math.isnan(base) or not 0 <= age < _BASE_TICKS):
        own["base_tick"] = own["tick"]
        own["base_gamma"] = gamma
        own["base_k"] = k
    return count


@inlined
def _follow_surge(own: Any, ratio: float, threshold: float, events: Floats, count: int, row: int) -> int:
    """Note when the ratio of risk to its norm reaches a new step, and when it has calmed."""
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
    """Note when a series has lacked a limit for some time, and when it has one again."""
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
    """Note that a batch ended with a live tick. `covered` is the time that its ticks account for, less pauses."""
    lag = 0.0 if math.isnan(own["ticks"]["last"]) else now - own["ticks"]["last"]
    if math.isnan(own["heard"]):
        own["batching"] = -covered  # a guess, which the next batch replaces
    elif own["is_silent"] and lag > own["lag"] + _MOST_ADDED_LAG:
        return count  # still only its backlog
    else:
        own["batching"] = max(min(covered, now - own["heard"]), _BATCHING_KEPT * own["batching"], 0.0)
    if own["is_silent"]:
        count = _note(events, count, row, HEARD, 0.0, 0.0, 0.0)
    own["heard"] = now
    own["lag"] = lag
    own["is_silent"] = 0.0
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
    """Learn from a block's rows, fill in `events`, and return how many there are.

    `leading` has the rows of tick, loss, gamma and k, and `threshold` is the ratio that is a surge.
    `arrival` is when the rows came, the oldest time that is still fresh, and whether they were given as history.
    """
    now, fresh_from, is_history = arrival
    count = 0
    start = 0
    for series in range(len(places)):
        own = signs[places[series]]
        end = ends[series]
        covered = 0.0
        ticks = own["ticks"]
        for row in range(start, end):
            time = times[row]
            skipped = max(leading[_TICK, row] - own["tick"] - 1, 0.0)
            own["tick"] = leading[_TICK, row]
            is_live = not (is_history or time < fresh_from)
            if not math.isnan(time):
                since = ticks["last"]
                patience = _patience(ticks)
                if _beat(ticks, time, skipped) or time - since > own["silent_after"]:
                    count = _note(events, count, row, PAUSED, since, patience, 0.0)
                elif time > since:
                    covered += time - since
                if watches_moves:
                    count = _follow_moves(own, time, skipped, leading[_LOSS, row] != 0, events, count, row)
            count = _follow_tail(own, leading[_GAMMA, row], leading[_K, row], is_live, events, count, row)
            count = _follow_limits(own, time, lacking[row] != 0, is_live, events, count, row)
            if is_live:
                count = _follow_surge(own, surges[row], threshold, events, count, row)
        is_fresh = not times[end - 1] < fresh_from
        own["received"] = now
        if is_fresh:
            own["is_expected"] = 1.0
        ticks["recheck"] = 0.0
        if is_fresh and not is_history:
            count = _hear(own, now, covered, events, count, end - 1)
        start = end
    return count
