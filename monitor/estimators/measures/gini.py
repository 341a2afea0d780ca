"""Box-Cox tail Gini variability (Gardes & Girard 2021), and the Gini shortfall that makes a loss level of it."""

import math

from monitor.compiled.compiler import jit, kernel
from monitor.estimators import status
from monitor.estimators.intervals import set_around_model, set_symmetric
from monitor.estimators.measure import Measure, Parameter, Values, choice, not_negative
from monitor.estimators.measures.quantile import weissman
from monitor.estimators.measures.tail_moments import set_cvar
from monitor.estimators.pair_spread import (
    FIELDS,
    leaves_out_ties,
    pair_spread,
    pareto_spread,
    running_pair_spread,
)
from monitor.estimators.sample import NO_INTERVAL, PAPER_INTERVAL, Job, Record
from monitor.estimators.tail_index import moment_covariance, moment_index

_DIRECT = 0
_NORMAL_QUANTILE_99 = 2.326
_LARGEST_SAFE_P = 4.0
_INDEX_BIAS = 3.0  # the moment estimator runs low by about this over k


@jit
def _safe_p(gamma: float, k: int) -> float:
    """The largest p for which the measure exists with 99% confidence."""
    return 1 / max(gamma + _NORMAL_QUANTILE_99 * math.sqrt(moment_covariance(gamma)[0] / k), 1 / _LARGEST_SAFE_P)


@kernel
def safe_p_of(gamma: float, k: int) -> float:
    return _safe_p(gamma, k)


@jit
def _set_interval(job: Job, cell: Record, p: float, gamma: float, scale: float) -> None:
    variance, covariance, scale_variance = moment_covariance(gamma)
    reach = job.sample.z / math.sqrt(cell.rank)
    move = reach * math.sqrt(variance)
    if job.sample.interval == PAPER_INTERVAL and not cell.inside:
        set_symmetric(cell, cell.value * move * math.log(cell.s))
        return
    # The scale moves with gamma along their regression line; the rest of its noise is independent.
    rise, slope = move + _INDEX_BIAS / cell.rank, covariance / variance
    centre = weissman(scale, cell.s, gamma) * pareto_spread(p, gamma)
    down = weissman(scale * math.exp(-move * slope), cell.s, gamma - move) * pareto_spread(p, gamma - move)
    up = weissman(scale * math.exp(rise * slope), cell.s, gamma + rise) * pareto_spread(p, gamma + rise)
    noise = reach * math.sqrt(scale_variance - covariance**2 / variance)
    set_around_model(cell, (min(down, up, centre), centre, max(down, up, centre)), noise, noise)


@jit
def _set_tgv(job: Job, cell: Record, p: float, method: float) -> None:
    tail = job.tail
    gamma, scale = moment_index(tail.m1, tail.m2)
    scale *= tail.threshold
    cell.gamma = gamma
    if math.isnan(gamma) and (math.isnan(p) or not cell.inside):
        cell.status = status.TIED_TAIL if tail.threshold > 0 else status.THRESHOLD_NOT_POSITIVE
        return
    if math.isnan(p):
        p = _safe_p(gamma, tail.k)
    if p * gamma >= 1:
        cell.status = status.TAIL_TOO_HEAVY
        return
    cell.status = status.OK
    if method == _DIRECT or cell.inside:
        if len(job.memory) and not cell.inside:
            spread = running_pair_spread(job.top, tail.k, p, job.memory)
        else:
            spread = pair_spread(job.top, cell.rank, p)
        if leaves_out_ties(job.top, cell.rank, p):
            cell.status = status.TIES_LEFT_OUT
    else:
        spread = pareto_spread(p, gamma) * scale
    cell.value = weissman(spread, cell.s, gamma)
    if job.sample.interval != NO_INTERVAL:
        _set_interval(job, cell, p, gamma, scale)


def _tgv(job: Job) -> None:
    for cell in job.cells:
        _set_tgv(job, cell, job.constants[0], job.constants[1])


def _gini_shortfall(job: Job) -> None:
    weight = job.constants[2]
    for cell in job.cells:
        _set_tgv(job, cell, job.constants[0], job.constants[1])
        spread, low, high, spread_status = cell.value, cell.low, cell.high, cell.status
        set_cvar(job, cell)
        cell.status, cell.gamma = max(cell.status, spread_status), job.tail.gamma
        cell.value += weight * spread
        if weight > 0:
            # Both parts rise and fall with the same few losses, so their interval ends add.
            cell.low += weight * low
            cell.high += weight * high


def _memory(given: Values, k: int) -> int:
    return 0 if given["method"] == "indirect" or given["p"] in (1, 2, "safe") else FIELDS + k


_SPREAD = {"p": Parameter(1, ("safe",), 0, math.inf, "[)"), "method": choice("direct", "indirect")}

MEASURES = (
    Measure("tgv", _tgv, _SPREAD, loss_level=False, memory=_memory),
    Measure("gini_shortfall", _gini_shortfall, {**_SPREAD, "lambda": not_negative(0.5)}, memory=_memory),
)
