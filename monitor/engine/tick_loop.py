"""The compiled loop over a batch of mixed keys: judge each loss, take it in, re-estimate, and write its row.

When the loop needs Python it returns, and is called again where it stopped.
"""

import math

from monitor.compiled.arrays import Codes, Floats, Ints
from monitor.compiled.compiler import call_at, inlined, jit, kernel, regain_gil, release_gil
from monitor.engine import columns
from monitor.engine.evaluation import DONE, NEEDS_RANKS, evaluate
from monitor.engine.rank_order import refill_short, top_is_ready
from monitor.engine.state import CHANGE, LOG_CHANGE, Chore, Filter, Stream, stream_at
from monitor.engine.volatility import SEED_MOVES, is_stale, standardise
from monitor.engine.window import admit, count_at_least, leaving_count
from monitor.estimators import status
from monitor.estimators.measures.quantile import tail_probability
from monitor.estimators.sample import MAIN_TAIL, NO_INTERVAL, POT_TAIL

NEEDS_ROOM, NEEDS_TUNING, OUT_OF_MEMORY = range(NEEDS_RANKS + 1, NEEDS_RANKS + 4)
# Winning the GIL back can take milliseconds, so a short batch keeps it.
_FEWEST_WITHOUT_GIL = 500


@inlined
def _scale(filter: Filter, power: float) -> float:
    if not filter.active:
        return 1.0
    return filter.volatility if power == 1 else math.pow(filter.volatility, power)


@inlined
def _loss(stream: Stream, value: float) -> float:
    """NaN for a gap, and for the first value of a series whose changes are the losses."""
    change = value
    if stream.transform == CHANGE:
        change = value - stream.last_value
    elif stream.transform == LOG_CHANGE:
        ratio = value / stream.last_value
        change = math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(value) - math.log(stream.last_value)
    return stream.sign * change + 0.0  # adding zero turns -0.0 into 0.0


@jit
def _probability(stream: Stream, value: float) -> float:
    sample = stream.measures.sample
    tail = sample.tails[MAIN_TAIL]
    if value > tail.threshold:
        return tail_probability(tail, sample.n, value)
    return (count_at_least(stream.window, sample, value) or math.nan) / sample.n


@inlined
def _judge(stream: Stream, loss: float, numbers: Floats, row: int) -> None:
    """Compare the loss with the limits in force, which it has had no part in."""
    scale, levels, estimates = _scale(stream.filter, 1.0), len(stream.limits), stream.measures.estimates
    numbers[columns.LOSS, row] = loss
    for i in range(levels):
        limit = estimates[stream.limits[i]].value * scale
        numbers[columns.FIRST_LIMIT + i, row] = math.nan if math.isinf(limit) else limit
        numbers[columns.FIRST_LIMIT + levels + i, row] = loss > limit
    gravest, severity, highest = -1, -1, -math.inf
    for i in range(len(stream.rules)):
        limit = estimates[stream.rules[i]].value * scale
        if loss > limit and (stream.severities[i], limit) > (severity, highest):
            gravest, severity, highest = i, stream.severities[i], limit
    numbers[columns.RULE, row] = gravest
    if gravest >= 0:
        numbers[columns.RULE_LIMIT, row] = highest
        numbers[columns.PROBABILITY, row] = _probability(stream, loss / scale)


@inlined
def _report(stream: Stream, numbers: Floats, codes: Codes, row: int) -> None:
    filter, sample, estimates = stream.filter, stream.measures.sample, stream.measures.estimates
    numbers[columns.GAMMA, row] = sample.tails[MAIN_TAIL].gamma
    numbers[columns.K, row] = sample.tails[MAIN_TAIL].k or math.nan
    numbers[columns.POT_K, row] = sample.tails[POT_TAIL].k or math.nan
    numbers[columns.VOLATILITY, row] = filter.volatility if filter.moves >= SEED_MOVES else math.nan
    numbers[columns.TICK, row] = stream.ticks
    for i in range(len(estimates)):
        codes[row, i + 1] = estimates[i].status
    at, with_intervals = columns.FIRST_LIMIT + 2 * len(stream.limits), sample.interval != NO_INTERVAL
    for i in stream.shown:
        estimate = estimates[i]
        scale = _scale(filter, estimate.power)
        if math.isinf(estimate.value * scale):
            scale, codes[row, i + 1] = math.nan, status.OVERFLOW
        numbers[at, row] = estimate.value * scale
        at += 1
        if with_intervals:
            numbers[at, row], numbers[at + 1, row] = estimate.low * scale, estimate.high * scale
            at += 2


@inlined
def _is_done(stream: Stream, chore: Chore) -> bool:
    """Do it if it is due. A compiled chore fails only for want of memory."""
    if stream.window.admitted >= chore.due and chore.code:
        call_at(chore.code, stream)
    return stream.window.admitted < chore.due


@jit
def _settle(stream: Stream) -> int:
    """Bring the estimates up to date with the window."""
    if stream.window.admitted >= stream.warmup:
        if not _is_done(stream, stream.refit):
            return OUT_OF_MEMORY
        if not _is_done(stream, stream.tuning):
            return OUT_OF_MEMORY if stream.tuning.code else NEEDS_TUNING
        while True:
            need = evaluate(stream.measures)
            if need == DONE:
                break
            if need != NEEDS_RANKS or not refill_short(stream):
                return need
    stream.unsettled = False
    return DONE


@inlined
def _prepare(stream: Stream, time: int) -> int:
    """Make sure that the next loss can be taken without stopping halfway."""
    window, sample = stream.window, stream.measures.sample
    window.leaving = leaving_count(window, sample, time)
    if sample.n == len(window.values):
        return NEEDS_ROOM
    return DONE if top_is_ready(stream) or refill_short(stream) else NEEDS_RANKS


@inlined
def _take(stream: Stream, value: float, time: int, numbers: Floats, codes: Codes, row: int) -> int:
    loss = _loss(stream, value)
    need = DONE if math.isnan(loss) else _prepare(stream, time)
    if need:
        return need
    _judge(stream, loss, numbers, row)
    note = columns.SKIPPED
    if not math.isnan(value):
        stream.ticks += 1
        stream.last_value, stream.gate.last_time = value, max(time, stream.gate.last_time)
        note = columns.FIRST_VALUE
    if not math.isnan(loss):
        entering = standardise(stream.filter, loss) if stream.filter.active else loss
        note = columns.UNCHANGED_RUN if is_stale(stream.filter) else columns.TAKEN
        if not math.isnan(entering):
            admit(stream.window, stream.measures.sample, entering, loss, time)
            stream.unsettled = True
    codes[row, 0] = note
    return DONE


@kernel
def advance(
    streams: Ints, values: Floats, times: Ints, numbers: Floats, codes: Codes, row: int, end: int, taken: bool
) -> tuple[int, int, bool]:
    """Fill the rows up to `end`. Each has a stream's address, a value and a time.

    Returns what is needed, at which row, and whether that row's value has been taken.
    """
    thread = release_gil() if end - row >= _FEWEST_WITHOUT_GIL else 0
    need = DONE
    while row < end and not need:
        stream = stream_at(streams[row])
        if stream.unsettled:
            need = _settle(stream)
        elif taken:
            _report(stream, numbers, codes, row)
            row, taken = row + 1, False
        else:
            need = _take(stream, values[row], times[row], numbers, codes, row)
            taken = not need
    if thread:
        regain_gil(thread)
    return need, row, taken
