"""The Python side of the tick loop."""

import math
from collections.abc import Callable

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.compiled.compiler import kernel
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan
from monitor.engine.definitions.state import IN_OPEN_BAR, LoopArrays, Stream
from monitor.engine.estimating.evaluation import NEEDS_RANKS, NEEDS_TABLES, link
from monitor.engine.estimating.measure_set import build_tables
from monitor.engine.lifecycle.blank import FIRST_TOP, blank_stream
from monitor.engine.loop import chores
from monitor.engine.loop.tick_loop import NEEDS_ROOM, NEEDS_TUNING, WAITING, advance
from monitor.engine.window import rank_order, rings

# The loop comes back this often, so that Ctrl-C is heard and progress can be told.
_LONGEST_RUN = 8192


def new_stream(plan: Plan) -> Stream:
    stream = blank_stream(plan).copy()
    link(stream.measures)
    return stream


@kernel
def _forget_ranks(stream: Stream) -> None:
    rank_order.forget_ranks(stream.window, stream.measures.sample)


def load_window(stream: Stream, values: Floats, losses: Floats, times: Ints, recallable: int = 0) -> None:
    """Replace the window. The estimates follow at the next `settle` or tick."""
    rings.fill(stream, values, losses, times, recallable)
    _forget_ranks(stream)
    stream.unsettled = True


def _serve(stream: Stream, need: int) -> None:
    """Do for a stream what the compiled loop has stopped to ask for."""
    if need == NEEDS_RANKS:
        rank_order.refill(stream)
    elif need == NEEDS_TABLES:
        build_tables(stream.measures)
    elif need == NEEDS_ROOM:
        recallable = stream.window.recallable
        values, losses, times = rings.contents(stream, recallable)
        rings.fill(stream, values, losses, times, recallable)
        rank_order.make_room_in_top(stream.measures.sample, max(stream.window.most_held, FIRST_TOP + 1))
    elif need == NEEDS_TUNING:
        chores.tune_in_python(stream)
    else:
        raise MemoryError(f"no room to work on a window of {stream.measures.sample.n:,} losses")


def drive(
    arrays: LoopArrays,
    rows: range,
    stream_of: Callable[[int], Stream],
    on_progress: Callable[[], None] = lambda: None,
) -> None:
    """Run the loop over these rows of its arrays, and give it whatever it needs on the way."""
    row = rows.start
    stage = WAITING
    while row < rows.stop:
        need, row, stage = advance(*arrays, row, min(row + _LONGEST_RUN, rows.stop), stage)
        if need:
            _serve(stream_of(row), need)
        on_progress()


def _addresses(stream: Stream) -> list[int]:
    """Return the stream's address once for each row that a tick has, marked as the loop expects."""
    return [stream.address, stream.address + IN_OPEN_BAR] if stream.span else [stream.address]


def feed(stream: Stream, values: Floats, times: Ints) -> None:
    """Have one stream take ticks that are known to be sound, and whose rows nobody wants."""
    own = _addresses(stream)
    addresses = np.tile(own, min(len(values), _LONGEST_RUN))
    numbers = np.empty((stream.plan.number_count, len(addresses)))
    codes = np.empty((len(addresses), stream.plan.code_count), np.uint8)
    for start in range(0, len(values), _LONGEST_RUN):
        part = slice(start, start + _LONGEST_RUN)
        row_values = np.repeat(values[part], len(own)).astype(np.float64)
        row_times = np.repeat(times[part], len(own)).astype(np.int64)
        drive((addresses, row_values, row_times, numbers, codes), range(len(row_values)), lambda _: stream)


def take_one(stream: Stream, value: float, time: int) -> list[tuple[list[float], bytes, int]]:
    """Have a stream take one sound tick. Return the numbers, the codes and the time of each row that it gives."""
    if stream.one_tick is None:
        numbers = np.zeros((stream.plan.number_count, 1))
        codes = np.zeros((1, stream.plan.code_count), np.uint8)
        stream.one_tick = np.empty(1, np.int64), np.empty(1), np.empty(1, np.int64), numbers, codes
    arrays = stream.one_tick
    addresses, values, times, numbers, codes = arrays
    rows = []
    for address in _addresses(stream):
        addresses[0] = address
        values[0] = value
        times[0] = time
        need, _, stage = advance(*arrays, 0, 1, WAITING)
        while need:
            _serve(stream, need)
            need, _, stage = advance(*arrays, 0, 1, stage)
        if stream.note != columns.NO_ROW:
            rows.append((numbers.ravel().tolist(), codes.tobytes(), times.item()))
    return rows


def settle(stream: Stream) -> None:
    """Bring the estimates up to date with the window."""
    if stream.unsettled:
        feed(stream, np.array([math.nan]), np.array([NO_TIME]))
