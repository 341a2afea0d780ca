"""The second-order parameter rho (Fraga Alves, Gomes & de Haan), from the positive losses."""

import math

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel
from monitor.estimators.log_moments import moment_paths

_GRID_STEP = 100


@jit
def _rho(moments: Floats, m: int, tau: float) -> float:
    # Dividing the three statistics by the second keeps the ratio and spares a power.
    middle = math.sqrt(moments[m, 1] / 2)
    first, third = math.log(moments[m, 0] / middle), math.log(moments[m, 2] / (6 * middle**3)) / 3
    ratio = -first / third if tau == 0 else -math.expm1(tau * first) / math.expm1(tau * third)
    return -abs(3 * (ratio - 1) / (ratio - 3))


@kernel
def _fill(moments: Floats, first: int, tau: float, estimates: Floats) -> None:
    for i in range(len(estimates)):
        estimates[i] = _rho(moments, first + i, tau)


def _median_over(moments: Floats, first: int, last: int, tau: float) -> float:
    estimates = np.empty(last - first + 1)
    _fill(moments, first, float(tau), estimates)
    estimates.sort()
    rho = float(estimates[(len(estimates) - 1) // 2] + estimates[len(estimates) // 2]) / 2
    return rho if -math.inf < rho < 0 else math.nan


def fixed_rho(positive: Floats, tau: float, m: int | None = None) -> float:
    """The estimate from the top m, by default `ceil(n ** 0.975)`. NaN if there is none."""
    n = len(positive)
    m = min(math.ceil(n**0.975), n - 1) if m is None else m
    return _median_over(moment_paths(positive), m, m, tau) if m >= 2 else math.nan


def adaptive_rho(positive: Floats) -> float:
    """The median over the longest run of equal estimates (Troop, Godin & Yu, B.1). NaN if there is none."""
    if len(positive) <= _GRID_STEP:
        return math.nan
    moments = moment_paths(positive)
    return _median_over(moments, *_longest_run(moments))


@kernel
def _longest_run(moments: Floats) -> tuple[int, int, float]:
    last = len(moments) - 1
    best_first, best_last, best_tau = last, last, 0.0
    longest = -1
    for quarters in range(-6, 7):
        tau, first, previous = quarters / 4, 0, math.nan
        for point in range(_GRID_STEP, last + _GRID_STEP, _GRID_STEP):
            m = min(point, last)
            tenths = np.rint(10 * _rho(moments, m, tau))
            if tenths != previous:
                first, previous = m, tenths
            if m - first > longest and math.isfinite(tenths):
                longest, best_first, best_last, best_tau = m - first, first, m, tau
    return best_first, best_last, best_tau
