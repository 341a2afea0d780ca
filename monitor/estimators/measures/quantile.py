"""Value at risk: Weissman's extrapolation, and its bias-reduced form (de Haan, Mercadier & Zhou 2016)."""

import math

from monitor.compiled.compiler import jit
from monitor.estimators import status
from monitor.estimators.intervals import (
    quantile_range,
    set_around_model,
    set_symmetric,
    set_weissman_interval,
)
from monitor.estimators.measure import RHO, Measure, choice
from monitor.estimators.sample import NO_INTERVAL, PAPER_INTERVAL, Estimator, LevelEstimate, Tail
from monitor.estimators.tail_index import reduced_bias_index

_WEISSMAN = 0


@jit
def weissman(threshold: float, s: float, gamma: float) -> float:
    """Extrapolate anything that scales like a quantile. With nowhere to go, gamma is not needed."""
    return threshold if s == 1 else threshold * math.pow(s, gamma)


@jit
def tail_probability(tail: Tail, n: int, loss: float) -> float:
    """Return the chance of a loss above the threshold, by inverting `weissman`. It is NaN if the tail is light."""
    if not tail.gamma > 0:
        return math.nan
    return max(tail.k / n * math.pow(loss / tail.threshold, -1 / tail.gamma), 1e-300)


@jit
def set_sample_quantile(estimator: Estimator, estimate: LevelEstimate) -> None:
    estimate.value = estimator.sample.top[estimate.rank]
    estimate.status = status.OK
    if estimator.sample.interval != NO_INTERVAL:
        estimate.low, estimate.high = quantile_range(estimator, estimate.rank)


@jit
def _set_weissman(estimator: Estimator, estimate: LevelEstimate) -> None:
    tail = estimator.tail
    u = tail.threshold
    estimate.value = weissman(u, estimate.s, tail.gamma)
    estimate.status = tail.status
    if estimator.sample.interval != NO_INTERVAL:
        model = weissman(u, estimate.s, tail.gamma_low), estimate.value, weissman(u, estimate.s, tail.gamma_high)
        set_weissman_interval(estimator, estimate, model)


@jit
def _set_bias_reduced(estimator: Estimator, estimate: LevelEstimate, rho: float) -> None:
    tail = estimator.tail
    z = estimator.sample.z
    log_s = math.log(estimate.s)
    gamma, deviation = reduced_bias_index(tail.m1, tail.m2, rho)
    bias = (tail.m2 - 2 * tail.m1**2) / (2 * tail.m1)
    lever = -(((1 - rho) / rho) ** 2) * math.expm1(rho * log_s)
    estimate.value = weissman(tail.threshold, estimate.s, gamma) * (1 - bias * lever)
    estimate.gamma = gamma
    estimate.gamma_sd = deviation / math.sqrt(tail.k)
    if not tail.threshold > 0:
        estimate.status = status.THRESHOLD_NOT_POSITIVE
    elif math.isnan(gamma):
        estimate.status = status.NO_RHO if tail.m1 > 0 else status.TIED_TAIL
    elif gamma < 0:
        estimate.status = status.TAIL_NOT_HEAVY
    else:
        estimate.status = status.OK if estimate.value >= tail.threshold else status.UNSTABLE_CORRECTION

    if estimator.sample.interval == PAPER_INTERVAL:
        set_symmetric(estimate, estimate.value * z * deviation / math.sqrt(tail.k) * log_s)
    elif estimator.sample.interval != NO_INTERVAL:
        # The threshold, M_1 and the bias term are uncorrelated, each with variance gamma**2 / k in logs.
        weight = math.sqrt(1 + log_s**2 + ((1 - 1 / rho) * log_s - lever) ** 2)
        noise = z * max(gamma, tail.m1) * weight / math.sqrt(tail.k)
        set_around_model(estimate, (estimate.value, estimate.value, estimate.value), noise, noise)


def _var(estimator: Estimator) -> None:
    method = estimator.constants[0]
    rho = estimator.constants[1]
    for estimate in estimator.estimates:
        if estimate.inside:
            set_sample_quantile(estimator, estimate)
        elif method == _WEISSMAN:
            _set_weissman(estimator, estimate)
        else:
            _set_bias_reduced(estimator, estimate, estimator.tail.rho if math.isnan(rho) else rho)


MEASURES = (
    Measure(
        "var",
        _var,
        {"method": choice("weissman", "bias_reduced"), "rho": RHO},
        is_quantile=True,
        uses_rho=lambda given: given["method"] == "bias_reduced" and given["rho"] == "auto",
        check=lambda given: (
            "rho needs method=bias_reduced" if given["method"] == "weissman" and given["rho"] != "auto" else None
        ),
    ),
)
