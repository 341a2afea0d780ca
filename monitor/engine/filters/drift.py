"""A stream's own moving level: that one of several moving averages which has lately erred least."""

import numpy as np

from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import Drift

WEIGHTS = np.array([1.0, 0.5, 0.2, 0.05, 0.01])
_ERRORS_REMEMBERED = 500


@inlined
def follow(drift: Drift, loss: float) -> None:
    """Move each average towards a loss, and take the one that has erred least as the centre."""
    drift.count += 1
    drift.last_loss = loss
    best = 0
    for i in range(len(WEIGHTS)):
        miss = loss - drift.averages[i]
        if drift.count > 1:
            drift.errors[i] += (abs(miss) - drift.errors[i]) / min(drift.count - 1, _ERRORS_REMEMBERED)
        drift.averages[i] += miss * max(WEIGHTS[i], 1 / drift.count)
        if drift.errors[i] < drift.errors[best]:
            best = i
    drift.centre = drift.averages[best]
