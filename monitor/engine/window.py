"""The compiled part of the window: arrival order, the sum, and the sorted top.

A value that belongs just below the top goes into the journal, for `RankOrder`.
"""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit
from monitor.engine.state import Stream
from monitor.estimators.log_moments import swap
from monitor.estimators.sample import Arrays, Record

# The sum is rebuilt once the window's values have been this much larger than they are now.
_MOST_SHRINKAGE = 2.0**20


@jit
def _slot(stream: Stream, age: int) -> int:
    """Where the value that came `age` places after the oldest lies in the rings."""
    slot: int = stream.state[0].oldest + age
    return slot if slot < len(stream.values) else slot - len(stream.values)


@jit
def _count_at_least(top: Floats, held: int, value: float) -> int:
    low, high = 0, held
    while low < high:
        middle = (low + high) // 2
        if top[middle] >= value:
            low = middle + 1
        else:
            high = middle
    return low


@jit
def _record(stream: Stream, value: float, change: float) -> None:
    state = stream.state[0]
    # Past the journal's end only the count grows, which tells `RankOrder` to start afresh.
    if state.journal_length < len(stream.journal):
        stream.journal[state.journal_length, 0] = value
        stream.journal[state.journal_length, 1] = change
    state.journal_length += 1


@jit
def _note_change(arrays: Arrays, rank: int, value: float, entering: bool) -> None:
    """Call this after `top` has changed at `rank`."""
    sample = arrays.sample[0]
    sample.changed, sample.summed = min(sample.changed, rank), min(sample.summed, rank)
    for tail in arrays.tails:
        tail.stale |= rank <= tail.k
        if sample.held <= tail.k:
            tail.summing = False
        elif rank < tail.k:
            if entering:
                swap(tail, value, arrays.top[tail.k])
            else:
                swap(tail, arrays.top[tail.k - 1], value)


@jit
def _insert(stream: Stream, arrays: Arrays, value: float) -> None:
    state, sample, top = stream.state[0], arrays.sample[0], arrays.top
    if sample.held == sample.n and sample.held < len(top):
        state.lowest_ranked = -math.inf
    elif sample.held == 0 or value <= top[sample.held - 1]:
        if value > state.lowest_ranked:
            _record(stream, value, 1.0)
        return
    if sample.held == len(top):
        sample.held -= 1
        _record(stream, top[sample.held], 1.0)
    rank = _count_at_least(top, sample.held, value)
    below = top[rank : sample.held + 1]
    for i in range(len(below) - 1, 0, -1):
        below[i] = below[i - 1]
    top[rank] = value
    sample.held += 1
    _note_change(arrays, rank, value, True)


@jit
def _remove(stream: Stream, arrays: Arrays, value: float) -> None:
    sample, top = arrays.sample[0], arrays.top
    if sample.held == 0 or value < top[sample.held - 1]:
        if value >= stream.state[0].lowest_ranked:
            _record(stream, value, -1.0)
        return
    rank = _count_at_least(top, sample.held, value) - 1
    below = top[rank : sample.held]
    for i in range(len(below) - 1):
        below[i] = below[i + 1]
    sample.held -= 1
    _note_change(arrays, rank, value, False)


@jit
def _add_to_total(state: Record, value: float) -> None:
    """Knuth's two-sum: the rounding of each step is kept, so that the total does not drift."""
    total = state.total + value
    part = total - state.total
    state.total_error += (state.total - (total - part)) + (value - part)
    state.total = total


@jit
def leaving_count(stream: Stream, sample: Record, time: int) -> int:
    """How many losses a tick at this time pushes out."""
    duration = stream.state[0].duration
    if not duration:
        return int(sample.n == sample.window)
    count = 0
    # In halves, since two times can lie further apart than an int64 holds.
    while count < sample.n and (
        time // 2 - stream.times[_slot(stream, count)] // 2 > duration
        or time - stream.times[_slot(stream, count)] >= duration
    ):
        count += 1
    return count


@jit
def admit(stream: Stream, arrays: Arrays, value: float, loss: float, time: int) -> None:
    """Take a value in, and push `state.leaving` out. O(1), and O(held) if one of them is in the top."""
    state, sample = stream.state[0], arrays.sample[0]
    slot = _slot(stream, sample.n)
    stream.values[slot] = value
    if state.filtered:
        stream.losses[slot] = loss
    if state.duration:
        stream.times[slot] = time
    _insert(stream, arrays, value)
    _add_to_total(state, value)
    state.size += abs(value)
    state.size_peak = max(state.size_peak, state.size)
    state.admitted += 1
    sample.n += 1

    for _ in range(state.leaving):
        old = stream.values[state.oldest]
        _remove(stream, arrays, old)
        _add_to_total(state, -old)
        state.size -= abs(old)
        state.oldest = _slot(stream, 1)
        sample.n -= 1

    if state.size * _MOST_SHRINKAGE < state.size_peak:
        state.total = state.total_error = state.size = 0.0
        for age in range(sample.n):
            _add_to_total(state, stream.values[_slot(stream, age)])
            state.size += abs(stream.values[_slot(stream, age)])
        state.size_peak = state.size
    sample.total = state.total + state.total_error


@jit
def count_at_least(stream: Stream, arrays: Arrays, value: float) -> int:
    """How many of the window's values are this large."""
    sample = arrays.sample[0]
    count = _count_at_least(arrays.top, sample.held, value)
    if count < sample.held:
        return count
    count = 0
    for age in range(sample.n):
        count += stream.values[_slot(stream, age)] >= value
    return count
