"""The window's rings, from Python: reading them in order, and making new ones."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from monitor.compiled.arrays import Floats, Ints, nothing
from monitor.compiled.halves import from_halves, to_halves
from monitor.engine.definitions.state import NEVER, Stream

Number = TypeVar("Number", np.float64, np.int64, np.int32)

# A key with few ticks takes little memory, and one with many grows only once to the usual window.
_SMALLEST_RING = 64
_SECOND_RING = 1024


def in_order(stream: Stream, ring: NDArray[Number], before: int = 0) -> NDArray[Number]:
    """Return a ring's contents, oldest first, from so many places before the window's start."""
    start = (stream.window.oldest - before) % max(len(ring), 1)
    end = start + before + stream.measures.sample.n
    return np.concatenate([ring[start:end], ring[: max(end - len(ring), 0)]])


def contents(stream: Stream, before: int = 0) -> tuple[Floats, Floats, Ints]:
    """Return the window's values, losses and times, oldest first."""
    window = stream.window
    values = in_order(stream, window.values, before)
    if stream.filter.blends:
        losses = from_halves(in_order(stream, window.rough_losses, before))
    else:
        losses = in_order(stream, window.losses, before)
    times = in_order(stream, window.times, before)
    return values, losses, times


def fill(stream: Stream, values: Floats, losses: Floats, times: Ints, recallable: int = 0) -> None:
    """Make new rings with these contents and room to grow. The first `recallable` have already left the window."""
    window = stream.window
    sample = stream.measures.sample
    n = len(values)
    room = _SMALLEST_RING if n < _SMALLEST_RING else max(2 * n, _SECOND_RING)
    # A full count window needs one spare place, since a loss comes in before another goes.
    room = min(room, (sample.window or NEVER) + 1)

    def ring(held: NDArray[Number], used: bool) -> NDArray[Number]:
        if not used:
            return nothing(held.dtype)
        made = np.empty(room, held.dtype.type)
        made[:n] = held
        return made

    # All are made before any is set, so that running out of memory changes nothing.
    new_values = ring(values, used=True)
    new_losses = ring(losses, used=stream.filter.active and not stream.filter.blends)
    new_rough_losses = ring(to_halves(losses), used=stream.filter.blends)
    new_times = ring(times, used=bool(window.duration))
    window.values = new_values
    window.losses = new_losses
    window.rough_losses = new_rough_losses
    window.times = new_times
    window.oldest = recallable
    window.recallable = recallable
    sample.n = n - recallable
