"""The compiled loop over a batch: judge each loss, take it in, and re-estimate.

The loop never allocates. When it needs Python it returns, and is called again where it stopped.
"""

import math

import numpy as np
from numpy.typing import NDArray

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.compiled.compiler import jit, kernel
from monitor.engine import state as r
from monitor.engine.evaluation import DONE, NEEDS_RANKS, evaluate
from monitor.engine.state import Stream, Wiring
from monitor.engine.volatility import SEED_MOVES, is_stale, standardise
from monitor.engine.window import admit, count_at_least, leaving_count
from monitor.estimators import status
from monitor.estimators.measures.quantile import tail_probability
from monitor.estimators.sample import MAIN_TAIL, NO_INTERVAL, POT_TAIL, Arrays, Record

NEEDS_ROOM, NEEDS_REFIT, NEEDS_TUNING = range(NEEDS_RANKS + 1, NEEDS_RANKS + 4)


@jit
def _scale(state: Record, power: float) -> float:
    if not state.filtered:
        return 1.0
    return float(state.volatility) if power == 1 else math.pow(state.volatility, power)


@jit
def _loss(state: Record, value: float) -> float:
    """NaN for a gap, and for the first value of a series whose changes are the losses."""
    change = value
    if state.transform == r.CHANGE:
        change = value - state.last_value
    elif state.transform == r.LOG_CHANGE:
        ratio = value / state.last_value
        change = math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(value) - math.log(state.last_value)
    return float(state.sign) * change + 0.0  # adding zero turns -0.0 into 0.0


@jit
def _judge(stream: Stream, arrays: Arrays, wiring: Wiring, loss: float, out: Floats, row: int) -> None:
    """Compare the loss with the limits in force, which it has had no part in."""
    scale, levels = _scale(stream.state[0], 1.0), len(wiring.limits)
    out[r.LOSS, row] = loss
    for i in range(levels):
        limit = arrays.cells[wiring.limits[i]].value * scale
        out[r.FIXED_ROWS + i, row] = math.nan if math.isinf(limit) else limit
        out[r.FIXED_ROWS + levels + i, row] = loss > limit
    gravest, severity, highest = -1, -1, -math.inf
    for i in range(len(wiring.rules)):
        limit = arrays.cells[wiring.rules[i, 0]].value * scale
        if loss > limit and (wiring.rules[i, 1] > severity or (wiring.rules[i, 1] == severity and limit > highest)):
            gravest, severity, highest = i, wiring.rules[i, 1], limit
    out[r.RULE, row] = gravest
    if gravest >= 0:
        tail, n, value = arrays.tails[MAIN_TAIL], arrays.sample[0].n, loss / scale
        out[r.RULE_LIMIT, row] = highest
        if value > tail.threshold:
            out[r.PROBABILITY, row] = tail_probability(tail, n, value)
        else:
            out[r.PROBABILITY, row] = (count_at_least(stream, arrays, value) or math.nan) / n


@jit
def _report(state: Record, arrays: Arrays, wiring: Wiring, out: Floats, codes: NDArray[np.uint8], row: int) -> None:
    out[r.GAMMA, row] = arrays.tails[MAIN_TAIL].gamma
    out[r.K, row] = arrays.tails[MAIN_TAIL].k or math.nan
    out[r.POT_K, row] = arrays.tails[POT_TAIL].k or math.nan
    out[r.VOLATILITY, row] = state.volatility if state.moves >= SEED_MOVES else math.nan
    out[r.TICK, row] = state.ticks
    for i in range(len(arrays.cells)):
        codes[row, i + 1] = arrays.cells[i].status
    at = r.FIXED_ROWS + 2 * len(wiring.limits)
    for i in wiring.shown:
        cell = arrays.cells[i]
        scale = _scale(state, cell.power)
        if math.isinf(cell.value * scale):
            scale, codes[row, i + 1] = math.nan, status.OVERFLOW
        out[at, row] = cell.value * scale
        at += 1
        if arrays.sample[0].interval != NO_INTERVAL:
            out[at, row], out[at + 1, row] = cell.low * scale, cell.high * scale
            at += 2
    differs = row == 0
    for i in range(codes.shape[1] if row else 0):
        differs |= codes[row, i] != codes[row - 1, i]
    out[r.NEW_STATUS, row] = differs


@jit
def _settle(state: Record, arrays: Arrays) -> int:
    if state.admitted < state.warmup:
        return DONE
    if state.admitted >= state.next_refit:
        return NEEDS_REFIT
    return NEEDS_TUNING if state.admitted >= state.next_tuning else evaluate(arrays)


@jit
def _prepare(stream: Stream, arrays: Arrays, time: int) -> int:
    """Make sure that the next tick can be taken without stopping halfway."""
    state, sample = stream.state[0], arrays.sample[0]
    state.leaving = leaving_count(stream, sample, time)
    if sample.n == len(stream.values):
        return NEEDS_ROOM
    # The running sums must see every swap, or their rounding would depend on how deep the top happened to be.
    needed = sample.depth + state.leaving + 1
    if sample.held < min(needed, sample.n) or len(arrays.top) <= needed:
        return NEEDS_RANKS
    return NEEDS_RANKS if state.journal_length + 2 > len(stream.journal) else DONE


@kernel
def advance(
    stream: Stream,
    arrays: Arrays,
    wiring: Wiring,
    values: Floats,
    times: Ints,
    out: Floats,
    codes: NDArray[np.uint8],
    taken: int,
) -> tuple[int, int]:
    """Go on from `values[taken]`. Returns what is needed, and how many values are now taken."""
    state = stream.state[0]
    while True:
        if state.unsettled:
            need = _settle(state, arrays)
            if need:
                return need, taken
            state.unsettled = False
        if taken:
            _report(state, arrays, wiring, out, codes, taken - 1)
        if taken == len(values):
            return DONE, taken

        value, time = values[taken], times[taken] if len(times) else NO_TIME
        loss, note = _loss(state, value), r.SKIPPED if math.isnan(value) else r.FIRST_VALUE
        need = DONE if math.isnan(loss) else _prepare(stream, arrays, time)
        if need:
            return need, taken
        _judge(stream, arrays, wiring, loss, out, taken)
        if not math.isnan(value):
            state.ticks += 1
            state.last_value, state.last_time = value, max(time, state.last_time)
        if not math.isnan(loss):
            entering = standardise(state, loss) if state.filtered else loss
            note = r.UNCHANGED_RUN if is_stale(state) else r.TAKEN
            if not math.isnan(entering):
                admit(stream, arrays, entering, loss, time)
                state.unsettled = True
        codes[taken, 0] = note
        taken += 1
