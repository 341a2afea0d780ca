"""From the window's estimates to limits in the unit of a loss, and from those to breaches and alerts."""

import math

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import allocating, inlined, jit
from monitor.compiled.sorting import sort_largest
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import LOSS_ABOVE, LOSS_BEYOND, LOSS_RARER, SOON, Stream
from monitor.engine.filters.pace import time_per_tick
from monitor.engine.window.sliding import count_at_least, unroll
from monitor.estimators import status
from monitor.estimators.measures.quantile import tail_probability, weissman
from monitor.estimators.sample import MAIN_TAIL


@inlined
def scale_of(stream: Stream, factor: float) -> float:
    """Return what the window's values are multiplied by, given the time-of-day factor."""
    return stream.filter.volatility * factor if stream.filter.active else factor


@inlined
def conversion(stream: Stream, place: int, scale: float) -> tuple[float, float]:
    """Return what to multiply an estimate by and what then to add, to have it in the unit of a loss.

    The multiple is NaN if the result would be absurd: infinite, or far beyond the largest move ever.
    """
    estimate = stream.measures.estimates[place]
    level = stream.layout.level_of[place]
    multiple = scale
    centre = 0.0
    ceiling = stream.layout.ceilings[place] * stream.largest
    if level >= 0:
        multiple = scale * stream.levels[level].factor
        centre = stream.drift.centre if stream.layout.is_loss_level[place] else 0.0
    elif estimate.power != 1:
        multiple = math.pow(scale, estimate.power)
        ceiling = math.pow(ceiling, estimate.power)
    size = abs(estimate.value * multiple)
    is_absurd = size == math.inf or (size > ceiling and estimate.power > 0)
    return (math.nan if is_absurd else multiple), centre


@inlined
def in_force(stream: Stream, place: int, scale: float) -> float:
    """Return an estimate in the unit of a loss."""
    multiple, centre = conversion(stream, place, scale)
    return stream.measures.estimates[place].value * multiple + centre


@inlined
def _limit(stream: Stream, place: int, scale: float) -> float:
    """Return an estimate as a limit. One out of range is held at the range's end, so that a larger loss alerts."""
    limit = in_force(stream, place, scale)
    ceiling = stream.layout.ceilings[place] * stream.largest
    if math.isnan(limit) and stream.measures.estimates[place].value > 0 and ceiling < math.inf:
        return float(ceiling) + stream.drift.centre
    return limit


@inlined
def compare(stream: Stream, loss: float, numbers: Floats, row: int) -> None:
    """Write the loss, and the limits in force, which it has had no part in."""
    scale = scale_of(stream, stream.factor)
    count = len(stream.layout.limits)
    for level in stream.levels:
        level.limit = _limit(stream, level.quantile, scale)
    numbers[columns.LOSS, row] = loss
    numbers[columns.ALERTS, row] = 0
    for i in range(count):
        limit = stream.levels[stream.layout.limits[i]].limit
        numbers[columns.FIRST_LIMIT + i, row] = limit
        numbers[columns.FIRST_LIMIT + count + i, row] = loss > limit
    if stream.seasonal:
        numbers[columns.SEASON, row] = stream.season.factor if stream.season.quarter >= 0 else math.nan


@inlined
def keep_score(stream: Stream, loss: float) -> None:
    """Count a loss that is final towards each level's breaches. Call this after `compare`."""
    for level in stream.levels:
        if not math.isnan(level.limit):
            level.judged += 1
        if loss > level.limit:
            level.breaches += 1
            if level.judged <= level.soon_until:
                level.repeats += 1
            level.soon_until = level.judged + SOON


@inlined
def _tail_chance(stream: Stream, level_index: int) -> float:
    return 1 - stream.measures.estimates[stream.levels[level_index].quantile].level


