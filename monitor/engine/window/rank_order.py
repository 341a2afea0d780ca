"""Keeping the window's top deep enough as losses leave it.

The top is a sorted array that the kernels own. A short window refills it by one compiled pass over its ring. In a
long window that would cost too much, so a `SortedList`, the reserve, holds the values below the top down to a floor.
It takes its changes from a list of pending ones, and values under the floor are not ranked until it runs out.
"""

import math

import numpy as np
from sortedcontainers import SortedList

from monitor.compiled.compiler import allocating, inlined, jit, kernel
from monitor.compiled.sorting import sort_largest
from monitor.engine.definitions.state import Stream, Window
from monitor.engine.window.rings import in_order
from monitor.engine.window.sliding import sum_afresh, unroll
from monitor.estimators.sample import Sample

_LONGEST_SHORT_WINDOW = 2048
_SLACK = 16
_USUAL_TOP = 160  # as deep as the default settings let it grow
_PENDING_LENGTH = 256
# The reserve holds at least this share of the window, so ranking afresh is O(1) a tick even on a falling ramp.
_RESERVE_SHARE = 16


@inlined
def top_is_ready(stream: Stream) -> bool:
    """Tell whether the top is deep enough for the next tick to be taken without stopping halfway."""
    window = stream.window
    sample = stream.measures.sample
    # The running sums must see every swap, or their rounding would depend on how deep the top happened to be.
    needed = stream.measures.depth + window.leaving + 1
    pending_is_full = 0 < len(window.pending) < window.pending_length + 4
    return sample.held >= min(needed, sample.n) and window.most_held > needed and not pending_is_full


@jit
def _depths(stream: Stream) -> tuple[int, int]:
    """Return how deep to make the top, and how deep to let it grow."""
    sample = stream.measures.sample
    needed = max(stream.measures.depth + stream.window.leaving + 2, sample.reached)
    # An expectile that runs off the top does not know how far it will go.
    ran_off_the_top = 0 < sample.held < sample.reached
    slack = _SLACK + (needed // 2 if ran_off_the_top else needed // 8)
    return min(needed + slack, sample.n), needed + 2 * slack


@allocating
def refill_short(stream: Stream) -> bool:
    """Refill the top of a short window from its ring. Return False if this is work for `refill`."""
    window = stream.window
    sample = stream.measures.sample
    wanted, most = _depths(stream)
    if len(window.pending) or sample.n > _LONGEST_SHORT_WINDOW or (wanted + most) // 2 > len(sample.top):
        return False
    if sample.held < wanted:
        values = np.empty(sample.n)
        unroll(window, window.values, values)
        sort_largest(values, wanted)
        for i in range(wanted):
            sample.top[i] = values[i]
    sample.held = wanted
    window.most_held = min(most, len(sample.top))
    return True


@jit
def forget_ranks(window: Window, sample: Sample) -> None:
    """Drop all that was worked out from the window, whose values have been replaced."""
    sum_afresh(window, sample)
    sample.held = 0
    sample.summed_up_to = 0
    sample.first_changed_rank = 0
    window.pending_length = len(window.pending) + 2  # past the end, so the reserve starts afresh
    for tail in sample.tails:
        tail.stale = True
        tail.summing = False


@kernel
def _depths_of(stream: Stream) -> tuple[int, int]:
    return _depths(stream)


def make_room_in_top(sample: Sample, most: int) -> None:
    """Give the top an array that holds `most` values, and is not far larger."""
    if not most <= len(sample.top) <= max(4 * most, _USUAL_TOP):
        size = _USUAL_TOP if most <= _USUAL_TOP else most + most // 4
        sample.top = np.concatenate([sample.top[: sample.held], np.empty(size - sample.held)])
        sample.excess = np.empty(size)
        sample.summed_up_to = 0


def refill(stream: Stream) -> None:
    """Make the top as deep as the next step needs, with some to spare."""
    window = stream.window
    sample = stream.measures.sample
    wanted, most = _depths_of(stream)
    if window.reserve is None and sample.n <= _LONGEST_SHORT_WINDOW:
        sample.held = min(sample.held, wanted)
        window.most_held = most
        make_room_in_top(sample, most)  # and `refill_short` does the rest
        return

    reserve_size = max(wanted, sample.n // _RESERVE_SHARE)
    reserve = _updated_reserve(window)
    if reserve is not None and sample.held > most:
        reserve.update(sample.top[wanted : sample.held].tolist())
        sample.held = wanted
    if reserve is None or sample.held + len(reserve) < wanted:
        reserve = _rank_afresh(stream, wanted + reserve_size)

    make_room_in_top(sample, most)
    lacking = wanted - sample.held
    if lacking > 0:
        sample.top[sample.held : wanted] = reserve[-lacking:][::-1]
        del reserve[-lacking:]
        sample.held = wanted
    if len(reserve) > 2 * reserve_size:
        del reserve[:-reserve_size]
        window.lowest_ranked = reserve[0]
    window.most_held = most
    window.pending_length = 0


def _updated_reserve(window: Window) -> "SortedList[float] | None":
    """Return the reserve with its pending changes made, or None if there is none or it has missed some."""
    reserve = window.reserve
    if reserve is None or window.pending_length > len(window.pending):
        window.pending = np.empty(_PENDING_LENGTH)
        return None
    for value, change in window.pending[: window.pending_length].reshape(-1, 2).tolist():
        if change > 0:
            reserve.add(value)
        else:
            reserve.discard(value)
    return reserve


def _rank_afresh(stream: Stream, count: int) -> "SortedList[float]":
    """Empty the top, and put the window's `count` largest values in a new reserve, which is returned."""
    window = stream.window
    sample = stream.measures.sample
    values = in_order(stream, window.values)
    if count < len(values):
        values = np.partition(values, -count)[-count:]
    rising = np.sort(values)
    window.lowest_ranked = rising[0] if len(rising) < sample.n else -math.inf
    window.reserve = SortedList(rising.tolist())
    sample.held = 0
    sample.summed_up_to = 0
    return window.reserve
