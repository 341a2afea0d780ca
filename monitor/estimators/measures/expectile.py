"""Extreme expectiles and expectile-based shortfall (Daouia, Girard & Stupfler 2020)."""

import math

from monitor.compiled.compiler import jit
from monitor.estimators import status
from monitor.estimators.intervals import set_weissman_interval
from monitor.estimators.measure import Measure, Values, choice, share
from monitor.estimators.measures.quantile import weissman
from monitor.estimators.measures.tail_moments import pareto_cvars, set_cvar, top_mean
from monitor.estimators.sample import NO_INTERVAL, Estimator, LevelEstimate
from monitor.estimators.sample_expectile import mean_expectile, sample_expectile
from monitor.estimators.tail_index import existence

# Equations 12, 13 and 14 of the paper; and the expectile itself.
_DIRECT, _ASYMPTOTIC, _RATIO, _EXPECTILE = range(4)
_QUADRATURE_POINTS = 16


@jit
def _at_threshold(estimator: Estimator, method: float, beta: float) -> float:
    """Return the estimate at level `1 - k / n`, from which the others are extrapolated."""
    tail = estimator.tail
    estimate = estimator.estimates[0]
    q = tail.k / estimator.sample.n
    gamma = tail.gamma
    if tail.status != status.OK or gamma >= 1:
        return math.nan
    if method == _DIRECT:
        return mean_expectile(estimator.sample, estimate, q)
    expectile = beta * math.pow(gamma / (1 - gamma), gamma) * tail.threshold
    if beta < 1:
        expectile += (1 - beta) * sample_expectile(estimator.sample, estimate, q)
    if method == _ASYMPTOTIC:
        return expectile / (1 - gamma)
    if method == _RATIO:
        return expectile * top_mean(estimator.sample.top, tail.k) / tail.threshold
    return expectile


@jit
def _growth(estimate: LevelEstimate, s: float, gamma: float) -> float:
    """Return `s ** gamma`. The power is dear, and most ticks change neither number."""
    if s != estimate.growth_base or gamma != estimate.growth_gamma:
        estimate.growth_base = s
        estimate.growth_gamma = gamma
        estimate.growth = weissman(1.0, s, gamma)
    return estimate.growth


@jit
def _set_extrapolated(estimator: Estimator, estimate: LevelEstimate, start: float, s: float) -> None:
    estimate.value = start * _growth(estimate, s, estimator.tail.gamma)
    estimate.status = existence(estimator.tail, estimate, 1.0)
    if estimate.status == status.OK and not start > 0:
        estimate.status = status.THRESHOLD_NOT_POSITIVE


@jit
def _under_model(estimator: Estimator, estimate: LevelEstimate, gamma: float, averaged: bool) -> float:
    """Return the true expectile, or XES if `averaged`, of the sample with a Pareto tail in place of its top.

    The estimators neglect the mean, which can cost more than their noise; an interval must not.
    """
    if not gamma < 1:
        return math.inf
    n = estimator.sample.n
    rank = estimate.rank
    q = 1 - estimate.level
    u = float(estimator.sample.top[rank])  # the unit of all that follows
    gamma = max(gamma, 1e-3)
    mean = (estimator.sample.total / u + rank * (1 / (1 - gamma) - top_mean(estimator.sample.top, rank) / u)) / n
    decay = 1 - 1 / gamma
    premium = rank / n * gamma / (1 - gamma)  # the mean excess over e is premium * e**decay

    # Find the log of the expectile by bisection.
    low = -30.0
    high = 60.0
    for _ in range(48):
        middle = (low + high) / 2
        if (1 - 2 * q) * premium * math.exp(decay * middle) > q * (math.exp(middle) - mean):
            low = middle
        else:
            high = middle
    expectile = math.exp(low)
    excess = premium * math.exp(decay * low)
    area = 0.0
    if averaged:
        for i in range(_QUADRATURE_POINTS):
            v = (i + 0.5) / _QUADRATURE_POINTS
            area += excess / (expectile + (2 * excess * v - mean) * math.pow(v, -1 / decay))
    return float(u * expectile * (1 - area / (_QUADRATURE_POINTS * decay * q)))


def _expectiles(estimator: Estimator) -> None:
    """Estimate the expectile or XES at each level."""
    method = estimator.constants[0]
    beta = estimator.constants[1]
    sample = estimator.sample
    tail = estimator.tail
    averaged = method != _EXPECTILE
    start = _at_threshold(estimator, method, beta)
    for estimate in estimator.estimates:
        if estimate.inside:
            q = 1 - estimate.level
            estimate.value = mean_expectile(sample, estimate, q) if averaged else sample_expectile(sample, estimate, q)
            estimate.status = existence(tail, estimate, 1.0)
        else:
            _set_extrapolated(estimator, estimate, start, estimate.s)
        if sample.interval != NO_INTERVAL and estimate.status == status.OK and sample.top[estimate.rank] > 0:
            model = (
                _under_model(estimator, estimate, tail.gamma_low, averaged),
                _under_model(estimator, estimate, tail.gamma, averaged),
                _under_model(estimator, estimate, tail.gamma_high, averaged),
            )
            set_weissman_interval(estimator, estimate, model)


@jit
def _matching_share(gamma: float) -> float:
    """Return the tail probability of an expectile, over that of the quantile which it equals."""
    return gamma / (1 - gamma)


def _composite(estimator: Estimator) -> None:
    """Estimate CVaR as the XES at the matching level."""
    gamma = estimator.tail.gamma
    start = _at_threshold(estimator, estimator.constants[0], estimator.constants[1])
    for estimate in estimator.estimates:
        if estimate.inside:
            set_cvar(estimator, estimate)
            continue
        _set_extrapolated(estimator, estimate, start, estimate.s / _matching_share(gamma))
        if gamma == 0:
            estimate.status = status.TAIL_NOT_HEAVY
        if estimator.sample.interval != NO_INTERVAL:
            set_weissman_interval(estimator, estimate, pareto_cvars(estimator, estimate))


def _matching_level(estimator: Estimator) -> None:
    """Estimate the level at which the expectile equals VaR."""
    tail = estimator.tail
    for estimate in estimator.estimates:
        q = 1 - estimate.level
        estimate.value = 1 - q * _matching_share(tail.gamma)
        estimate.status = tail.status
        if tail.gamma == 0:
            estimate.status = status.TAIL_NOT_HEAVY
        elif tail.gamma >= 1 or estimate.value <= 0:
            estimate.status = status.TAIL_TOO_HEAVY
        if estimator.sample.interval != NO_INTERVAL:
            estimate.low = max(1 - q * _matching_share(min(tail.gamma_high, 1.0)), 0.0)
            estimate.high = 1 - q * _matching_share(tail.gamma_low)


def _check_beta(given: Values) -> str | None:
    unused = given["method"] == "direct" and given["beta"] != 0
    return "beta needs method=asymptotic or method=ratio" if unused else None


_SHORTFALL = {"method": choice("direct", "asymptotic", "ratio"), "beta": share(0)}

MEASURES = (
    Measure(
        "expectile",
        _expectiles,
        {"beta": share(0)},
        every_tick=True,
        constants=lambda given: (_EXPECTILE, given["beta"]),
    ),
    Measure("xes", _expectiles, _SHORTFALL, every_tick=True, check=_check_beta),
    Measure("cvar_composite", _composite, _SHORTFALL, every_tick=True, check=_check_beta),
    Measure("matching_level", _matching_level, loss_level=False, power=lambda _: 0),
)
