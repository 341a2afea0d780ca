"""How many times its norm a stream's risk is.

A limit follows the volatility, so a crisis that builds breaks none. This compares the recent size of moves with
their size over 60 days.
"""

import math

from monitor.clock import DAY, SECOND
from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import Surge

_RECENT_TICKS = 30.0
_RECENT_SPAN = 60.0 * SECOND
_NORM_TICKS = 60.0
_NORM_SPAN = 60.0 * DAY
# A young norm would soon swallow a surge, so above this ratio it moves no faster than one of this age.
_RAISED = 2.0
_YOUNGEST_NORM = 0.25 * DAY
_MOVES_TO_CLIP = 100
_MOVES_TO_START = 250
# The most that one move counts for, in standard deviations.
_LARGEST_MOVE = 20.0
_LARGEST_IN_NORM = 5.0


@inlined
def knows_its_norm(surge: Surge) -> bool:
    return surge.moves >= _MOVES_TO_START and surge.deviation > 0


@inlined
def follow(surge: Surge, move: float, pace: float) -> None:
    """Take in a move that is free of the time of day. `pace` is the time from tick to tick."""
    size = abs(move)
    size_in_norm = size
    if surge.moves >= _MOVES_TO_CLIP:
        size_in_norm = min(size, _LARGEST_IN_NORM * surge.deviation)
        size = min(size, _LARGEST_MOVE * surge.deviation)
    if size > 0:
        surge.moves += 1
    surge.ticks = min(surge.ticks + 1, max(_NORM_SPAN / pace, _NORM_TICKS))
    recent_ticks = min(surge.ticks, max(_RECENT_SPAN / pace, _RECENT_TICKS))
    surge.recent += (size - surge.recent) / recent_ticks
    _follow_norm(surge, size_in_norm, pace)
    if surge.moves >= _MOVES_TO_START:
        surge.ratio = surge.recent / surge.norm


@inlined
def _follow_norm(surge: Surge, size: float, pace: float) -> None:
    """Move the long-run mean size and standard deviation towards a move's size."""
    ticks = surge.ticks
    if surge.ratio > _RAISED:
        ticks = max(ticks, _YOUNGEST_NORM / pace)
    share = 1 / ticks
    surge.norm += share * (size - surge.norm)
    unit = max(surge.deviation, size)  # dividing by it keeps the squares within range
    if unit > 0:
        surge.deviation = unit * math.sqrt((1 - share) * (surge.deviation / unit) ** 2 + share * (size / unit) ** 2)


@inlined
def restart(surge: Surge) -> None:
    """Forget the norm. The next move then takes the place of every mean."""
    surge.ratio = math.nan
    surge.moves = 0
    surge.ticks = 0.0
