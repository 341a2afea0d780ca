"""The window's rings, from Python: reading them in order, and making new ones."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from monitor.compiled.arrays import Floats, Ints
from monitor.engine.state import NEVER, Stream

Number = TypeVar("Number", np.float64, np.int64)

# A key with few ticks takes little memory, and one with many grows only once to the usual window.
_SMALLEST_RING, _SECOND_RING = 64, 1024


def in_order(stream: Stream, ring: NDArray[Number]) -> NDArray[Number]:
    """A ring's contents, oldest first."""
    start = stream.window.oldest
    end = start + stream.measures.sample.n
    return np.concatenate([ring[start:end], ring[: max(end - len(ring), 0)]])


def contents(stream: Stream) -> tuple[Floats, Floats, Ints]:
    """The values, the losses and the times."""
    window = stream.window
    return in_order(stream, window.values), in_order(stream, window.losses), in_order(stream, window.times)


def fill(stream: Stream, values: Floats, losses: Floats, times: Ints) -> None:
    """Make new rings with these contents, and room to grow."""
    window, sample, n = stream.window, stream.measures.sample, len(values)
    room = _SMALLEST_RING if n < _SMALLEST_RING else max(2 * n, _SECOND_RING)
    # A full count window needs one spare place, since a loss comes in before another goes.
    room = min(room, (sample.window or NEVER) + 1)

    def ring(held: NDArray[Number], used: bool) -> NDArray[Number]:
        made = np.empty(room if used else 0, held.dtype.type)
        made[:n] = held[: len(made)]
        return made

    rings = ring(values, True), ring(losses, stream.filter.active), ring(times, bool(window.duration))
    window.values, window.losses, window.times = rings
    window.oldest, sample.n = 0, n