@jit
def _probability(stream: Stream, loss: float) -> float:
    """Return the chance of a loss this large, under the calibration of the highest level that it is beyond."""
    if stream.window.admitted < stream.warmup:
        return math.nan
    sample = stream.measures.sample
    level_index = 0
    while level_index + 1 < len(stream.levels) and loss > stream.levels[level_index + 1].limit:
        level_index += 1
    value = (loss - stream.drift.centre) / (scale_of(stream, stream.factor) * stream.levels[level_index].factor)
    if value > sample.tails[MAIN_TAIL].threshold:
        chance = tail_probability(sample.tails[MAIN_TAIL], sample.n, value)
    else:
        as_large = count_at_least(stream.window, sample, value)
        chance = as_large / sample.n if as_large else math.nan
    # Each level has its own factor. A loss within the next level's limit must not seem rarer than that level.
    next_index = level_index + 1
    if stream.calibrates and next_index < len(stream.levels) and chance < _tail_chance(stream, next_index):
        return _tail_chance(stream, next_index)
    return chance


@allocating
def _sample_quantile(stream: Stream, chance: float) -> float:
    values = np.empty(stream.measures.sample.n)
    rank = int(len(values) * chance)
    unroll(stream.window, stream.window.values, values)
    sort_largest(values, rank + 1)
    return float(values[rank])


@inlined
def chance_per_tick(stream: Stream, span: float) -> float:
    """Return the chance on one tick of what comes once in this span. It is NaN until the pace is known."""
    chance = time_per_tick(stream.bar.clock if stream.span else stream.clock) / span
    return 0.5 if chance > 0.5 else chance


@jit
def _limit_at(stream: Stream, chance: float) -> float:
    """Return the loss that is exceeded with this chance. This is the inverse of `_probability`."""
    sample = stream.measures.sample
    tail = sample.tails[MAIN_TAIL]
    if stream.window.admitted < stream.warmup or not (chance > 0 and (tail.k or tail.sparse)):
        return math.nan
    if sample.n * chance > tail.k:
        quantile = _sample_quantile(stream, chance)
    elif tail.status == status.OK:
        quantile = weissman(tail.threshold, tail.k / (sample.n * chance), tail.gamma)
    else:
        return math.nan
    level_index = 0
    while level_index + 1 < len(stream.levels) and chance <= _tail_chance(stream, level_index + 1):
        level_index += 1
    limit = quantile * scale_of(stream, stream.factor) * stream.levels[level_index].factor + stream.drift.centre
    next_index = level_index + 1
    if next_index < len(stream.levels) and stream.levels[next_index].limit < limit:
        return stream.levels[next_index].limit
    return limit


@jit
def note_alert(stream: Stream, numbers: Floats, row: int) -> None:
    """Count one more alert in a row. The first also writes what all of the row's alerts share."""
    if not numbers[columns.ALERTS, row]:
        numbers[columns.RULE, row] = -1
        numbers[columns.VALUE, row] = stream.last_value
        numbers[columns.BY_DEFAULT, row] = stream.has_default_rules
    numbers[columns.ALERTS, row] += 1


@inlined
def apply_rules(stream: Stream, loss: float, least_severity: int, numbers: Floats, row: int) -> int:
    """Raise an alert for the gravest rule that the loss crosses, after `compare`. Return its severity, or -1."""
    gravest = -1
    severity = -1
    highest = -math.inf
    for i in range(len(stream.triggers)):
        trigger = stream.triggers[i]
        limit = math.nan
        if trigger.kind == LOSS_BEYOND:
            limit = _limit(stream, trigger.estimate, scale_of(stream, stream.factor))
        elif trigger.kind == LOSS_ABOVE:
            limit = trigger.amount
        elif trigger.kind == LOSS_RARER:
            limit = _limit_at(stream, chance_per_tick(stream, trigger.amount))
        if loss > limit and trigger.severity >= least_severity and (trigger.severity, limit) > (severity, highest):
            gravest = i
            severity = trigger.severity
            highest = limit
    if gravest >= 0:
        note_alert(stream, numbers, row)
        numbers[columns.RULE, row] = gravest
        numbers[columns.RULE_LIMIT, row] = highest
        numbers[columns.PROBABILITY, row] = _probability(stream, loss)
    return severity
