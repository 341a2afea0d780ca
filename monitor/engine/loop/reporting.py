"""Writing the estimates after a tick into its row."""

import math

from monitor.clock import SECOND
from monitor.compiled.arrays import Codes, Floats
from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import ESTIMATE_ABOVE, Stream
from monitor.engine.filters.pace import time_per_tick
from monitor.engine.filters.volatility import SEED_MOVES
from monitor.engine.loop.judging import conversion, in_force, note_alert, scale_of
from monitor.estimators import status
from monitor.estimators.sample import MAIN_TAIL, NO_INTERVAL, POT_TAIL


@jit
def _note_crossings(stream: Stream, scale: float, numbers: Floats, row: int, at: int) -> None:
    """For each rule on an estimate, write the estimate if it has just risen above the rule's amount."""
    is_a_tick = not math.isnan(numbers[columns.LOSS, row]) and stream.note != columns.OPEN_BAR
    for trigger in stream.triggers:
        if trigger.kind == ESTIMATE_ABOVE:
            estimate = in_force(stream, trigger.estimate, scale)
            numbers[at, row] = math.nan
            if is_a_tick and not math.isnan(estimate):
                if estimate > trigger.amount and not trigger.is_above:
                    note_alert(stream, numbers, row)
                    numbers[at, row] = estimate
                trigger.is_above = estimate > trigger.amount
            at += 1


@inlined
def report(stream: Stream, numbers: Floats, codes: Codes, row: int) -> None:
    """Write a row's estimates. They are for a next tick at the same time of day."""
    scale = scale_of(stream, stream.season.hourly)
    codes[row, 0] = stream.note
    _write_fixed_columns(stream, scale, numbers, row)

    at = columns.FIRST_LIMIT + 2 * len(stream.layout.limits)  # past the limits and their breaches
    _write_measures(stream, scale, numbers, codes, row, at)
    at += stream.layout.measure_columns
    if stream.calibrates:
        for place in stream.layout.limits:
            numbers[at, row] = stream.levels[place].factor
            at += 1
    for place in stream.layout.limits:
        level = stream.levels[place]
        numbers[at, row] = level.judged
        numbers[at + 1, row] = level.breaches
        numbers[at + 2, row] = level.repeats
        at += 3
    if stream.watches_estimates:
        _note_crossings(stream, scale, numbers, row, at)


@inlined
def _tick_number(stream: Stream) -> int:
    """Return the number of the row's tick, or of its bar if the stream is a horizon's."""
    if not stream.span:
        return stream.ticks
    if stream.note == columns.OPEN_BAR:
        return stream.bar.count + 1
    return stream.bar.count


@inlined
def _write_fixed_columns(stream: Stream, scale: float, numbers: Floats, row: int) -> None:
    tails = stream.measures.sample.tails
    numbers[columns.GAMMA, row] = tails[MAIN_TAIL].gamma
    numbers[columns.K, row] = tails[MAIN_TAIL].k or math.nan
    numbers[columns.POT_K, row] = tails[POT_TAIL].k or math.nan
    numbers[columns.VOLATILITY, row] = scale if stream.filter.moves >= SEED_MOVES else math.nan
    numbers[columns.TICK, row] = _tick_number(stream)
    numbers[columns.PACE, row] = time_per_tick(stream.bar.clock if stream.span else stream.clock) / SECOND
    if stream.drifts:
        numbers[columns.DRIFT, row] = stream.drift.centre if stream.drift.count else math.nan
    if stream.watches_surges:
        numbers[columns.SURGE, row] = stream.surge.ratio
        numbers[columns.FALL, row] = stream.fall.loss
        numbers[columns.FALL_SECONDS, row] = stream.fall.span / SECOND
        numbers[columns.FALL_SCORE, row] = stream.fall.score
        numbers[columns.FALL_RARITY, row] = stream.fall_rarity
    if stream.note == columns.UNDONE:
        numbers[columns.UNDONE_TICKS, row] = stream.undone


@inlined
def _write_measures(stream: Stream, scale: float, numbers: Floats, codes: Codes, row: int, first_column: int) -> None:
    """Write each estimate's status, and its value and interval if it has a column."""
    estimates = stream.measures.estimates
    with_intervals = stream.measures.sample.interval != NO_INTERVAL
    column_of = stream.layout.column_of
    for place in range(len(estimates)):
        # All is read before anything is written, since the compiler would read it again after each write.
        estimate = estimates[place]
        value = estimate.value
        code = estimate.status
        column = first_column + column_of[place]
        multiple, centre = conversion(stream, place, scale)
        if math.isnan(multiple):
            code = status.OVERFLOW if math.isinf(value * scale) else status.OUT_OF_RANGE
        codes[row, place + 1] = code
        if column >= first_column:
            numbers[column, row] = value * multiple + centre
            if with_intervals:
                numbers[column + 1, row] = estimate.low * multiple + centre
                numbers[column + 2, row] = estimate.high * multiple + centre
