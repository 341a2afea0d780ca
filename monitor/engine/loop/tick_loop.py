"""The compiled loop over a batch of mixed keys: judge each loss, take it in, re-estimate, and write its row.

When the loop needs Python it returns, and is called again where it stopped.
"""

import math

from monitor.compiled.arrays import Codes, Floats, Ints
from monitor.compiled.compiler import call_at, inlined, jit, kernel, regain_gil, release_gil
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import Chore, Stream, stream_at
from monitor.engine.estimating.evaluation import DONE, NEEDS_RANKS, evaluate
from monitor.engine.filters.calibration import apply_factors
from monitor.engine.loop import bad_prints, bars
from monitor.engine.loop.intake import arrive, learn
from monitor.engine.loop.judging import apply_rules, compare, keep_score
from monitor.engine.loop.reporting import report
from monitor.engine.window.rank_order import refill_short, top_is_ready
from monitor.engine.window.sliding import leaving_count

# A horizon has two rows a tick: one for the bar that the tick closes, and then one for the bar that it is in. The
# second is marked by adding this to the stream's address.
IN_OPEN_BAR = 1
# How far a row has come.
WAITING, ARRIVED, TAKEN = range(3)
NEEDS_ROOM, NEEDS_TUNING, OUT_OF_MEMORY = range(NEEDS_RANKS + 1, NEEDS_RANKS + 4)
# Winning the GIL back can take milliseconds, so a short batch keeps it.
FEWEST_WITHOUT_GIL = 250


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
        if stream.calibrates:
            apply_factors(stream)
    stream.unsettled = False
    return DONE


@inlined
def _prepare(stream: Stream, time: int) -> int:
    """Make sure that the next loss can be taken without stopping halfway."""
    window, sample = stream.window, stream.measures.sample
    window.leaving = leaving_count(window, sample, time)
    if sample.n + window.recallable == len(window.values):
        return NEEDS_ROOM
    return DONE if top_is_ready(stream) or refill_short(stream) else NEEDS_RANKS


@inlined
def _take(stream: Stream, in_open_bar: bool, times: Ints, numbers: Floats, row: int) -> int:
    """Judge the row's loss, and take it in. A horizon's row that has nothing to tell is noted as `NO_ROW`."""
    loss, time, least_severity = stream.loss, times[row], 0
    has_loss = not math.isnan(loss)
    if stream.span:
        if not (has_loss and (in_open_bar or bars.is_closed_by(stream, time))):
            stream.note = columns.NO_ROW
            return DONE
        if in_open_bar:
            bars.extend(stream, time)
        loss, time = stream.bar.loss if in_open_bar else stream.bar.worst, stream.bar.start
        least_severity = stream.bar.gravest + 1  # a bar alerts again only as it gets graver
    enters = has_loss and not in_open_bar
    need = _prepare(stream, time) if enters else DONE
    if need:
        return need

    compare(stream, loss, numbers, row)
    severity = apply_rules(stream, loss, least_severity, numbers, row) if in_open_bar or not stream.span else -1
    if in_open_bar:
        stream.bar.gravest = max(stream.bar.gravest, severity)
        stream.note = columns.OPEN_BAR if severity >= 0 else columns.NO_ROW
    elif stream.span:
        times[row], stream.bar.count, stream.bar.worst = time + stream.span, stream.bar.count + 1, -math.inf
    elif enters:
        bad_prints.watch(stream, loss - stream.drift.centre, stream.value_before)
    if enters:
        keep_score(stream, loss)
        learn(stream, loss, time)
    return DONE


@kernel
def advance(
    streams: Ints, values: Floats, times: Ints, numbers: Floats, codes: Codes, row: int, end: int, stage: int
) -> tuple[int, int, int]:
    """Fill the rows up to `end`. Each has a stream's address, a value and a time; a closed bar's becomes its end.

    Returns what is needed, at which row, and how far that row has come.
    """
    thread = release_gil() if end - row >= FEWEST_WITHOUT_GIL else 0
    need = DONE
    while row < end and not need:
        stream, in_open_bar = stream_at(streams[row] & ~IN_OPEN_BAR), streams[row] & IN_OPEN_BAR != 0
        if stream.unsettled:
            need = _settle(stream)
        elif stage == WAITING:
            if not in_open_bar:
                arrive(stream, values[row], times[row])
            stage = ARRIVED
        elif stage == ARRIVED:
            need = _take(stream, in_open_bar, times, numbers, row)
            stage = ARRIVED if need else TAKEN
        else:
            if stream.note == columns.NO_ROW:
                codes[row, 0] = columns.NO_ROW
            else:
                report(stream, numbers, codes, row)
            row, stage = row + 1, WAITING
    if thread:
        regain_gil(thread)
    return need, row, stage
