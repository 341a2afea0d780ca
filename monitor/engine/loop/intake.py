"""A tick's way into a stream: its time, its loss, and then what the stream learns from it."""

import math

from monitor.clock import NO_TIME
from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import CHANGE, COMPOUNDING, LOG_CHANGE, Stream
from monitor.engine.filters import calibration, drift, fall_rarity, falls, season, surge
from monitor.engine.filters.pace import note_time, time_per_tick
from monitor.engine.filters.volatility import is_stale, standardise
from monitor.engine.loop import bad_prints, new_pace
from monitor.engine.window.rank_order import forget_ranks
from monitor.engine.window.sliding import admit, readmit

_LONGEST_PAUSE = 120  # unchanged ticks
_WILDEST = 1e100  # standard deviations; far from overflow


@inlined
def loss_since(stream: Stream, base: float, so_far: float, value: float) -> float:
    """Return the loss from an earlier tick to this value.

    `base` is the earlier tick's value, and `so_far` what was lost since then before this value came.
    """
    change = value
    if stream.transform == CHANGE:
        change = value - base
    elif stream.transform == LOG_CHANGE:
        ratio = value / base
        change = math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(value) - math.log(base)
    elif so_far:
        earlier = stream.sign * so_far
        change = earlier + value + (earlier * value if stream.transform == COMPOUNDING else 0.0)
        change = min(max(change, -1e100), 1e100)
    return stream.sign * change + 0.0  # adding zero turns -0.0 into 0.0


@jit
def _turn_clock_back(stream: Stream, time: int) -> None:
    """Go back to this time, since the last one was a stray. What that pushed out of the window returns."""
    if stream.span:
        stream.bar.start = time - time % stream.span
        note_time(stream.bar.clock, stream.bar.start)
    if stream.window.duration:
        readmit(stream.window, stream.measures.sample, stream.bar.start if stream.span else time)
        forget_ranks(stream.window, stream.measures.sample)
        stream.unsettled = True


@inlined
def look_up_factor(stream: Stream, time: int, gap: float, usual_gap: float) -> None:
    """Set the factor by which the time of day multiplies the volatility of a tick at this time."""
    if stream.seasonal:
        season.look_up(stream.season, time, gap, usual_gap)
    stream.factor = stream.season.factor


@inlined
def arrive(stream: Stream, value: float, time: int) -> None:
    """Set the stream's `loss`, `note` and `factor` for this tick. The loss is NaN for a gap, and an opening value."""
    stream.fall_rarity = math.nan
    if math.isnan(value):
        stream.loss = math.nan
        stream.note = columns.SKIPPED
        return
    if NO_TIME < time < stream.clock.last_time:
        _turn_clock_back(stream, time)
    stream.gap = note_time(stream.clock, time)
    if not stream.span:
        look_up_factor(stream, time, stream.gap, stream.clock.usual_gap)
    stream.value_before = stream.last_value
    stream.last_value = value
    stream.loss = loss_since(stream, stream.value_before, 0.0, value)
    stream.ticks += 1
    stream.note = columns.FIRST_VALUE if math.isnan(stream.loss) else columns.TAKEN

    doubt = stream.doubt
    if doubt.ticks_left:
        net = loss_since(stream, doubt.value, doubt.net, value)
        doubt.variance += stream.factor**2
        if bad_prints.is_way_back(stream, net):
            # As if the ticks between had never come. The loss then spans several, so its limits are wider.
            bad_prints.take_back(stream)
            stream.loss = net
            stream.value_before = doubt.value
            stream.note = columns.UNDONE
            if not stream.span:
                stream.factor = math.sqrt(doubt.variance)
        else:
            doubt.net = net
            doubt.ticks_left -= 1


@inlined
def _compare_with_calm(stream: Stream, loss: float, adjusted: float) -> None:
    """Follow the stream's fall and its surge. `adjusted` is the loss's move, free of the time of day."""
    pace = time_per_tick(stream.clock)
    if math.isnan(pace):
        return
    if surge.knows_its_norm(stream.surge):
        fall = stream.fall
        move = falls.softened(min(max(adjusted / stream.surge.deviation, -_WILDEST), _WILDEST))
        if stream.accrues:
            move = falls.less_steady_loss(fall, move, stream.surge.ticks)
        falls.extend(fall, move, loss, stream.gap, pace)
        fall_rarity.learn(stream.highs, fall, stream.gap, pace)
        if falls.has_deepened(fall):
            deviations = fall.loss / fall.worth / stream.surge.deviation
            stream.fall_rarity = fall_rarity.rarity(fall.score, deviations, stream.highs.bar, pace)
    surge.follow(stream.surge, adjusted, pace)


@inlined
def learn(stream: Stream, loss: float, time: int) -> None:
    """Take in a loss that has been compared with its limits."""
    move = loss - stream.drift.centre
    unchanged = loss == 0
    if stream.drifts:
        unchanged = loss == stream.drift.last_loss
        drift.follow(stream.drift, loss)
        if stream.drift.count == 1:
            return
    stream.largest = max(stream.largest, abs(move))
    pace_has_changed = stream.follows_pace and new_pace.has_changed(stream, move)
    adjusted = move / stream.factor
    value = standardise(stream.filter, adjusted, unchanged) if stream.filter.active else adjusted
    if is_stale(stream.filter):
        stream.note = columns.UNCHANGED_RUN
    elif stream.seasonal and stream.note != columns.UNDONE:
        season.learn(stream.season, abs(move), stream.doubt.ticks_left > 0)
    # A pause counts towards the rate of breaches, but a long halt must not wear the limits down.
    if stream.filter.unchanged <= _LONGEST_PAUSE:
        if stream.calibrates:
            calibration.track(stream, loss)
        if stream.watches_surges:
            _compare_with_calm(stream, loss, adjusted)
    if not math.isnan(value):
        admit(stream.window, stream.measures.sample, value, adjusted, time)
    if pace_has_changed:
        new_pace.adapt(stream)
    stream.unsettled = True
