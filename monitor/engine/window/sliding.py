"""The compiled part of the window: arrival order, the sum, and the sorted top. See also rank_order.py."""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import inlined, jit
from monitor.compiled.halves import from_half, to_half
from monitor.compiled.record_type import scratch_copy
from monitor.compiled.sorting import move_within
from monitor.engine.definitions.state import Window
from monitor.estimators.log_moments import swap
from monitor.estimators.sample import Sample

# The sum is rebuilt once the window's values have been this much larger than they are now.
_MOST_SHRINKAGE = 2.0**20


@inlined
def ring_place(window: Window, age: int) -> int:
    """Return the place in the rings of the value that came `age` places after the oldest."""
    place = window.oldest + age
    return place if place < len(window.values) else place - len(window.values)


@inlined
def loss_at(window: Window, place: int) -> float:
    """Return the loss before the filter, at a place in the rings. There must be a filter."""
    return from_half(window.rough_losses[place]) if len(window.rough_losses) else float(window.losses[place])


@inlined
def set_loss(window: Window, place: int, loss: float) -> None:
    if len(window.rough_losses):
        window.rough_losses[place] = to_half(loss)
    elif len(window.losses):
        window.losses[place] = loss


@inlined
def _count_at_least(top: Floats, held: int, value: float) -> int:
    """Count the values of the top that are this large, by a binary search.

    It multiplies by each comparison and does not branch on it, so the processor never mispredicts its path.
    """
    low = 0
    span = held
    while span > 1:
        half = span >> 1
        low += half * int(top[low + half - 1] >= value)
        span -= half
    return low + int(span > 0 and top[low] >= value)


@inlined
def _note_for_reserve(window: Window, value: float, change: float) -> None:
    """Note that a value below the top has come (`change` is 1) or gone (`change` is -1)."""
    # Past the end of the list only the count grows, which tells the reserve to start afresh.
    if window.pending_length < len(window.pending):
        window.pending[window.pending_length] = value
        window.pending[window.pending_length + 1] = change
    window.pending_length += 2


@jit
def _note_change(sample: Sample, rank: int, value: float, has_entered: bool) -> None:
    """Update the tails' running sums after a value has entered or left `top` at `rank`."""
    sample.first_changed_rank = min(sample.first_changed_rank, rank)
    sample.summed_up_to = min(sample.summed_up_to, rank)
    for tail in sample.tails:
        # The threshold is `top[k]`. A change there affects the tail, but the sums hold only the ranks above it.
        tail.stale |= rank <= tail.k
        if sample.held <= tail.k:
            tail.summing = False
        elif rank < tail.k:
            if has_entered:
                swap(tail, entering=value, leaving=sample.top[tail.k])
            else:
                swap(tail, entering=sample.top[tail.k - 1], leaving=value)


@inlined
def _insert(window: Window, sample: Sample, value: float) -> None:
    """Put a value in its place in the sorted top, or note it for the reserve if it is too small."""
    top = sample.top
    if sample.held == sample.n and sample.held < window.most_held:
        window.lowest_ranked = -math.inf
    elif sample.held == 0 or value <= top[sample.held - 1]:
        if value > window.lowest_ranked:
            _note_for_reserve(window, value, 1.0)
        return
    if sample.held >= window.most_held:
        sample.held -= 1
        _note_for_reserve(window, top[sample.held], 1.0)
    rank = _count_at_least(top, sample.held, value)
    move_within(top, rank, rank + 1, sample.held - rank)
    top[rank] = value
    sample.held += 1
    _note_change(sample, rank, value, True)


@inlined
def _remove(window: Window, sample: Sample, value: float) -> None:
    """Take a value out of the sorted top, or note it for the reserve if it lies below."""
    top = sample.top
    if sample.held == 0 or value < top[sample.held - 1]:
        if value >= window.lowest_ranked:
            _note_for_reserve(window, value, -1.0)
        return
    rank = _count_at_least(top, sample.held, value) - 1
    sample.held -= 1
    move_within(top, rank + 1, rank, sample.held - rank)
    _note_change(sample, rank, value, False)


