"""The EWMA volatility filter, hardened against stale prices and wild ones."""

import math

from monitor.estimators.compiler import jit
from monitor.estimators.records import Record

SEED_MOVES = 20
# A longer run of zeros is a halted market or a dead feed, and says nothing about volatility or the tail.
LONGEST_LIVE_RUN = 10
# No one move counts for more than this many volatilities, in the window or, unless repeated, in the filter.
LARGEST_MOVE = 25.0
_SMALLEST_VOLATILITY = 1e-290


@jit
def is_stale(state: Record) -> bool:
    return bool(state.unchanged > LONGEST_LIVE_RUN)


@jit
def standardise(state: Record, loss: float) -> float:
    """The loss over the volatility known before it; NaN if it is not to enter the window. Moves the filter on."""
    state.unchanged = state.unchanged + 1 if loss == 0 else 0
    seeded = state.moves >= SEED_MOVES
    if loss == 0 and (is_stale(state) or not seeded):
        return math.nan
    before = float(state.volatility)
    most = LARGEST_MOVE * before
    outlier = state.moves > 0 and abs(loss) > most
    # A lone wild value would blind the monitor for years; two in a row mean that the old volatility is wrong.
    move = most if outlier and not state.after_outlier else abs(loss)
    if loss != 0:
        state.moves += 1
        state.after_outlier = outlier
    weight = 1 - state.decay if seeded else 1 / state.moves
    state.volatility = max(math.hypot(math.sqrt(1 - weight) * before, math.sqrt(weight) * move), _SMALLEST_VOLATILITY)
    if not seeded:
        return math.nan
    return math.copysign(LARGEST_MOVE, loss) if outlier else loss / before
