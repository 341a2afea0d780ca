"""Refitting the GARCH filter, and reading the window's losses afresh in the light of the new fit."""

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.engine.garch import Garch, fit_garch, opening_volatility
from monitor.engine.volatility import LARGEST_MOVE, ewma, refilter, set_model
from monitor.estimators.sample import Records

# GARCH usually fits better than EWMA by a few hundredths. Where it is this much worse, the window spans scales
# that its floor cannot, as when a peg breaks, and it would crush the quiet part's losses to nothing.
_MOST_EXCESS_MISFIT = 0.25


def refit(state: Records, losses: Floats, values: Floats, decay: float) -> Floats | None:
    """Updates the state, and returns the window's new values; or None, if nothing is to change."""
    tame = losses[np.abs(values) < LARGEST_MOVE]
    opening = opening_volatility(tame)
    if not opening > 0:
        return None
    last, fallback = Garch(*(float(state[name][0]) for name in Garch._fields)), ewma(decay)

    def trial(model: Garch) -> tuple[float, Records, Floats]:
        copy, standardised = state.copy(), np.empty(len(losses))
        set_model(copy, model)
        copy["volatility"], copy["after_outlier"] = opening, False
        return refilter(copy, losses, standardised), copy, standardised

    # The last good fit serves when a new one fails.
    fitted, plain = trial(fit_garch(tame, None if last == fallback else last) or last), trial(fallback)
    _, state[:], standardised = fitted if fitted[0] <= plain[0] + _MOST_EXCESS_MISFIT else plain
    return standardised