@inlined
def _add_to_total(window: Window, value: float) -> None:
    """Add a value by Knuth's two-sum. The rounding of each step is kept, so that the total does not drift."""
    total = window.total + value
    part = total - window.total
    window.total_error += (window.total - (total - part)) + (value - part)
    window.total = total


@jit
def sum_afresh(window: Window, sample: Sample) -> None:
    """Work out the window's sums from its values, and so drop the rounding that they have gathered."""
    sums = scratch_copy(window)  # which the compiler can keep in registers
    sums.total = 0.0
    sums.total_error = 0.0
    sums.size = 0.0
    for age in range(sample.n):
        value = window.values[ring_place(window, age)]
        _add_to_total(sums, value)
        sums.size += abs(value)
    window.total = sums.total
    window.total_error = sums.total_error
    window.size = sums.size
    window.size_peak = sums.size
    sample.total = window.total + window.total_error


@inlined
def _has_expired(window: Window, age: int, now: int) -> bool:
    then = window.times[ring_place(window, age)]
    # First in halves, since two times can lie further apart than an int64 holds.
    return bool(now // 2 - then // 2 > window.duration or now - then >= window.duration)


@inlined
def leaving_count(window: Window, sample: Sample, time: int) -> int:
    """Return how many losses a tick at this time pushes out."""
    if not window.duration:
        return 1 if sample.n == sample.window else 0
    count = 0
    while count < sample.n and _has_expired(window, count, time):
        count += 1
    return count


@inlined
def admit(window: Window, sample: Sample, value: float, loss: float, time: int) -> None:
    """Take a value in, and push `window.leaving` out. O(1), and O(held) if one of them is in the top."""
    place = ring_place(window, sample.n)
    window.values[place] = value
    set_loss(window, place, loss)
    if window.duration:
        if sample.n and time != window.times[ring_place(window, sample.n - 1)]:
            window.recallable = 0
        window.times[place] = time
        window.recallable += window.leaving
    sample.has_lost |= value > 0
    _insert(window, sample, value)
    _add_to_total(window, value)
    window.size += abs(value)
    window.size_peak = max(window.size_peak, window.size)
    window.admitted += 1
    sample.n += 1

    for _ in range(window.leaving):
        old = window.values[window.oldest]
        _remove(window, sample, old)
        _add_to_total(window, -old)
        window.size -= abs(old)
        window.oldest = ring_place(window, 1)
        sample.n -= 1

    if window.size * _MOST_SHRINKAGE < window.size_peak:
        sum_afresh(window, sample)
    sample.total = window.total + window.total_error


@jit
def readmit(window: Window, sample: Sample, time: int) -> None:
    """Bring back what a stray time, later than this one, pushed out. The ranks must then be redone."""
    strays = 0
    while strays < sample.n and window.times[ring_place(window, sample.n - 1 - strays)] > time:
        window.times[ring_place(window, sample.n - 1 - strays)] = time
        strays += 1
    if strays:
        window.oldest = (window.oldest - window.recallable) % len(window.values)
        sample.n += window.recallable
        window.recallable = 0


@jit
def count_at_least(window: Window, sample: Sample, value: float) -> int:
    """Count the window's values that are at least this large."""
    count = _count_at_least(sample.top, sample.held, value)
    if count < sample.held:
        return count
    count = 0
    for age in range(sample.n):
        if window.values[ring_place(window, age)] >= value:
            count += 1
    return count


@jit
def unroll(window: Window, ring: Floats, ordered: Floats) -> None:
    """Copy a ring's contents, oldest first."""
    older = ring[window.oldest : window.oldest + len(ordered)]
    newer = ordered[len(older) :]
    for i in range(len(older)):
        ordered[i] = older[i]
    for i in range(len(newer)):
        newer[i] = ring[i]
