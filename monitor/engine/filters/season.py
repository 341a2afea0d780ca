"""The time-of-day factor, by which the volatility is multiplied (after Engle & Sokalska 2012).

Each quarter-hour has the mean size of its moves over the recent size of all moves, shrunk towards 1. The first move
after a closure has a factor of its own, which grows with the closure's length. All is learnt from past ticks.
"""

import math

from monitor.clock import DAY, NO_TIME, SECOND
from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import Season

QUARTER_HOURS = 96
SHORTEST_CLOSURE = 1800 * SECOND
GAPS_PER_CLOSURE = 3
SHORTEST_DAILY_GAP = 0.75 * DAY
_QUARTER_HOUR = DAY // QUARTER_HOURS
# A random walk would have 0.5, but less happens while a market is shut.
_CLOSURE_POWER = 0.3
_DAYS_REMEMBERED = 60.0
_PRIOR_DAYS = 1.0
_SIZE_SPAN = 1.0 * DAY
_FEWEST_SIZES = 48.0
_SIZES_TO_START = 20
_LARGEST_SURPRISE = 5.0
_SMALLEST_FACTOR = 0.2


@inlined
def _shrunk(total: float, days: float) -> float:
    """Return a mean that is drawn towards 1 while it rests on few days."""
    return max((total + _PRIOR_DAYS) / (days + _PRIOR_DAYS), _SMALLEST_FACTOR)


@inlined
def look_up(season: Season, time: int, gap: float, usual_gap: float) -> None:
    """Set the factor for a tick at this time."""
    if time == NO_TIME or not 0 < usual_gap < SHORTEST_DAILY_GAP:
        season.quarter = -1
        season.hourly = 1.0
        season.factor = 1.0
        return
    season.quarter = time % DAY // _QUARTER_HOUR
    season.usual_gap = usual_gap
    season.closure = 0.0
    season.hourly = _shrunk(season.totals[season.quarter], season.days[season.quarter])
    season.factor = season.hourly
    if gap >= max(SHORTEST_CLOSURE, GAPS_PER_CLOSURE * usual_gap):
        season.closure = math.pow(gap / usual_gap, _CLOSURE_POWER)
        season.factor = season.closure * _shrunk(season.closure_total, season.closures)


@inlined
def learn(season: Season, size: float, in_doubt: bool) -> None:
    """Learn from the size of the move that was last looked up. One `in_doubt` teaches the quarter-hours nothing."""
    if season.quarter < 0:
        return
    started = season.sizes >= _SIZES_TO_START and season.recent_size > 0
    if started:
        size = min(size, _LARGEST_SURPRISE * season.factor * season.recent_size)
    if season.closure:
        if started:
            kept = 1 - 1 / _DAYS_REMEMBERED
            season.closure_total = kept * season.closure_total + size / (season.closure * season.recent_size)
            season.closures = kept * season.closures + 1
        return
    if started and not in_doubt:
        share = min(season.usual_gap / _QUARTER_HOUR, 1.0)  # of one day's evidence on this quarter-hour
        quarter = season.quarter
        kept = 1 - share / _DAYS_REMEMBERED
        season.totals[quarter] = kept * season.totals[quarter] + share * size / season.recent_size
        season.days[quarter] = kept * season.days[quarter] + share
    season.sizes = min(season.sizes + 1, max(_SIZE_SPAN / season.usual_gap, _FEWEST_SIZES))
    season.recent_size += (size - season.recent_size) / season.sizes


@inlined
def forget_sizes(season: Season, usual_gap: float) -> None:
    """Forget what depends on the pace, now that ticks come this far apart. The shape of the day is kept."""
    season.recent_size = 0.0
    season.sizes = 0.0
    season.closure_total = 0.0
    season.closures = 0.0
    if usual_gap >= SHORTEST_DAILY_GAP:
        season.hourly = 1.0
