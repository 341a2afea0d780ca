"""Choosing rho and k from a whole sample. A stream does this on a tick schedule."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel
from monitor.engine.estimating.evaluation import MeasureSet
from monitor.engine.estimating.measure_set import estimates_of, load_sample, new_measure_set, set_k
from monitor.estimators import choose_k
from monitor.estimators.log_moments import positive_part
from monitor.estimators.measure import Request, Spec
from monitor.estimators.rho import rho_by_rule
from monitor.estimators.sample import MAIN_TAIL, POT_TAIL, UNWANTED_RHO, LevelEstimate, Sample
from monitor.settings.monitor import DEFAULT_FRACTIONS, Method

_USUAL_RULE = {MAIN_TAIL: "stable", POT_TAIL: "tests"}


def wants_rho(measures: MeasureSet) -> bool:
    return any(tail.rho_rule != UNWANTED_RHO for tail in measures.sample.tails)


def k_rules(measures: MeasureSet) -> dict[int, str]:
    """Return the name of the rule that chooses k, for each tail that has one."""
    rules = {}
    for which, k in ((MAIN_TAIL, measures.method.k), (POT_TAIL, measures.method.pot_k)):
        if isinstance(k, str) and measures.sample.tails[which].used:
            rules[which] = _USUAL_RULE[which] if k == "auto" else k
    return rules


@jit
def choose_rho(sample: Sample, positive: Floats) -> None:
    for tail in sample.tails:
        if tail.rho_rule != UNWANTED_RHO:
            tail.rho = rho_by_rule(tail, positive)
            tail.stale = True
            sample.first_changed_rank = 0


@kernel
def _choose_rho(sample: Sample, positive: Floats) -> None:
    choose_rho(sample, positive)


def tune(measures: MeasureSet, ranked: Floats) -> None:
    """Set rho and k where they are wanted. Where a rule finds no k, the default fraction serves."""
    if wants_rho(measures):
        _choose_rho(measures.sample, positive_part(ranked))
    for which, rule in k_rules(measures).items():
        k = _k_by_rule(measures, which, rule, ranked)
        set_k(measures, which, k or int(DEFAULT_FRACTIONS[which] * len(ranked)))


def _k_by_rule(measures: MeasureSet, which: int, rule: str, ranked: Floats) -> int:
    """Return the k that a rule chooses for one tail, or 0 if it finds none."""
    if rule == "stable":
        return choose_k.stable_stretch(ranked, measures.sample.tail_index, measures.sample.tails[which].rho)
    if rule == "tests":
        return choose_k.ordered_tests(ranked)
    if rule == "consistency":
        powers = (spec.values["p"] for spec, _ in measures.requests if isinstance(spec.values.get("p"), int | float))
        return choose_k.self_consistency(ranked, next(powers, 1.0))

    spec, levels = next(request for request in measures.requests if request.spec.measure.tail == which)
    method = dataclasses.replace(measures.method, interval="none")

    def path(sizes: Sequence[int]) -> Floats:
        # Inside the data the estimate does not depend on k, which would pass for calm.
        found = estimates_against_k(ranked, spec, max(levels), method, sizes)
        return np.array([math.nan if each.inside else each.value for each in found])

    return choose_k.least_deviation(ranked, path)


def estimates_against_k(
    ranked: Floats, spec: Spec, level: float, method: Method, sizes: Sequence[int]
) -> list[LevelEstimate]:
    """Estimate one measure at one level, once for each k in `sizes`."""
    probe = new_measure_set([Request(spec, (level,))], dataclasses.replace(method, k=2, pot_k=2))
    load_sample(probe, ranked)
    tune(probe, ranked)
    found = []
    for k in sizes:
        set_k(probe, spec.measure.tail, k)
        found.append(estimates_of(probe)[0].copy())
    return found
