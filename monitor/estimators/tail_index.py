"""The tail index gamma from the log moments: Hill, bias-reduced Hill and the moment estimator."""

import math

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel
from monitor.estimators import status
from monitor.estimators.log_moments import moment_paths, refresh_moments
from monitor.estimators.sample import HILL, HILL_RB, LevelEstimate, Sample, Tail


@jit
def reduced_bias_index(m1: float, m2: float, rho: float) -> tuple[float, float]:
    """Return the bias-reduced Hill estimate, and its standard deviation times sqrt(k)."""
    gamma = m1 / rho + (1 - 1 / rho) * m2 / (2 * m1)
    return gamma, abs(gamma / rho) * math.sqrt(1 - 2 * rho + 2 * rho * rho)


@jit
def moment_index(m1: float, m2: float) -> tuple[float, float]:
    """Return the moment estimate, and the scale over the threshold. Both are NaN if the top k are all but equal."""
    spread = 1 - m1 * m1 / m2
    if not spread > 1e-6:
        return math.nan, math.nan
    negative_part = 1 - 0.5 / spread
    return m1 + negative_part, m1 * (1 - negative_part)


@jit
def moment_covariance(gamma: float) -> tuple[float, float, float]:
    """Return the index's variance, its covariance with the log scale, and the log scale's variance, each times k."""
    g = gamma
    if g >= 0:
        return 1 + g * g, g - 1, 2 + g * g
    common = (1 - 3 * g) * (1 - 4 * g)
    return (
        (1 - g) ** 2 * (1 - 2 * g) * (1 - g + 6 * g * g) / common,
        (1 - g) ** 2 * (-1 + 4 * g - 12 * g * g) / common,
        (2 + g * (-16 + g * (51 + g * (-69 + g * (50 - 24 * g))))) / ((1 - 2 * g) * common),
    )


@jit
def _index(method: int, m1: float, m2: float, rho: float) -> tuple[float, float]:
    """Return the tail index by one of the methods, and its standard deviation times sqrt(k)."""
    if method == HILL:
        return m1, m1
    if method == HILL_RB:
        return reduced_bias_index(m1, m2, rho)
    gamma = moment_index(m1, m2)[0]
    return gamma, math.sqrt(moment_covariance(gamma)[0])


@jit
def refresh_tail(sample: Sample, tail: Tail, top: Floats) -> None:
    """Bring the threshold, the moments and the index up to date after the top k + 1 have changed."""
    tail.stale = False
    tail.fitted = False
    tail.m1 = math.nan
    tail.m2 = math.nan
    tail.gamma = math.nan
    tail.gamma_sd = math.nan
    tail.gamma_low = math.nan
    tail.gamma_high = math.nan
    k = tail.k
    tail.threshold = top[k] if k else math.nan
    if not tail.threshold > 0:
        tail.status = status.THRESHOLD_NOT_POSITIVE if k else status.TOO_FEW_LOSSES
        tail.summing = False
        return
    refresh_moments(tail, top)
    gamma, deviation = _index(sample.tail_index, tail.m1, tail.m2, tail.rho)
    tail.gamma = gamma
    tail.gamma_sd = deviation / math.sqrt(k)
    if math.isnan(gamma):
        lacks_rho = sample.tail_index == HILL_RB and tail.m1 > 0
        tail.status = status.NO_RHO if lacks_rho else status.TIED_TAIL
    else:
        tail.status = status.TAIL_NOT_HEAVY if gamma < 0 else status.OK

    if sample.tail_index == HILL:
        # k * estimate / gamma has a Gamma(k) law; these are its Wilson-Hilferty quantiles.
        centre = 1 - 1 / (9 * k)
        half = sample.z / (3 * math.sqrt(k))
        tail.gamma_low = gamma / (centre + half) ** 3
        tail.gamma_high = gamma / max(centre - half, 0.0) ** 3
    else:
        tail.gamma_low = max(gamma - sample.z * tail.gamma_sd, 0.0)
        tail.gamma_high = gamma + sample.z * tail.gamma_sd


@jit
def existence(tail: Tail, estimate: LevelEstimate, order: float) -> int:
    """Return the status of a measure that is finite only while `order * gamma < 1`."""
    if order * tail.gamma >= 1:
        return status.TAIL_TOO_HEAVY
    return status.OK if estimate.inside else tail.status


def index_path(positive: Floats, method: int, rho: float) -> Floats:
    """Return an array whose element k is the estimate from the top k. Element 0 is NaN."""
    path = np.empty(len(positive))
    _fill_path(moment_paths(positive), method, float(rho), path)
    return path


@kernel
def _fill_path(moments: Floats, method: int, rho: float, path: Floats) -> None:
    for k in range(len(path)):
        path[k] = _index(method, moments[k, 0], moments[k, 1], rho)[0]
