"""The volatility filter, hardened against stale prices and wild ones. EWMA is the GARCH with no floor."""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel
from monitor.engine.garch import Garch
from monitor.estimators.sample import Record, Records

SEED_MOVES = 20
# A longer run of zeros is a halted market or a dead feed, and says nothing about volatility or the tail.
LONGEST_LIVE_RUN = 10
# No one move counts for more than this many volatilities, in the window or, unless repeated, in the filter.
LARGEST_MOVE = 25.0
_SMALLEST_VOLATILITY = 1e-290


def ewma(decay: float) -> Garch:
    return Garch(0.0, 1 - decay, 1 - decay, decay)


def set_model(state: Record, model: Garch) -> None:
    for name, value in zip(Garch._fields, model, strict=True):
        state[name] = value


@jit
def is_stale(state: Record) -> bool:
    return bool(state.unchanged > LONGEST_LIVE_RUN)


@jit
def _step(state: Record, loss: float, floor: float, weight: float, persistence: float) -> float:
    """The loss over the volatility known before it. Moves the volatility on."""
    before = float(state.volatility)
    most = LARGEST_MOVE * before
    outlier = before > 0 and abs(loss) > most
    # A lone wild value would blind the monitor for years; two in a row mean that the old volatility is wrong.
    move = most if outlier and not state.after_outlier else abs(loss)
    if loss != 0:
        state.after_outlier = outlier
    size = max(floor, move, before, _SMALLEST_VOLATILITY)  # dividing by it keeps the squares within range
    variance = (floor / size) ** 2 + weight * (move / size) ** 2 + persistence * (before / size) ** 2
    state.volatility = max(size * math.sqrt(variance), _SMALLEST_VOLATILITY)
    return math.copysign(LARGEST_MOVE, loss) if outlier else loss / before


@jit
def _model_step(state: Record, loss: float) -> float:
    if state.after_outlier and abs(loss) > LARGEST_MOVE * state.volatility:
        # A model fitted to the old scale might never follow; EWMA will, until the next fit.
        state.floor, state.persistence = 0.0, state.decay
        state.after_loss = state.after_gain = 1 - state.decay
    return _step(state, loss, state.floor, state.after_loss if loss > 0 else state.after_gain, state.persistence)


@jit
def standardise(state: Record, loss: float) -> float:
    """What enters the window for this loss, or NaN if nothing does."""
    state.unchanged = state.unchanged + 1 if loss == 0 else 0
    seeded = state.moves >= SEED_MOVES
    if loss == 0 and (is_stale(state) or not seeded):
        return math.nan
    state.moves += loss != 0
    if seeded:
        return _model_step(state, loss)
    _step(state, loss, 0.0, 1 / state.moves, 1 - 1 / state.moves)  # the root mean square so far
    return math.nan


@kernel
def refilter(states: Records, losses: Floats, values: Floats) -> float:
    """Run the state's model over old losses, filling in their values. Returns how badly it fits them."""
    state, misfit = states[0], 0.0
    for i in range(len(losses)):
        misfit += 2 * math.log(state.volatility)
        values[i] = _model_step(state, losses[i])
        misfit += min(values[i] ** 2, 100.0)  # so that no single crash decides between models
    return misfit / len(losses)
