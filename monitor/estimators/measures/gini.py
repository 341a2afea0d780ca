"""Box-Cox tail Gini variability (Gardes & Girard 2021), and the Gini shortfall that makes a loss level of it."""

import math

from monitor.compiled.compiler import jit, kernel
from monitor.estimators import status
from monitor.estimators.intervals import set_around_model, set_symmetric, set_weissman_interval
from monitor.estimators.measure import Measure, Parameter, Values, choice, not_negative
from monitor.estimators.measures.quantile import weissman
from monitor.estimators.measures.tail_moments import set_cvar, top_mean
from monitor.estimators.pair_spread import (
    FIELDS,
    leaves_out_ties,
    pair_spread,
    pareto_spread,
    running_pair_spread,
)
from monitor.estimators.sample import NO_INTERVAL, PAPER_INTERVAL, Estimator, LevelEstimate
from monitor.estimators.tail_index import existence, moment_covariance, moment_index

_METHODS = ("direct", "indirect", "pareto")
_DIRECT, _INDIRECT, _PARETO = range(3)
_NORMAL_QUANTILE_99 = 2.326
_LARGEST_SAFE_P = 4.0
_INDEX_BIAS = 3.0  # the moment estimator runs low by about this over k


@jit
def _safe_p(gamma: float, k: int) -> float:
    """Return the largest p for which the measure exists with 99% confidence."""
    variance, _, _ = moment_covariance(gamma)
    highest_gamma = gamma + _NORMAL_QUANTILE_99 * math.sqrt(variance / k)
    return 1 / max(highest_gamma, 1 / _LARGEST_SAFE_P)


@kernel
def safe_p_of(gamma: float, k: int) -> float:
    return _safe_p(gamma, k)


@jit
def _set_interval(estimator: Estimator, estimate: LevelEstimate, p: float, gamma: float, scale: float) -> None:
    variance, covariance, scale_variance = moment_covariance(gamma)
    reach = estimator.sample.z / math.sqrt(estimate.rank)
    move = reach * math.sqrt(variance)
    if estimator.sample.interval == PAPER_INTERVAL and not estimate.inside:
        set_symmetric(estimate, estimate.value * move * math.log(estimate.s))
        return
    # The scale moves with gamma along their regression line; the rest of its noise is independent.
    rise = move + _INDEX_BIAS / estimate.rank
    slope = covariance / variance
    centre = weissman(scale, estimate.s, gamma) * pareto_spread(p, gamma)
    down = weissman(scale * math.exp(-move * slope), estimate.s, gamma - move) * pareto_spread(p, gamma - move)
    up = weissman(scale * math.exp(rise * slope), estimate.s, gamma + rise) * pareto_spread(p, gamma + rise)
    noise = reach * math.sqrt(scale_variance - covariance**2 / variance)
    set_around_model(estimate, (min(down, up, centre), centre, max(down, up, centre)), noise, noise)


@jit
def _model_spread(estimator: Estimator, estimate: LevelEstimate, p: float, gamma: float) -> float:
    """Return TGV if the tail is exactly Pareto from the threshold on, with this index."""
    return pareto_spread(p, gamma) * gamma * weissman(estimator.tail.threshold, estimate.s, gamma)


@jit
def _set_from_var_and_cvar(estimator: Estimator, estimate: LevelEstimate, p: float) -> None:
    """Estimate TGV as that of the Pareto tail which has the estimated VaR, CVaR and tail index."""
    tail = estimator.tail
    if math.isnan(p):
        p = _safe_p(tail.gamma, tail.k)
    estimate.status = existence(tail, estimate, max(p, 1.0))
    if estimate.status != status.OK:
        return
    mean_excess = top_mean(estimator.sample.top, tail.k) - tail.threshold
    if not mean_excess > 0:
        estimate.status = status.TIED_TAIL
        return
    cvar_less_var = weissman(mean_excess, estimate.s, tail.gamma)
    scale = cvar_less_var * (1 - tail.gamma)
    estimate.value = pareto_spread(p, tail.gamma) * scale
    if estimator.sample.interval != NO_INTERVAL:
        lowest = _model_spread(estimator, estimate, p, tail.gamma_low)
        centre = _model_spread(estimator, estimate, p, tail.gamma)
        highest = _model_spread(estimator, estimate, p, tail.gamma_high)
        set_weissman_interval(estimator, estimate, (lowest, centre, highest))


