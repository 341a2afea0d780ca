"""The Anderson-Darling test of a generalised Pareto fit whose parameters were estimated."""

import functools
import json
import math
from importlib import resources

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import kernel
from monitor.estimators.pareto_fit import fit_pareto


@kernel
def fit_and_test(top: Floats, k: int) -> tuple[float, float]:
    """Return xi and the test's statistic, for the excesses over `top[k]`. Both are NaN if there is no fit."""
    xi, sigma, _ = fit_pareto(top, k, math.nan)
    total = 0.0
    for i in range(k):
        log_survival = -math.log1p(xi * (top[i] - top[k]) / sigma) / xi
        total += (2 * i + 1) * log_survival + (2 * (k - i) - 1) * math.log(-math.expm1(log_survival))
    return xi, -k - total / k


@functools.cache
def _table() -> tuple[Floats, Floats, Floats]:
    """Load the shapes, the logs of the p-values and the statistics that scripts/anderson-darling-table made."""
    table = json.loads(resources.files("monitor.data").joinpath("anderson_darling.json").read_text())
    return np.array(table["xi"]), np.log(table["p"]), np.array(table["statistic"])


def p_value(statistic: float, xi: float) -> float:
    """Interpolate a p-value in the simulated table. A xi beyond its range takes the nearest row."""
    shapes, log_p, statistics = _table()
    row = np.array([np.interp(xi, shapes, column) for column in statistics.T])
    if statistic <= row[-1]:
        return math.exp(np.interp(statistic, row, log_p))
    # The statistic's upper tail is exponential.
    return math.exp(log_p[-1] + (statistic - row[-1]) * (log_p[-1] - log_p[-4]) / (row[-1] - row[-4]))
