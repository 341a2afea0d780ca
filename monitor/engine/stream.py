"""Making a stream, and the Python side of the tick loop."""

import functools
import math
from collections.abc import Callable

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints, read_only
from monitor.compiled.compiler import address_of, kernel
from monitor.engine import chores, rank_order, rings
from monitor.engine.evaluation import NEEDS_RANKS, NEEDS_TABLES, link
from monitor.engine.measure_set import build_tables, new_measure_set
from monitor.engine.plan import Plan
from monitor.engine.state import AS_GIVEN, CHANGE, LOG_CHANGE, NEVER, Chore, Filter, Gate, LoopArrays, Stream, Window
from monitor.engine.tick_loop import NEEDS_ROOM, NEEDS_TUNING, advance
from monitor.engine.tuning import k_rules, wants_rho
from monitor.settings.monitor import Settings

# The loop comes back this often, so that Ctrl-C is heard and progress can be told.
_LONGEST_RUN = 8192
_FIRST_TOP = 64


def _transform(settings: Settings) -> int:
    if settings.kind == "price":
        return LOG_CHANGE
    return CHANGE if settings.differences else AS_GIVEN


def _chore(wanted: bool, given_period: int | None, usual_period: int) -> Chore:
    return Chore(due=0 if wanted else NEVER, period=given_period or usual_period, period_grows=not given_period)


@functools.lru_cache(maxsize=256)
def blank_stream(plan: Plan) -> Stream:
    """What every stream of this plan starts as. It must not be changed."""
    settings, news = plan.settings, 1 - plan.settings.decay
    measures = new_measure_set(plan.requests, settings.method, settings.count)
    measures.sample.top, measures.sample.excess = np.empty(_FIRST_TOP), np.empty(_FIRST_TOP)
    stream = Stream(
        transform=_transform(settings),
        sign=1 if plan.tail == "upper" else -1,
        warmup=settings.warmup_in_force,
        last_value=math.nan,
        gate=Gate(
            needs_positive=settings.kind == "price",
            needs_times=bool(settings.duration),
            last_time=NO_TIME,
            history_end=NO_TIME,
        ),
        # GARCH, too, is EWMA until its first fit.
        filter=Filter(
            active=settings.filter_in_force != "none",
            decay=settings.decay,
            after_loss=news,
            after_gain=news,
            persistence=settings.decay,
        ),
        window=Window(duration=settings.duration, journal=read_only(np.empty(0)), reserve=None),
        measures=measures,
        refit=_chore(settings.filter_in_force == "garch", settings.refit, chores.REFIT_PERIOD),
        tuning=_chore(wants_rho(measures) or bool(k_rules(measures)), settings.refresh, chores.TUNING_PERIOD),
        shown=plan.shown_estimates,
        limits=plan.limit_estimates,
        rules=plan.rule_estimates,
        severities=plan.severities,
        plan=plan,
        one_tick=None,
    )
    if settings.filter_in_force == "garch":
        stream.refit.code = address_of(chores.refit_filter)
    if wants_rho(measures) and not k_rules(measures):
        stream.tuning.code = address_of(chores.tune_rho)
    rings.fill(stream, np.empty(0), np.empty(0), np.empty(0, np.int64))
    return stream


def new_stream(plan: Plan) -> Stream:
    stream = blank_stream(plan).copy()
    link(stream.measures)
    return stream


@kernel
def _forget_ranks(stream: Stream) -> None:
    rank_order.forget_ranks(stream.window, stream.measures.sample)


def load_window(stream: Stream, values: Floats, losses: Floats, times: Ints) -> None:
    """Replace the window. The estimates follow at the next `settle` or tick."""
    rings.fill(stream, values, losses, times)
    _forget_ranks(stream)
    stream.unsettled = True


def _serve(stream: Stream, need: int) -> None:
    if need == NEEDS_RANKS:
        rank_order.refill(stream)
    elif need == NEEDS_TABLES:
        build_tables(stream.measures)
    elif need == NEEDS_ROOM:
        rings.fill(stream, *rings.contents(stream))
        rank_order.make_room_in_top(stream.measures.sample, max(stream.window.most_held, _FIRST_TOP + 1))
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
    row, taken = rows.start, False
    while row < rows.stop:
        need, row, taken = advance(*arrays, row, min(row + _LONGEST_RUN, rows.stop), taken)
        if need:
            _serve(stream_of(row), need)
        on_progress()


def feed(stream: Stream, values: Floats, times: Ints) -> None:
    """Have one stream take ticks that are known to be sound, and whose rows nobody wants."""
    size = min(len(values), _LONGEST_RUN)
    addresses, numbers = np.full(size, stream.address), np.empty((stream.plan.number_count, size))
    codes = np.empty((size, stream.plan.code_count), np.uint8)
    for start in range(0, len(values), _LONGEST_RUN):
        some = np.array(values[start : start + size], np.float64), np.array(times[start : start + size], np.int64)
        drive((addresses, *some, numbers, codes), range(len(some[0])), lambda _: stream)


def take_one(stream: Stream, value: float, time: int) -> tuple[list[float], bytes]:
    """Have a stream take one sound tick. Returns its row's numbers and codes."""
    arrays = stream.one_tick
    if arrays is None:
        numbers, codes = np.zeros((stream.plan.number_count, 1)), np.zeros((1, stream.plan.code_count), np.uint8)
        arrays = stream.one_tick = np.array([stream.address]), np.empty(1), np.empty(1, np.int64), numbers, codes
    arrays[1][0], arrays[2][0] = value, time
    need, _, taken = advance(*arrays, 0, 1, False)
    while need:
        _serve(stream, need)
        need, _, taken = advance(*arrays, 0, 1, taken)
    return arrays[3].ravel().tolist(), arrays[4].tobytes()


def settle(stream: Stream) -> None:
    """Bring the estimates up to date with the window."""
    if stream.unsettled:
        feed(stream, np.array([math.nan]), np.array([NO_TIME]))
