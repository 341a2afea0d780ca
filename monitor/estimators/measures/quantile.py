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
from monitor.estimators.sample import NO_INTERVAL, PAPER_INTERVAL, Job, Record
from monitor.estimators.tail_index import reduced_bias_index

_WEISSMAN = 0


@jit
def weissman(threshold: float, s: float, gamma: float) -> float:
    """Extrapolate anything that scales like a quantile. With nowhere to go, gamma is not needed."""
    return threshold if s == 1 else threshold * math.pow(s, gamma)


@jit
def tail_probability(tail: Record, n: int, loss: float) -> float:
    """The inverse of `weissman`, for a loss above the threshold. NaN if the tail is not heavy."""
    if not tail.gamma > 0:
        return math.nan
    return max(float(tail.k) / n * math.pow(loss / tail.threshold, -1 / tail.gamma), 1e-300)


@jit
def set_sample_quantile(job: Job, cell: Record) -> None:
    cell.value, cell.status = job.top[cell.rank], status.OK
    if job.sample.interval != NO_INTERVAL:
        cell.low, cell.high = quantile_range(job, cell.rank)


@jit
def _set_weissman(job: Job, cell: Record) -> None:
    tail, u = job.tail, job.tail.threshold
    cell.value, cell.status = weissman(u, cell.s, tail.gamma), tail.status
    if job.sample.interval != NO_INTERVAL:
        model = weissman(u, cell.s, tail.gamma_low), cell.value, weissman(u, cell.s, tail.gamma_high)
        set_weissman_interval(job, cell, model)


@jit
def _set_bias_reduced(job: Job, cell: Record, rho: float) -> None:
    tail, z, log_s = job.tail, job.sample.z, math.log(cell.s)
    gamma, deviation = reduced_bias_index(tail.m1, tail.m2, rho)
    bias = (tail.m2 - 2 * tail.m1**2) / (2 * tail.m1)
    lever = -(((1 - rho) / rho) ** 2) * math.expm1(rho * log_s)
    cell.value, cell.gamma = weissman(tail.threshold, cell.s, gamma) * (1 - bias * lever), gamma
    if not tail.threshold > 0:
        cell.status = status.THRESHOLD_NOT_POSITIVE
    elif math.isnan(gamma):
        cell.status = status.NO_RHO if tail.m1 > 0 else status.TIED_TAIL
    elif gamma < 0:
        cell.status = status.TAIL_NOT_HEAVY
    else:
        cell.status = status.OK if cell.value >= tail.threshold else status.UNSTABLE_CORRECTION

    if job.sample.interval == PAPER_INTERVAL:
        set_symmetric(cell, cell.value * z * deviation / math.sqrt(tail.k) * log_s)
    elif job.sample.interval != NO_INTERVAL:
        # The threshold, M_1 and the bias term are uncorrelated, each with variance gamma**2 / k in logs.
        weight = math.sqrt(1 + log_s**2 + ((1 - 1 / rho) * log_s - lever) ** 2)
        noise = z * max(gamma, tail.m1) * weight / math.sqrt(tail.k)
        set_around_model(cell, (cell.value, cell.value, cell.value), noise, noise)


def _var(job: Job) -> None:
    method, rho = job.constants[0], job.constants[1]
    for cell in job.cells:
        if cell.inside:
            set_sample_quantile(job, cell)
        elif method == _WEISSMAN:
            _set_weissman(job, cell)
        else:
            _set_bias_reduced(job, cell, job.tail.rho if math.isnan(rho) else rho)


MEASURES = (
    Measure(
        "var",
        _var,
        {"method": choice("weissman", "bias_reduced"), "rho": RHO},
        uses_rho=lambda given: given["method"] == "bias_reduced" and given["rho"] == "auto",
        check=lambda given: (
            "rho needs method=bias_reduced" if given["method"] == "weissman" and given["rho"] != "auto" else None
        ),
    ),
)
