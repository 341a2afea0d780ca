"""Peaks over threshold: VaR and CVaR of the generalised Pareto fit (Troop, Godin & Yu 2021)."""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel
from monitor.estimators import status
from monitor.estimators.intervals import set_around_model, set_symmetric
from monitor.estimators.measure import RHO, Measure, choice
from monitor.estimators.measures.quantile import set_sample_quantile
from monitor.estimators.measures.tail_moments import set_cvar, top_mean
from monitor.estimators.pareto_fit import ensure_fitted
from monitor.estimators.sample import NO_INTERVAL, PAPER_INTERVAL, POT_TAIL, Estimator, LevelEstimate, Tail

_GUARDED, _BPOT, _UNGUARDED = range(3)
_SUSPECT_SHAPE = 0.5
_ALL_BUT_EQUAL = 0.01


@jit
def _excess(xi: float, log_s: float, averaged: bool) -> float:
    """Return how far VaR, or CVaR if `averaged`, lies above the threshold, in units of sigma."""
    quantile = math.expm1(xi * log_s) / xi if xi != 0 else log_s
    if not averaged:
        return quantile
    return (1 + quantile) / (1 - xi) if xi < 1 else math.inf


@jit
def _corrected(tail: Tail, rho: float, log_s: float) -> tuple[float, float, float, float]:
    """Return the bias-corrected CVaR (UPOT), the corrected xi and sigma, and the second-order term A."""
    xi0 = tail.xi
    a = (xi0 + rho) * (1 - rho) ** 2 * (tail.m2 - 2 * tail.m1**2) / (2 * xi0 * rho * tail.m1)
    w = (1 - rho) * (1 + xi0 - rho)
    xi = xi0 - a * (xi0 + 1) / w
    sigma = tail.sigma * (1 + a * rho / w)
    # The paper's K (eq. 9) is this difference quotient, which has no special cases.
    excess = _excess(xi, log_s, True)
    approximation_error = a * (excess - _excess(xi + rho, log_s, True)) / rho
    return tail.threshold + sigma * (excess - approximation_error), xi, sigma, a


@jit
def _shape_interval(xi: float, k: int, z: float) -> tuple[float, float]:
    """Return the confidence interval of the fit's shape. It is symmetric in log(1 + xi), whose variance is 1 / k."""
    spread = max(1 + xi, 0.5)  # below xi = -1/2 the fit is not asymptotically normal
    factor = math.exp(z / math.sqrt(k))
    return xi + spread * (1 / factor - 1), xi + spread * (factor - 1)


@kernel
def shape_interval(xi: float, k: int, z: float) -> tuple[float, float]:
    return _shape_interval(xi, k, z)


@jit
def _set_interval(estimator: Estimator, estimate: LevelEstimate, xi: float, sigma: float, averaged: bool) -> None:
    tail = estimator.tail
    log_s = math.log(estimate.s)
    reach = estimator.sample.z / math.sqrt(tail.k)
    if estimator.sample.interval == PAPER_INTERVAL:
        h = _excess(xi, log_s, averaged)
        slope = (_excess(xi + 1e-5, log_s, averaged) - _excess(xi - 1e-5, log_s, averaged)) / 2e-5
        set_symmetric(estimate, reach * sigma * math.sqrt(((1 + xi) * slope - h) ** 2 + ((1 + xi) * h) ** 2 + 1))
        return
    # The correction adds noise that the fit's own interval does not know of, so that interval is the frame.
    # Moving xi with sigma * (1 + xi) held leaves the rest of the fit's noise independent of it.
    xi = tail.xi
    sigma = tail.sigma
    u = tail.threshold
    low_xi, high_xi = _shape_interval(xi, tail.k, estimator.sample.z)
    factor = math.exp(reach)
    excess = sigma * _excess(xi, log_s, averaged)
    lowest = sigma * factor * _excess(low_xi, log_s, averaged)
    highest = sigma / factor * _excess(high_xi, log_s, averaged)
    # Near the threshold the two moves cancel, and what is left may point either way.
    model = u + min(lowest, highest, excess), u + excess, u + max(lowest, highest, excess)
    scale_noise = excess * math.sqrt(max(1 + 2 * xi, 0.25))
    threshold_noise = sigma * math.pow(estimate.s, xi)
    noise = reach * math.hypot(scale_noise, threshold_noise) / (u + excess)
    set_around_model(estimate, model, noise, noise)


