"""Estimates from one whole sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.compiled.arrays import Floats
from monitor.engine.batch.checks import checked_floats
from monitor.engine.estimating.measure_set import estimates_of, load_sample, new_measure_set
from monitor.engine.estimating.tuning import tune
from monitor.errors import InputError, SettingsError
from monitor.estimators import status
from monitor.estimators.measure import Request
from monitor.estimators.measures.pot import shape_interval
from monitor.estimators.sample import HILL, NO_INTERVAL, POT_TAIL, LevelEstimate, Sample, Tail
from monitor.settings.monitor import Estimation


@dataclass(frozen=True)
class Estimate:
    """One measure at one level. What does not exist is NaN, and `status` says why."""

    measure: str
    level: float
    value: float
    low: float
    high: float  # infinite where the data cannot rule out a tail too heavy for the measure
    gamma: float  # the tail index that the measure rests on
    k: int
    n: int
    threshold: float
    rho: float
    status: str
    gamma_low: float = math.nan  # the ends of the tail index's confidence interval
    gamma_high: float = math.nan
    shape: float = math.nan  # of the generalised Pareto fit to the excesses, for the measures that rest on one
    scale: float = math.nan


def estimate(
    losses: ArrayLike,
    measure: str = "var",
    level: float = 0.99,
    *,
    k: int | float | str | None = None,
    tail_index: str = "hill",
    rho: float | str | None = None,
    tau: float = 0.5,
    interval: str | None = "default",
    confidence: float = 0.95,
    pot_k: int | float | str | None = None,
) -> Estimate:
    """Estimate a measure from a sample of losses, in any order. NaN is passed over.

    `k` sets the measure's own threshold, so it also serves the `_pot` measures unless `pot_k` is given.

    >>> pareto = [(1000 / i) ** 0.25 for i in range(1, 1001)]
    >>> found = estimate(pareto, "var", 0.999)
    >>> round(found.low, 1), round(found.value, 1), round(found.high, 1), found.k
    (4.3, 5.4, 7.5, 50)
    """
    given: dict[str, Any] = {"k": k, "pot_k": k if pot_k is None else pot_k}
    given = {name: value for name, value in given.items() if value is not None}
    given |= {
        "tail_index": tail_index,
        "rho": rho,
        "tau": tau,
        "interval": interval,
        "confidence": confidence,
    }
    settings = Estimation.of({"measures": [measure], "levels": [level], **given})
    return estimate_all(rank(losses), settings)[0]


def rank(losses: ArrayLike) -> Floats:
    """Return the losses in falling order, without NaN."""
    values = checked_floats(losses)
    ranked = -np.sort(-values[~np.isnan(values)])
    if not len(ranked):
        raise InputError("there are no losses to estimate from")
    return ranked


def estimate_all(ranked: Floats, settings: Estimation) -> Sequence[Estimate]:
    """Estimate every measure at every level: first all the levels of one measure, and then those of the next."""
    specs = [settings.spec(text) for text in settings.measures]
    for spec in specs:
        k = settings.pot_k if spec.measure.tail == POT_TAIL else settings.k
        if isinstance(k, int) and k >= len(ranked):
            raise SettingsError(f"k = {k} must be below the number of losses, {len(ranked)}; lower it")
    measures = new_measure_set([Request(spec, settings.levels) for spec in specs], settings.method)
    load_sample(measures, ranked)
    tune(measures, ranked)
    estimates = iter(estimates_of(measures))
    found = []
    for spec in specs:
        tail = measures.sample.tails[spec.measure.tail]
        own_rho = spec.values.get("rho", "auto")
        for level, each in zip(settings.levels, estimates, strict=False):
            rests_on_the_fit = tail.fitted and not each.inside and not math.isnan(each.gamma)
            gamma_low, gamma_high = _index_interval(measures.sample, tail, each, rests_on_the_fit)
            found.append(
                Estimate(
                    spec.text,
                    level,
                    value=each.value,
                    low=each.low,
                    high=each.high,
                    gamma=each.gamma,
                    k=tail.k,
                    n=len(ranked),
                    threshold=tail.threshold,
                    rho=float(tail.rho if own_rho == "auto" else own_rho),
                    status=status.NAMES[each.status],
                    gamma_low=gamma_low,
                    gamma_high=gamma_high,
                    shape=tail.xi if rests_on_the_fit else math.nan,
                    scale=tail.sigma if rests_on_the_fit else math.nan,
                )
            )
    return found


def _index_interval(sample: Sample, tail: Tail, found: LevelEstimate, rests_on_the_fit: bool) -> tuple[float, float]:
    """Return the confidence interval of the tail index that an estimate rests on."""
    if sample.interval == NO_INTERVAL or math.isnan(found.gamma):
        return math.nan, math.nan
    if rests_on_the_fit:
        # A correction for bias is itself unsure, so the interval spans those of the plain and the corrected index.
        ends = [*shape_interval(tail.xi, tail.k, sample.z), *shape_interval(found.gamma, tail.k, sample.z)]
        return min(ends), max(ends)
    if not found.gamma_sd and sample.tail_index == HILL:
        return tail.gamma_low, tail.gamma_high
    half_width = sample.z * (found.gamma_sd or tail.gamma_sd)
    return found.gamma - half_width, found.gamma + half_width
