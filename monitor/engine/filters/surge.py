"""How many times its norm a stream's risk is.

A limit follows the volatility, so a crisis that builds breaks none. This compares the recent size of moves with
their size over 60 days. On a dense feed a steady slide hides among the moves, so their recent sum counts too.
"""

import math

from monitor.clock import DAY, SECOND
from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import Surge

_RECENT_TICKS, _RECENT_SPAN = 30.0, 60.0 * SECOND
_NORM_TICKS, _NORM_SPAN = 60.0, 60.0 * DAY
# A young norm would soon swallow a surge, so above this ratio it moves no faster than one of this age.
_RAISED, _YOUNGEST_NORM = 2.0, 0.25 * DAY
_MOVES_TO_CLIP, _MOVES_TO_START = 100, 250
_LARGEST_MOVE, _LARGEST_IN_NORM = 20.0, 5.0  # in standard deviations
_SLIDE_SPAN = 300.0 * SECOND
_DEVIATIONS_A_NORM = 2.5  # so that slides pass 5 more seldom than sizes do


@inlined
def follow(surge: Surge, move: float, pace: float) -> None:
    """`move` is free of the time of day. `pace` is the time a tick, or NaN."""
    if math.isnan(pace):
        return
    size = counted = abs(move)
    if surge.moves >= _MOVES_TO_CLIP:
        size, counted = min(size, _LARGEST_MOVE * surge.deviation), min(size, _LARGEST_IN_NORM * surge.deviation)
    surge.moves += size > 0
    surge.ticks = min(surge.ticks + 1, max(_NORM_SPAN / pace, _NORM_TICKS))
    surge.recent += (size - surge.recent) / min(surge.ticks, max(_RECENT_SPAN / pace, _RECENT_TICKS))

    share = 1 / (max(surge.ticks, _YOUNGEST_NORM / pace) if surge.ratio > _RAISED else surge.ticks)
    surge.norm += share * (counted - surge.norm)
    unit = max(surge.deviation, counted)  # dividing by it keeps the squares within range
    if unit > 0:
        surge.deviation = unit * math.sqrt((1 - share) * (surge.deviation / unit) ** 2 + share * (counted / unit) ** 2)

    kept = _SLIDE_SPAN / (_SLIDE_SPAN + surge.gap)
    surge.slide = kept * surge.slide + math.copysign(size, move)
    surge.slide_ticks = kept * kept * surge.slide_ticks + 1
    if surge.moves >= _MOVES_TO_START:
        surge.ratio = surge.recent / surge.norm
        if surge.watches_slides:
            usual = _DEVIATIONS_A_NORM * surge.deviation * math.sqrt(max(surge.slide_ticks, _RECENT_TICKS))
            surge.ratio = max(surge.ratio, abs(surge.slide) / usual)
