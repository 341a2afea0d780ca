"""The volatility filter, hardened against stale prices and wild ones.

It runs one of three models. EWMA is the GARCH with no floor, and the blend is in `blend.py`.
"""

import math

from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions.state import Filter
from monitor.engine.filters import blend

SEED_MOVES = 20
# A longer run of zeros is a halted market or a dead feed, and says nothing about volatility or the tail.
LONGEST_LIVE_RUN = 10
# No one move counts for more than this many volatilities, in the window or, unless repeated, in the filter.
LARGEST_MOVE = 25.0
_LARGEST_BELIEVED = 1e100  # volatilities; far from overflow
_SMALLEST_VOLATILITY = 1e-290
_SMALLEST_SAFE_VARIANCE = 1e-280


@inlined
def use_ewma(filter: Filter) -> None:
    filter.floor = 0.0
    filter.persistence = filter.decay
    filter.after_loss = 1 - filter.decay
    filter.after_gain = 1 - filter.decay


@inlined
def is_stale(filter: Filter) -> bool:
    return filter.unchanged > LONGEST_LIVE_RUN


@jit
def _tiny_volatility(floor: float, weight: float, move: float, persistence: float, before: float) -> float:
    """Return the next volatility where the numbers are so small that their squares would vanish."""
    size = max(floor, move, before, _SMALLEST_VOLATILITY)  # dividing by it keeps the squares within range
    variance = (floor / size) ** 2 + weight * (move / size) ** 2 + persistence * (before / size) ** 2
    return max(size * math.sqrt(variance), _SMALLEST_VOLATILITY)


@inlined
def _step(filter: Filter, loss: float, floor: float, weight: float, persistence: float) -> float:
    """Return the loss over the volatility that was known before it, and move the volatility on."""
    before = filter.volatility
    move = abs(loss)
    value = loss / filter.volatility
    if move > LARGEST_MOVE * before > 0:
        # A lone wild value would blind the monitor for years; two in a row mean that the old volatility is wrong.
        if not filter.after_outlier:
            move = LARGEST_MOVE * before
        filter.after_outlier = True
        value = math.copysign(LARGEST_MOVE, loss)
    elif filter.after_outlier and loss != 0:
        filter.after_outlier = False
    variance = floor * floor + weight * move * move + persistence * before * before
    if variance > _SMALLEST_SAFE_VARIANCE:
        filter.volatility = math.sqrt(variance)
    else:
        filter.volatility = _tiny_volatility(floor, weight, move, persistence, before)
    return value


@inlined
def model_step(filter: Filter, loss: float) -> float:
    """Take a step with the filter's own model, and return the standardised loss."""
    if filter.after_outlier and abs(loss) > LARGEST_MOVE * filter.volatility:
        use_ewma(filter)  # a model fitted to the old scale might never follow; EWMA will, until the next fit
    # One of the two terms is zero. A branch on the sign of a loss would be mispredicted half the time.
    weight = filter.after_loss * int(loss > 0) + filter.after_gain * int(loss <= 0)
    return _step(filter, loss, filter.floor, weight, filter.persistence)


@inlined
def _blend_step(filter: Filter, loss: float) -> float:
    """Take a step with the blend, and return the standardised loss."""
    value = min(max(loss / filter.volatility, -LARGEST_MOVE), LARGEST_MOVE)
    is_outlier = abs(value) == LARGEST_MOVE
    believed = value
    if is_outlier and filter.after_outlier:  # as in `_step`
        believed = min(max(loss / filter.volatility, -_LARGEST_BELIEVED), _LARGEST_BELIEVED)
    if loss != 0:
        filter.after_outlier = is_outlier
    filter.volatility = max(filter.volatility * blend.take(filter, believed), _SMALLEST_VOLATILITY)
    return value


@inlined
def standardise(filter: Filter, loss: float, unchanged: bool) -> float:
    """Take in a loss, and return what enters the window for it, or NaN if nothing does."""
    filter.unchanged = filter.unchanged + 1 if unchanged else 0
    seeded = filter.moves >= SEED_MOVES
    if unchanged and (is_stale(filter) or not seeded):
        return math.nan
    if not unchanged:
        filter.moves += 1
    if seeded:
        return _blend_step(filter, loss) if filter.blends else model_step(filter, loss)
    _step(filter, loss, 0.0, 1 / filter.moves, 1 - 1 / filter.moves)  # the root mean square so far
    return math.nan
