"""A horizon's bars. A bar's loss is the worst point within it, from the last bar's close.

So a bar's limit can be checked on each tick, and still breaks as often as promised (Boudoukh, Richardson, Stanton &
Whitelaw 2004). A bar closes when a later bar's tick comes, and bars with no tick count for nothing.
"""

import math

from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions.state import CHANGE, LOG_CHANGE, Bar, Stream
from monitor.engine.filters.pace import note_time
from monitor.engine.filters.volatility import standardise
from monitor.engine.loop import bad_prints
from monitor.engine.loop.intake import look_up_factor, loss_since
from monitor.engine.loop.new_pace import fold_closes

# A history of closes has one tick in nearly every bar. The first bar with this many shows that live ticks have begun.
_TICKS_OF_A_LIVE_BAR = 5
_LEAST_SHARE_OF_LONE_TICKS = 0.9


@inlined
def _is_open(bar: Bar) -> bool:
    return bar.worst > -math.inf


@inlined
def is_closed_by(stream: Stream, time: int) -> bool:
    """Tell whether a bar is open, and a tick at this time belongs to another."""
    return _is_open(stream.bar) and time - time % stream.span != stream.bar.start


@inlined
def close_bar(stream: Stream) -> int:
    """Close the open bar, and return the time at which it ends."""
    stream.bar.count += 1
    if stream.bar.ticks == 1:
        stream.bar.lone_ticks += 1
    stream.bar.worst = -math.inf
    return stream.bar.start + stream.span


@jit
def extend(stream: Stream, time: int) -> None:
    """Add the tick that has arrived to the open bar, or open one with it."""
    bar = stream.bar
    start = time - time % stream.span
    if bar.worst == -math.inf:
        bar.start = start
        bar.base = stream.value_before
        bar.loss = 0.0
        bar.gravest = -1
        bar.ticks = 0
        gap = note_time(bar.clock, start)
        look_up_factor(stream, start, gap, bar.clock.usual_gap)
    bad_prints.watch(stream, stream.loss, stream.value_before)
    standardise(bar.tick_filter, stream.loss, stream.loss == 0)
    # A return's own value will not do on the way back from a bad print, where the loss spans several ticks.
    own = stream.last_value if stream.transform in (CHANGE, LOG_CHANGE) else stream.sign * stream.loss
    bar.loss = loss_since(stream, bar.base, bar.loss, own)
    bar.worst = max(bar.worst, bar.loss)
    bar.ticks += 1
    if bar.ticks == _TICKS_OF_A_LIVE_BAR:
        if stream.follows_pace and bar.lone_ticks > _LEAST_SHARE_OF_LONE_TICKS * bar.count:
            fold_closes(stream)
        bar.lone_ticks = 0
