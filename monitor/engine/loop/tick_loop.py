"""The compiled loop over a batch of mixed keys: judge each loss, take it in, re-estimate, and write its row.

When the loop needs Python it returns, and is called again where it stopped.
"""

import math

import numpy as np

from monitor.compiled.arrays import Codes, Floats, Ints
from monitor.compiled.compiler import call_at, inlined, jit, kernel, regain_gil, release_gil
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import IN_OPEN_BAR, Chore, Stream, stream_at
from monitor.engine.estimating.evaluation import DONE, NEEDS_RANKS, evaluate
from monitor.engine.filters.calibration import apply_factors
from monitor.engine.loop import bad_prints, bars
from monitor.engine.loop.intake import arrive, learn
from monitor.engine.loop.judging import apply_rules, compare, keep_score
from monitor.engine.loop.lookahead import ROWS_AHEAD, look_ahead
from monitor.engine.loop.reporting import report
from monitor.engine.window.rank_order import refill_short, top_is_ready
from monitor.engine.window.sliding import leaving_count

# How far a row has come.
WAITING = 0
ARRIVED = 1  # its value has become a loss
TAKEN = 2  # its loss has been judged and taken in
# What the loop may need of Python, besides what an evaluation may.
NEEDS_ROOM = NEEDS_RANKS + 1
NEEDS_TUNING = NEEDS_RANKS + 2
OUT_OF_MEMORY = NEEDS_RANKS + 3
# Winning the GIL back can take milliseconds, so a short batch keeps it.
FEWEST_WITHOUT_GIL = 250
# Arguments with which `advance` has nothing to do but compile.
_NO_INTS = np.empty(0, np.int64)
NO_ROWS = _NO_INTS, np.empty(0), _NO_INTS, np.empty((0, 0)), np.empty((0, 0), np.uint8), 0, 0, WAITING


@inlined
def _try_chore(stream: Stream, chore: Chore) -> bool:
    """Do a compiled chore if it is due, and tell whether none is left to do. It fails only for want of memory."""
    if stream.window.admitted >= chore.due and chore.code:
        call_at(chore.code, stream)
    return stream.window.admitted < chore.due


@jit
def _settle(stream: Stream) -> int:
    """Bring the estimates up to date with the window. Return `DONE`, or what is needed first."""
    if stream.window.admitted >= stream.warmup:
        if not _try_chore(stream, stream.refit):
            return OUT_OF_MEMORY
        if not _try_chore(stream, stream.tuning):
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
    """Make sure that the next loss can be taken without stopping halfway. Return `DONE`, or what is needed first."""
    window = stream.window
    sample = stream.measures.sample
    window.leaving = leaving_count(window, sample, time)
    if sample.n + window.recallable == len(window.values):
        return NEEDS_ROOM
    return DONE if top_is_ready(stream) or refill_short(stream) else NEEDS_RANKS


@inlined
def _take(stream: Stream, in_open_bar: bool, times: Ints, numbers: Floats, row: int) -> int:
    """Judge the row's loss, and take it in. A horizon's row that has nothing to tell is noted as `NO_ROW`."""
    # Ticks and bars share these steps, since each copy of an inlined step would be compiled again.
    loss = stream.loss
    time = times[row]
    least_severity = 0
    has_loss = not math.isnan(loss)
    if stream.span:
        if not (has_loss and (in_open_bar or bars.is_closed_by(stream, time))):
            stream.note = columns.NO_ROW
            return DONE
        if in_open_bar:
            bars.extend(stream, time)
            loss = stream.bar.loss
        else:
            loss = stream.bar.worst
        time = stream.bar.start
        least_severity = stream.bar.gravest + 1  # a bar alerts again only as it gets graver
    enters_window = has_loss and not in_open_bar
    if enters_window:
        need = _prepare(stream, time)
        if need != DONE:
            return need

    compare(stream, loss, numbers, row)
    severity = -1
    if in_open_bar or not stream.span:  # a bar that closes has had its alerts already
        severity = apply_rules(stream, loss, least_severity, numbers, row)
    if in_open_bar:
        stream.bar.gravest = max(stream.bar.gravest, severity)
        stream.note = columns.OPEN_BAR if severity >= 0 else columns.NO_ROW
    elif stream.span:
        times[row] = bars.close_bar(stream)
    elif enters_window:
        bad_prints.watch(stream, loss - stream.drift.centre, stream.value_before)
    if enters_window:
        keep_score(stream, loss)
        learn(stream, loss, time)
    return DONE


@kernel
def advance(
    streams: Ints, values: Floats, times: Ints, numbers: Floats, codes: Codes, row: int, end: int, stage: int
) -> tuple[int, int, int]:
    """Fill the rows up to `end`. Each has a stream's address, a value and a time; a closed bar's becomes its end.

    Return what is needed, at which row, and how far that row has come.
    """
    thread = release_gil() if end - row >= FEWEST_WITHOUT_GIL else 0
    need = DONE
    while row < end and not need:
        stream = stream_at(streams[row] & ~IN_OPEN_BAR)
        in_open_bar = (streams[row] & IN_OPEN_BAR) != 0
        if stream.unsettled:
            need = _settle(stream)
        elif stage == WAITING:
            if row + ROWS_AHEAD < end and streams[row + ROWS_AHEAD] != streams[row]:
                look_ahead(streams, row)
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
            row += 1
            stage = WAITING
    if thread:
        regain_gil(thread)
    return need, row, stage
