"""A wild move that is undone within a few ticks was a bad print, and is taken back.

It may be real, so it is judged and taken in like any other. But what it changes is first set aside.
"""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import inlined, jit
from monitor.compiled.record_type import assign
from monitor.engine.definitions.state import Stream
from monitor.engine.window.rank_order import forget_ranks

WILD, FEW_TICKS = 10.0, 5  # in volatilities; and how soon the way back must come
FEWEST_MOVES = 5  # for a volatility to judge by
# The way back is one move, from at least this share of the way out to at most that share of it.
LEAST_RETURN, MOST_LEFT = 0.5, 0.2


@jit
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@jit
def _set_aside(stream: Stream, loss: float, value_before: float) -> None:
    doubt = stream.doubt
    doubt.ticks_left, doubt.way_out, doubt.net, doubt.variance = FEW_TICKS, loss, loss, stream.factor**2
    doubt.value, doubt.largest, doubt.admitted = value_before, stream.largest, stream.window.admitted
    doubt.refit_due, doubt.tuning_due = stream.refit.due, stream.tuning.due
    assign(doubt.filter, stream.filter)
    assign(doubt.surge, stream.surge)
    for level in stream.levels:
        level.tracked_before = level.tracked
    season, drift = stream.season, stream.drift
    doubt.recent_size, doubt.closure_total, doubt.closures = season.recent_size, season.closure_total, season.closures
    if stream.drifts:
        doubt.centre = drift.centre
        _copy(doubt.averages, drift.averages)
        _copy(doubt.errors, drift.errors)
    if stream.span:
        doubt.tick_volatility = stream.bar.tick_filter.volatility
        doubt.bar_start, doubt.bar_base = stream.bar.start, stream.bar.base
        doubt.bar_loss, doubt.bar_worst, doubt.bar_gravest = stream.bar.loss, stream.bar.worst, stream.bar.gravest


@inlined
def watch(stream: Stream, loss: float, value_before: float) -> None:
    """Call this before the tick's loss changes anything."""
    filter = stream.bar.tick_filter if stream.span else stream.filter
    usual = filter.volatility if stream.span else filter.volatility * stream.factor
    is_wild = stream.takes_back and filter.moves >= FEWEST_MOVES and abs(loss) > WILD * usual
    # A far wilder move during a doubt is the likelier bad print.
    if is_wild and (not stream.doubt.ticks_left or abs(loss) > 2 * abs(stream.doubt.way_out)):
        _set_aside(stream, loss, value_before)


@inlined
def is_way_back(stream: Stream, net: float) -> bool:
    """`net` is the loss since just before the wild move."""
    way_out = abs(stream.doubt.way_out)
    return abs(net) <= MOST_LEFT * way_out and abs(stream.doubt.net) >= LEAST_RETURN * way_out


@jit
def take_back(stream: Stream) -> None:
    """Return to where the stream stood before the wild move. What that pushed out of the window stays out."""
    doubt, sample, season, drift = stream.doubt, stream.measures.sample, stream.season, stream.drift
    assign(stream.filter, doubt.filter)
    assign(stream.surge, doubt.surge)
    stream.undone = FEW_TICKS + 1 - doubt.ticks_left
    for level in stream.levels:
        level.tracked = level.tracked_before
    season.recent_size, season.closure_total, season.closures = doubt.recent_size, doubt.closure_total, doubt.closures
    if stream.drifts:
        drift.centre, drift.last_loss = doubt.centre, math.nan
        _copy(drift.averages, doubt.averages)
        _copy(drift.errors, doubt.errors)
    if stream.span:
        stream.bar.tick_filter.volatility, stream.bar.tick_filter.after_outlier = doubt.tick_volatility, False
        stream.bar.start, stream.bar.base = doubt.bar_start, doubt.bar_base
        stream.bar.loss, stream.bar.worst, stream.bar.gravest = doubt.bar_loss, doubt.bar_worst, doubt.bar_gravest
    # Work on the window that was done meanwhile is done again.
    if stream.refit.due != doubt.refit_due:
        stream.refit.due = 0
    if stream.tuning.due != doubt.tuning_due:
        stream.tuning.due = 0
    sample.n -= min(stream.window.admitted - doubt.admitted, sample.n)
    forget_ranks(stream.window, sample)
    stream.largest, stream.unsettled, doubt.ticks_left = doubt.largest, True, 0