@jit
def _is_piled_up(top: Floats, k: int) -> bool:
    """Tell whether a good part of the tail all but equals the threshold, as one-tick moves of a coarse price do.

    The fit takes those for a tiny scale, and all the others for a huge shape.
    """
    near = top[k - 1 - k // 6] - top[k]
    return bool(near <= _ALL_BUT_EQUAL * min(top[k], top_mean(top, k) - top[k]))


@jit
def _fit_status(estimator: Estimator) -> int:
    """Fit the tail if that has not been done, and return whether the fit can be used, as a status."""
    tail = estimator.tail
    if not tail.threshold > 0:
        return status.THRESHOLD_NOT_POSITIVE
    ensure_fitted(tail, estimator.sample.top)
    if math.isnan(tail.xi):
        return status.NO_FIT
    if tail.xi > _SUSPECT_SHAPE and _is_piled_up(estimator.sample.top, tail.k):
        return status.TIED_TAIL
    return status.OK


def _var_pot(estimator: Estimator) -> None:
    tail = estimator.tail
    for estimate in estimator.estimates:
        if estimate.inside:
            set_sample_quantile(estimator, estimate)
            continue
        estimate.status = _fit_status(estimator)
        estimate.gamma = math.nan
        if estimate.status == status.OK:
            estimate.value = tail.threshold + tail.sigma * _excess(tail.xi, math.log(estimate.s), False)
            estimate.gamma = tail.xi
            if estimator.sample.interval != NO_INTERVAL:
                _set_interval(estimator, estimate, tail.xi, tail.sigma, False)


@jit
def _set_cvar_pot(estimator: Estimator, estimate: LevelEstimate, method: float, rho: float) -> None:
    """Estimate CVaR at one level. By default the correction is used only where it is significant and sane."""
    tail = estimator.tail
    log_s = math.log(estimate.s)
    xi = tail.xi
    sigma = tail.sigma
    plain = tail.threshold + sigma * _excess(xi, log_s, True)
    estimate.value = plain
    significant = xi > 2 * (1 + xi) / math.sqrt(tail.k)
    estimate.status = status.OK if method == _BPOT else status.UNCORRECTED
    if method == _UNGUARDED or (method == _GUARDED and significant):
        value, new_xi, new_sigma, a = _corrected(tail, rho, log_s)
        quantile = tail.threshold + sigma * _excess(xi, log_s, False)
        sane = abs(a) <= 1 and 0 < new_xi < 1 and new_sigma > 0 and quantile < value < 2 * plain
        if sane or method == _UNGUARDED:
            estimate.value = value
            estimate.status = status.CORRECTED
            xi = new_xi
            sigma = new_sigma
    estimate.gamma = xi
    if method == _UNGUARDED and math.isnan(rho):
        estimate.status = status.NO_RHO
    elif xi >= 1 or tail.xi >= 1:
        estimate.status = status.TAIL_TOO_HEAVY
    elif estimator.sample.interval != NO_INTERVAL:
        _set_interval(estimator, estimate, xi, sigma, True)


def _cvar_pot(estimator: Estimator) -> None:
    method = estimator.constants[0]
    rho = estimator.constants[1]
    for estimate in estimator.estimates:
        if estimate.inside:
            set_cvar(estimator, estimate)
            continue
        estimate.status = _fit_status(estimator)
        estimate.gamma = math.nan
        if estimate.status == status.OK:
            _set_cvar_pot(estimator, estimate, method, estimator.tail.rho if math.isnan(rho) else rho)


MEASURES = (
    Measure("var_pot", _var_pot, tail=POT_TAIL),
    Measure(
        "cvar_pot",
        _cvar_pot,
        {"method": choice("upot", "bpot", "upot_unguarded"), "rho": RHO},
        tail=POT_TAIL,
        uses_rho=lambda given: given["method"] != "bpot" and given["rho"] == "auto",
        check=lambda given: "bpot has no rho" if given["method"] == "bpot" and given["rho"] != "auto" else None,
    ),
)
