"""Keeping the window's top deep enough as losses leave it.

The top is a sorted array that the kernels own. A short window refills it by one compiled pass over its ring. In a
long window that would cost too much, so a `SortedList`, the reserve, holds the values below the top down to a floor.
It takes its changes from a list of pending ones, and values under the floor are not ranked until it runs out.
"""

import math

import numpy as np
from sortedcontainers import SortedList

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import allocating, inlined, jit, kernel
from monitor.compiled.sorting import sort_largest
from monitor.engine.definitions.state import Stream, Window
from monitor.engine.window.rings import in_order
from monitor.engine.window.sliding import sum_afresh, unroll
from monitor.estimators.sample import Sample

_LONGEST_SHORT_WINDOW = 2048
_SLACK, _USUAL_TOP = 24, 256
_PENDING_LENGTH = 256
# The reserve holds at least this share of the window, so ranking afresh is O(1) a tick even on a falling ramp.
_RESERVE_SHARE = 16


@inlined
def top_is_ready(stream: Stream) -> bool:
    """Whether the next tick can be taken without stopping halfway."""
    window, sample = stream.window, stream.measures.sample
    # The running sums must see every swap, or their rounding would depend on how deep the top happened to be.
    needed = stream.measures.depth + window.leaving + 1
    pending_is_full = 0 < len(window.pending) < window.pending_length + 4
    return sample.held >= min(needed, sample.n) and window.most_held > needed and not pending_is_full


@jit
def _depths(stream: Stream) -> tuple[int, int]:
    """How deep to make the top, and how deep to let it grow."""
    sample = stream.measures.sample
    needed = max(stream.measures.depth + stream.window.leaving + 2, sample.reached)
    # An expectile that runs off the top does not know how far it will go.
    slack = _SLACK + needed // (2 if 0 < sample.held < sample.reached else 8)
    return min(needed + slack, sample.n), needed + 2 * slack


@allocating
def refill_short(stream: Stream) -> bool:
    """False if this is work for `refill`."""
    window, sample = stream.window, stream.measures.sample
    wanted, most = _depths(stream)
    if len(window.pending) or sample.n > _LONGEST_SHORT_WINDOW or (wanted + most) // 2 > len(sample.top):
        return False
    if sample.held < wanted:
        values = np.empty(sample.n)
        unroll(window, window.values, values)
        sort_largest(values, wanted)
        for i in range(wanted):
            sample.top[i] = values[i]
    sample.held, window.most_held = wanted, min(most, len(sample.top))
    return True


@jit
def forget_ranks(window: Window, sample: Sample) -> None:
    """Drop all that was worked out from the window, whose values have been replaced."""
    sum_afresh(window, sample)
    sample.held = sample.summed = sample.changed = 0
    window.pending_length = len(window.pending) + 2
    for tail in sample.tails:
        tail.stale, tail.summing = True, False


@kernel
def _depths_of(stream: Stream) -> tuple[int, int]:
    return _depths(stream)


def make_room_in_top(sample: Sample, most: int) -> None:
    if not most <= len(sample.top) <= max(4 * most, _USUAL_TOP):
        size = max(most + most // 4, _USUAL_TOP)
        sample.top = np.concatenate([sample.top[: sample.held], np.empty(size - sample.held)])
        sample.excess, sample.summed = np.empty(size), 0


def refill(stream: Stream) -> None:
    """Make the top as deep as the next step needs, with some to spare."""
    window, sample = stream.window, stream.measures.sample
    wanted, most = _depths_of(stream)
    if window.reserve is None and sample.n <= _LONGEST_SHORT_WINDOW:
        sample.held = min(sample.held, wanted)
        make_room_in_top(sample, most)
        return

    reserve, reserve_size = window.reserve, max(wanted, sample.n // _RESERVE_SHARE)
    if reserve is not None and window.pending_length <= len(window.pending):
        for value, change in window.pending[: window.pending_length].reshape(-1, 2).tolist():
            (reserve.add if change > 0 else reserve.discard)(value)
        if sample.held > most:
            reserve.update(sample.top[wanted : sample.held].tolist())
            sample.held = wanted
    else:
        reserve, window.pending = None, np.empty(_PENDING_LENGTH)
    if reserve is None or sample.held + len(reserve) < wanted:
        ranked = _largest(in_order(stream, window.values), wanted + reserve_size)
        window.lowest_ranked = ranked[0] if len(ranked) < sample.n else -math.inf
        reserve = window.reserve = SortedList(ranked.tolist())
        sample.held = sample.summed = 0
    make_room_in_top(sample, most)
    if (lacking := wanted - sample.held) > 0:
        sample.top[sample.held : wanted] = reserve[-lacking:][::-1]
        del reserve[-lacking:]
        sample.held = wanted
    if len(reserve) > 2 * reserve_size:
        del reserve[:-reserve_size]
        window.lowest_ranked = reserve[0]
    window.most_held, window.pending_length = most, 0


def _largest(values: Floats, count: int) -> Floats:
    """In rising order."""
    return np.sort(np.partition(values, -count)[-count:] if count < len(values) else values)
