"""Bringing what a stream has learnt over to a new pace of its ticks.

With a filter, the window holds losses over their volatility, whose tail is much the same at any pace. So only the
volatility is rescaled, and the limits go on without a gap. With no filter the measures are plain estimates from the
losses as they came, so the stream warms up again.
"""

import math

from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import NEVER, Clock, PaceChange, Stream
from monitor.engine.filters import blend, falls, pace_change, season, surge
from monitor.engine.filters.pace import between, restart_pace
from monitor.engine.window.rank_order import forget_ranks
from monitor.engine.window.sliding import loss_at, ring_place, set_loss
from monitor.estimators import status

_ROOT_MEAN_SQUARE_OVER_MEAN_SIZE = 1.3  # for the moves of prices
_LARGEST_LOSS = 1e100  # as for a tick, so that its square stays far from overflow


@inlined
def _clock_of(stream: Stream) -> Clock:
    return stream.bar.clock if stream.span else stream.clock


@inlined
def has_changed(stream: Stream, move: float) -> bool:
    """Tell whether this tick or bar shows that the pace has changed. Call this before its move changes anything."""
    clock = _clock_of(stream)
    gap = between(clock.previous_time, clock.last_time) if stream.span else stream.gap
    usual_size = stream.filter.volatility
    if not stream.filter.active:
        usual_size = _ROOT_MEAN_SQUARE_OVER_MEAN_SIZE * stream.window.size / max(stream.measures.sample.n, 1)
    has_changed = pace_change.notice(stream.pace_change, clock, gap, move / stream.season.hourly, usual_size)
    return has_changed and stream.note != columns.UNDONE  # a row has one note, and the next tick will do as well


@jit
def _rescale(stream: Stream, change: PaceChange) -> None:
    """Put the filter, and the losses from which it may be fitted again, on the scale of the new pace."""
    window = stream.window
    sample = stream.measures.sample
    older = max(sample.n - change.ticks, 0)
    for age in range(older):
        place = ring_place(window, age)
        loss = loss_at(window, place) * change.ratio
        set_loss(window, place, min(max(loss, -_LARGEST_LOSS), _LARGEST_LOSS))
    if not change.is_faster:
        # The run's moves looked wild, so they would fatten the tail, and they may have upset the fit.
        sample.n = older
        forget_ranks(window, sample)
        if stream.refit.due != NEVER:
            stream.refit.due = 0
    stream.filter.volatility = change.size_before * change.ratio
    stream.filter.floor *= change.ratio
    stream.filter.after_outlier = False
    blend.level_out(stream.filter)


@jit
def _warm_up_again(stream: Stream) -> None:
    window = stream.window
    sample = stream.measures.sample
    sample.n = 0
    window.admitted = 0
    window.recallable = 0
    forget_ranks(window, sample)
    if stream.tuning.due != NEVER:
        stream.tuning.due = 0
    stream.measures.sized_for = -1
    for tail in sample.tails:
        tail.k = 0
        tail.gamma = math.nan
    for estimate in stream.measures.estimates:
        estimate.status = status.WARMING_UP
        estimate.value = math.nan
        estimate.low = math.nan
        estimate.high = math.nan


@jit
def adapt(stream: Stream) -> None:
    """Act on a change of pace, once the tick that showed it has been taken in."""
    change = stream.pace_change
    gap = pace_change.new_gap(change)
    if stream.filter.active:
        _rescale(stream, change)
    else:
        _warm_up_again(stream)
    restart_pace(_clock_of(stream), gap, change.gaps.count)
    season.forget_sizes(stream.season, gap)
    surge.restart(stream.surge)
    falls.end_runs(stream.fall)
    stream.highs.days = 0.0
    stream.fall_rarity = math.nan
    stream.doubt.ticks_left = 0  # what it has set aside is on the old scale
    change.noticed = stream.clock.last_time
    change.lead = 0
    change.unevenness = 0.0
    stream.note = columns.PACE_CHANGED


@jit
def fold_closes(stream: Stream) -> None:
    """Turn a horizon's window of losses from close to close into one of worst points, as live bars have.

    A bar's worst point passes a limit about twice as often as its close does. By the reflection principle, the worst
    point of a random walk has the same law as the size of its whole move, whichever way that went.
    """
    window = stream.window
    sample = stream.measures.sample
    for age in range(sample.n):
        place = ring_place(window, age)
        window.values[place] = abs(window.values[place])
        if stream.filter.active:
            set_loss(window, place, abs(loss_at(window, place)))
    forget_ranks(window, sample)
    stream.unsettled = True
