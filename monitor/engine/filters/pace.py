"""A stream's clock: how fast its ticks come, and whether its last time is to be believed.

A time that lies too far ahead cannot be told from the end of a closure until the next tick comes. So the last time
is held on trust, and the gap before it counts only once a later time has confirmed it.
"""

import math

from monitor.clock import DAY, NO_TIME
from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions.state import Clock

# To wait for a time that is more gaps ahead than this would cost more ticks than that.
_MOST_GAPS_TO_WAIT = 3
# A first time has no gaps to be judged by.
_LONGEST_WAIT_FOR_A_FIRST_TIME = 7 * DAY
_GAPS_REMEMBERED = 64
# The mean time a tick counts closures, so it needs several weeks, and many ticks.
_LONGEST_SPAN = 56.0 * DAY
_FEWEST_TICKS_IN_SPAN = 500
_LONGEST_CLOSURE = 7.0 * DAY


@inlined
def between(earlier: int, later: int) -> float:
    """Return the nanoseconds from one time to another. It works in halves, since they may not fit an int64."""
    return 2.0 * ((later >> 1) - (earlier >> 1))


@jit
def last_time_was_stray(clock: Clock, time: int, now: int) -> bool:
    """Given a time before the clock's last, tell whether that last one was wrong.

    `now` is the wall clock's time, if the feed is live.
    """
    back = between(time, clock.last_time)
    if clock.previous_time == NO_TIME:
        return back > _LONGEST_WAIT_FOR_A_FIRST_TIME or clock.last_time > now
    if time < clock.previous_time:
        return False
    if clock.usual_gap == 0:
        return back > between(clock.previous_time, time)
    return back > _MOST_GAPS_TO_WAIT * clock.usual_gap


@inlined
def _confirm(clock: Clock, gap: float) -> None:
    """Count a gap towards the usual gap and the pace, now that a later time has borne it out."""
    clock.gaps += 1
    if clock.gaps == 1:
        clock.span_ticks = 1  # the very first time may have been far too early, and nothing would show it
        return
    # A mean of clipped gaps, which closures hardly move.
    clipped = min(gap, 2 * clock.usual_gap) if clock.usual_gap else gap
    clock.usual_gap += (clipped - clock.usual_gap) / min(clock.gaps - 1, _GAPS_REMEMBERED)
    clock.span += min(gap, max(_LONGEST_CLOSURE, 10 * clock.usual_gap))
    if clock.span > _LONGEST_SPAN and clock.span_ticks > _FEWEST_TICKS_IN_SPAN:
        clock.span = clock.span / 2
        clock.span_ticks = clock.span_ticks / 2


@inlined
def note_time(clock: Clock, time: int) -> float:
    """Take a time that has passed screening. Return the gap before it, or 0 if that is unknown."""
    if time == NO_TIME:
        return 0.0
    if time > clock.last_time:
        if clock.previous_time != NO_TIME:
            _confirm(clock, between(clock.previous_time, clock.last_time))
        clock.previous_time = clock.last_time
    elif time < clock.last_time and clock.previous_time == NO_TIME:
        clock.previous_time = time  # only one first time may be a stray, or a series could run backwards
    clock.span_ticks += 1
    has_moved = time != clock.last_time
    clock.last_time = time
    if has_moved and clock.previous_time != NO_TIME:
        return between(clock.previous_time, time)
    return 0.0


@inlined
def restart_pace(clock: Clock, gap: float, count: int) -> None:
    """Forget the old pace, as if the stream had had only so many gaps of this length."""
    clock.usual_gap = gap
    clock.gaps = count
    clock.span = gap * (count - 1)  # the last gap has yet to be confirmed
    clock.span_ticks = count + 1


@inlined
def time_per_tick(clock: Clock) -> float:
    """Return the mean nanoseconds from tick to tick, closures included. It is NaN until it is known."""
    return clock.span / max(clock.span_ticks - 2, 1.0) if clock.span > 0 else math.nan