@jit
def _set_tgv(estimator: Estimator, estimate: LevelEstimate, p: float, method: float) -> None:
    """Estimate TGV at one level. A `p` that is NaN stands for "safe"."""
    if method == _PARETO and not estimate.inside:
        _set_from_var_and_cvar(estimator, estimate, p)
    else:
        _set_by_moment_index(estimator, estimate, p, method)


@jit
def _set_by_moment_index(estimator: Estimator, estimate: LevelEstimate, p: float, method: float) -> None:
    """Estimate TGV by the paper's direct or indirect method. Inside the data it is the sample's own spread."""
    tail = estimator.tail
    gamma, scale = moment_index(tail.m1, tail.m2)
    scale *= tail.threshold
    estimate.gamma = gamma
    if estimator.sample.interval != NO_INTERVAL:
        estimate.gamma_sd = math.sqrt(moment_covariance(gamma)[0] / tail.k)
    if math.isnan(gamma) and (math.isnan(p) or not estimate.inside):
        estimate.status = status.TIED_TAIL if tail.threshold > 0 else status.THRESHOLD_NOT_POSITIVE
        return
    if math.isnan(p):
        p = _safe_p(gamma, tail.k)
    if p * gamma >= 1:
        estimate.status = status.TAIL_TOO_HEAVY
        return
    estimate.status = status.OK
    if method == _DIRECT or estimate.inside:
        if len(estimator.memory) and not estimate.inside:
            spread = running_pair_spread(estimator.sample.top, tail.k, p, estimator.memory)
        else:
            spread = pair_spread(estimator.sample.top, estimate.rank, p)
        if leaves_out_ties(estimator.sample.top, estimate.rank, p):
            estimate.status = status.TIES_LEFT_OUT
    else:
        spread = pareto_spread(p, gamma) * scale
    estimate.value = weissman(spread, estimate.s, gamma)
    if estimator.sample.interval != NO_INTERVAL:
        _set_interval(estimator, estimate, p, gamma, scale)


def _tgv(estimator: Estimator) -> None:
    for estimate in estimator.estimates:
        _set_tgv(estimator, estimate, estimator.constants[0], estimator.constants[1])


def _gini_shortfall(estimator: Estimator) -> None:
    """Estimate CVaR plus a multiple of TGV at each level."""
    weight = estimator.constants[2]
    for estimate in estimator.estimates:
        _set_tgv(estimator, estimate, estimator.constants[0], estimator.constants[1])
        spread = estimate.value
        low = estimate.low
        high = estimate.high
        spread_status = estimate.status
        set_cvar(estimator, estimate)
        estimate.status = max(estimate.status, spread_status)
        estimate.gamma = estimator.tail.gamma
        estimate.gamma_sd = 0.0
        estimate.value += weight * spread
        if weight > 0:
            # Both parts rise and fall with the same few losses, so their interval ends add.
            estimate.low += weight * low
            estimate.high += weight * high


def _memory(given: Values, k: int) -> int:
    """Return how many floats the running sum of distances needs. The cases that are quick without it need none."""
    if given["method"] != "direct" or given["p"] in (1, 2, "safe"):
        return 0
    return FIELDS + k


def _is_pareto(given: Values) -> bool:
    return bool(given["method"] == "pareto")


_SPREAD = {"p": Parameter(1, ("safe",), 0, math.inf, "[)"), "method": choice(*_METHODS)}
# On filtered prices the paper's moment index is often negative, and its TGV is far below the spread that follows.
_IF_FILTERED = {"method": "pareto"}

MEASURES = (
    Measure("tgv", _tgv, _SPREAD, _IF_FILTERED, loss_level=False, follows_var=_is_pareto, memory=_memory),
    Measure("gini_shortfall", _gini_shortfall, {**_SPREAD, "lambda": not_negative(0.5)}, _IF_FILTERED, memory=_memory),
)
