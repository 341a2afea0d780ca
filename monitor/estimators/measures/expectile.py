"""Extreme expectiles and expectile-based shortfall (Daouia, Girard & Stupfler 2020)."""

import math

from monitor.compiled.compiler import jit
from monitor.estimators import status
from monitor.estimators.intervals import set_weissman_interval
from monitor.estimators.measure import Measure, Values, choice, share
from monitor.estimators.measures.quantile import weissman
from monitor.estimators.measures.tail_moments import pareto_cvars, set_cvar, top_mean
from monitor.estimators.sample import NO_INTERVAL, Job, Record
from monitor.estimators.sample_expectile import mean_expectile, sample_expectile
from monitor.estimators.tail_index import existence

# Equations 12, 13 and 14 of the paper; and the expectile itself.
_DIRECT, _ASYMPTOTIC, _RATIO, _EXPECTILE = range(4)
_QUADRATURE_POINTS = 16


@jit
def _at_threshold(job: Job, method: float, beta: float) -> float:
    """The estimate at level `1 - k / n`."""
    tail, cell, q = job.tail, job.cells[0], job.tail.k / job.sample.n
    gamma = float(tail.gamma)
    if tail.status != status.OK or gamma >= 1:
        return math.nan
    if method == _DIRECT:
        return mean_expectile(job, cell, q)
    expectile = beta * math.pow(gamma / (1 - gamma), gamma) * float(tail.threshold)
    if beta < 1:
        expectile += (1 - beta) * sample_expectile(job, cell, q)
    if method == _ASYMPTOTIC:
        return expectile / (1 - gamma)
    return expectile * top_mean(job.top, tail.k) / float(tail.threshold) if method == _RATIO else expectile


@jit
def _set_extrapolated(job: Job, cell: Record, start: float, s: float) -> None:
    cell.value, cell.status = weissman(start, s, job.tail.gamma), existence(job.tail, cell, 1.0)
    if cell.status == status.OK and not start > 0:
        cell.status = status.THRESHOLD_NOT_POSITIVE


@jit
def _under_model(job: Job, cell: Record, gamma: float, averaged: bool) -> float:
    """The true expectile, or XES, of the sample with a Pareto tail in place of its top.

    The estimators neglect the mean, which can cost more than their noise; an interval must not.
    """
    if not gamma < 1:
        return math.inf
    n, rank, u, q = job.sample.n, cell.rank, float(job.top[cell.rank]), 1 - float(cell.level)
    gamma = max(gamma, 1e-3)
    mean = (job.sample.total / u + rank * (1 / (1 - gamma) - top_mean(job.top, rank) / u)) / n
    decay, premium = (
        1 - 1 / gamma,
        rank / n * gamma / (1 - gamma),
    )  # the mean excess over e is premium * e**decay
    low, high = -30.0, 60.0
    for _ in range(48):
        middle = (low + high) / 2
        if (1 - 2 * q) * premium * math.exp(decay * middle) > q * (math.exp(middle) - mean):
            low = middle
        else:
            high = middle
    expectile, excess = math.exp(low), premium * math.exp(decay * low)
    area = 0.0
    if averaged:
        for i in range(_QUADRATURE_POINTS):
            v = (i + 0.5) / _QUADRATURE_POINTS
            area += excess / (expectile + (2 * excess * v - mean) * math.pow(v, -1 / decay))
    return float(u * expectile * (1 - area / (_QUADRATURE_POINTS * decay * q)))


def _expectiles(job: Job) -> None:
    method, beta, tail = job.constants[0], job.constants[1], job.tail
    averaged = method != _EXPECTILE
    start = _at_threshold(job, method, beta)
    for cell in job.cells:
        if cell.inside:
            q = 1 - cell.level
            cell.value = mean_expectile(job, cell, q) if averaged else sample_expectile(job, cell, q)
            cell.status = existence(tail, cell, 1.0)
        else:
            _set_extrapolated(job, cell, start, cell.s)
        if job.sample.interval != NO_INTERVAL and cell.status == status.OK and job.top[cell.rank] > 0:
            model = (
                _under_model(job, cell, tail.gamma_low, averaged),
                _under_model(job, cell, tail.gamma, averaged),
                _under_model(job, cell, tail.gamma_high, averaged),
            )
            set_weissman_interval(job, cell, model)


@jit
def _matching_share(gamma: float) -> float:
    """1 - the expectile's level, over 1 - the level of the quantile that it equals."""
    return gamma / (1 - gamma)


def _composite(job: Job) -> None:
    gamma = job.tail.gamma
    start = _at_threshold(job, job.constants[0], job.constants[1])
    for cell in job.cells:
        if cell.inside:
            set_cvar(job, cell)
            continue
        _set_extrapolated(job, cell, start, cell.s / _matching_share(gamma))
        if gamma == 0:
            cell.status = status.TAIL_NOT_HEAVY
        if job.sample.interval != NO_INTERVAL:
            set_weissman_interval(job, cell, pareto_cvars(job, cell))


def _matching_level(job: Job) -> None:
    tail = job.tail
    for cell in job.cells:
        q = 1 - cell.level
        cell.value, cell.status = 1 - q * _matching_share(tail.gamma), tail.status
        if tail.gamma == 0:
            cell.status = status.TAIL_NOT_HEAVY
        elif tail.gamma >= 1 or cell.value <= 0:
            cell.status = status.TAIL_TOO_HEAVY
        if job.sample.interval != NO_INTERVAL:
            cell.low = max(1 - q * _matching_share(min(tail.gamma_high, 1.0)), 0.0)
            cell.high = 1 - q * _matching_share(tail.gamma_low)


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
