"""The second-order parameter rho (Fraga Alves, Gomes & de Haan), from the positive losses in falling order."""

import math

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import allocating, jit
from monitor.compiled.sorting import sort_largest
from monitor.estimators.log_moments import fill_moment_paths
from monitor.estimators.sample import FIXED_RHO, GIVEN_RHO, Tail

_GRID_STEP = 100


@jit
def _rho(moments: Floats, m: int, tau: float) -> float:
    """Return the estimate from the top m, whose log moments are in row m."""
    # Dividing the three statistics by the second keeps the ratio and spares a power.
    middle = math.sqrt(moments[m, 1] / 2)
    first = math.log(moments[m, 0] / middle)
    third = math.log(moments[m, 2] / (6 * middle**3)) / 3
    ratio = -first / third if tau == 0 else -math.expm1(tau * first) / math.expm1(tau * third)
    return -abs(3 * (ratio - 1) / (ratio - 3))


@jit
def _if_usable(rho: float) -> float:
    return rho if -math.inf < rho < 0 else math.nan


@allocating
def fixed_rho(positive: Floats, tau: float, m: int) -> float:
    """Return the estimate from the top m, or NaN if there is none."""
    if m < 2:
        return math.nan
    moments = np.empty((m + 1, 3))
    fill_moment_paths(positive[: m + 1], moments)
    return _if_usable(_rho(moments, m, tau))


@jit
def _longest_run(moments: Floats) -> tuple[int, int, float]:
    """Find the longest run of estimates that agree to a tenth. Return its first and last m, and its tau."""
    last = len(moments) - 1
    best_first = last
    best_last = last
    best_tau = 0.0
    longest = -1
    for quarters in range(-6, 7):
        tau = quarters / 4
        first = 0
        previous = math.nan
        for point in range(_GRID_STEP, last + _GRID_STEP, _GRID_STEP):
            m = min(point, last)
            tenths = np.rint(10 * _rho(moments, m, tau))
            if tenths != previous:
                first = m
                previous = tenths
            if m - first > longest and math.isfinite(tenths):
                longest = m - first
                best_first = first
                best_last = m
                best_tau = tau
    return best_first, best_last, best_tau


@allocating
def _adaptive_rho(positive: Floats) -> float:
    """Return the median over the longest run of equal estimates (Troop, Godin & Yu, B.1), or NaN if there is none."""
    if len(positive) <= _GRID_STEP:
        return math.nan
    moments = np.empty((len(positive), 3))
    fill_moment_paths(positive, moments)
    first, last, tau = _longest_run(moments)
    count = last - first + 1
    sizes = np.empty(count)
    for i in range(count):
        rho = _rho(moments, first + i, tau)
        sizes[i] = -math.inf if math.isnan(rho) else -rho
    sort_largest(sizes, count // 2 + 1)
    return _if_usable(-(sizes[(count - 1) // 2] + sizes[count // 2]) / 2)


@jit
def rho_by_rule(tail: Tail, positive: Floats) -> float:
    if tail.rho_rule == GIVEN_RHO:
        return tail.given_rho
    if tail.rho_rule == FIXED_RHO:
        n = len(positive)
        return fixed_rho(positive, tail.tau, min(math.ceil(math.pow(n, 0.975)), n - 1))
    return _adaptive_rho(positive)
