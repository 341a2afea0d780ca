"""A wild move that is undone within a few ticks was a bad print, and is taken back.

It may be real, so it is judged and taken in like any other. But what it changes is first set aside.
"""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import inlined, jit
from monitor.compiled.record_type import assign
from monitor.engine.definitions.state import Stream
from monitor.engine.window.rank_order import forget_ranks

WILD = 10.0  # in volatilities
FEW_TICKS = 5  # how soon the way back must come
FEWEST_MOVES = 5  # for a volatility to judge by
# The way back is one move, from at least this share of the way out to at most that share of it.
LEAST_RETURN = 0.5
MOST_LEFT = 0.2


@jit
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@jit
def _set_aside(stream: Stream, loss: float, value_before: float) -> None:
    """Open a doubt: note the wild move, and all that it is about to change."""
    doubt = stream.doubt
    doubt.ticks_left = FEW_TICKS
    doubt.way_out = loss
    doubt.net = loss
    doubt.variance = stream.factor**2
    doubt.value = value_before
    doubt.largest = stream.largest
    doubt.admitted = stream.window.admitted
    doubt.refit_due = stream.refit.due
    doubt.tuning_due = stream.tuning.due
    assign(doubt.filter, stream.filter)
    assign(doubt.surge, stream.surge)
    assign(doubt.fall, stream.fall)
    for level in stream.levels:
        level.tracked_before = level.tracked
    season = stream.season
    drift = stream.drift
    doubt.recent_size = season.recent_size
    doubt.closure_total = season.closure_total
    doubt.closures = season.closures
    if stream.drifts:
        doubt.centre = drift.centre
        _copy(doubt.averages, drift.averages)
        _copy(doubt.errors, drift.errors)
    if stream.span:
        doubt.tick_volatility = stream.bar.tick_filter.volatility
        doubt.bar_start = stream.bar.start
        doubt.bar_base = stream.bar.base
        doubt.bar_loss = stream.bar.loss
        doubt.bar_worst = stream.bar.worst
        doubt.bar_gravest = stream.bar.gravest


@inlined
def watch(stream: Stream, loss: float, value_before: float) -> None:
    """Open a doubt if the tick's loss is wild. Call this before the loss changes anything."""
    filter = stream.bar.tick_filter if stream.span else stream.filter
    usual = filter.volatility if stream.span else filter.volatility * stream.factor
    is_wild = stream.takes_back and filter.moves >= FEWEST_MOVES and abs(loss) > WILD * usual
    # A far wilder move during a doubt is the likelier bad print.
    if is_wild and (not stream.doubt.ticks_left or abs(loss) > 2 * abs(stream.doubt.way_out)):
        _set_aside(stream, loss, value_before)


@inlined
def is_way_back(stream: Stream, net: float) -> bool:
    """Tell whether a tick undoes the wild move in doubt. `net` is the loss since just before that move."""
    way_out = abs(stream.doubt.way_out)
    return abs(net) <= MOST_LEFT * way_out and abs(stream.doubt.net) >= LEAST_RETURN * way_out


@jit
def take_back(stream: Stream) -> None:
    """Return to where the stream stood before the wild move. What that pushed out of the window stays out."""
    doubt = stream.doubt
    sample = stream.measures.sample
    season = stream.season
    drift = stream.drift
    assign(stream.filter, doubt.filter)
    assign(stream.surge, doubt.surge)
    assign(stream.fall, doubt.fall)
    stream.undone = FEW_TICKS + 1 - doubt.ticks_left
    for level in stream.levels:
        level.tracked = level.tracked_before
    season.recent_size = doubt.recent_size
    season.closure_total = doubt.closure_total
    season.closures = doubt.closures
    if stream.drifts:
        drift.centre = doubt.centre
        drift.last_loss = math.nan
        _copy(drift.averages, doubt.averages)
        _copy(drift.errors, doubt.errors)
    if stream.span:
        stream.bar.tick_filter.volatility = doubt.tick_volatility
        stream.bar.tick_filter.after_outlier = False
        stream.bar.start = doubt.bar_start
        stream.bar.base = doubt.bar_base
        stream.bar.loss = doubt.bar_loss
        stream.bar.worst = doubt.bar_worst
        stream.bar.gravest = doubt.bar_gravest
    # Work on the window that was done meanwhile is done again.
    if stream.refit.due != doubt.refit_due:
        stream.refit.due = 0
    if stream.tuning.due != doubt.tuning_due:
        stream.tuning.due = 0
    sample.n -= min(stream.window.admitted - doubt.admitted, sample.n)
    forget_ranks(stream.window, sample)
    stream.largest = doubt.largest
    stream.unsettled = True
    doubt.ticks_left = 0
