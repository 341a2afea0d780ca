"""Choosing rho and k from a whole sample. A stream does this on a tick schedule."""

import dataclasses
import math

from monitor.estimators import choose_k
from monitor.estimators.log_moments import positive_part
from monitor.estimators.panel import Panel
from monitor.estimators.records import MAIN_TAIL, POT_TAIL, TAIL_INDICES, Floats
from monitor.estimators.rho import adaptive_rho, fixed_rho

DEFAULT_FRACTIONS = 0.05, 0.10
_DEFAULT_RHO = "fixed", "adaptive"
_DEFAULT_RULE = "stable", "tests"


def _k_setting(panel: Panel, tail: int) -> int | float | str:
    return panel.method.pot_k if tail == POT_TAIL else panel.method.k


def _wants_rho(panel: Panel, tail: int) -> bool:
    return any(
        spec.measure.tail == tail and (panel.method.tail_index == "hill_rb" or spec.measure.uses_rho(spec.values))
        for spec, _ in panel.requests
    )


def _wants_k(panel: Panel, tail: int) -> bool:
    return isinstance(_k_setting(panel, tail), str) and bool(panel.arrays.tails["used"][tail])


def needs_tuning(panel: Panel) -> bool:
    return any(_wants_rho(panel, tail) or _wants_k(panel, tail) for tail in (MAIN_TAIL, POT_TAIL))


def tune(panel: Panel, ranked: Floats) -> bool:
    """Set rho and k where the panel wants them. False if a rule found no k, so the default fraction stands in."""
    found = True
    for tail in (MAIN_TAIL, POT_TAIL):
        if _wants_rho(panel, tail):
            panel.set_rho(tail, _rho(panel, tail, positive_part(ranked)))
        if _wants_k(panel, tail):
            k = _k(panel, tail, ranked)
            found &= k > 0
            panel.set_k(tail, k or int(DEFAULT_FRACTIONS[tail] * len(ranked)))
    return found


def _rho(panel: Panel, tail: int, positive: Floats) -> float:
    rho = _DEFAULT_RHO[tail] if panel.method.rho is None else panel.method.rho
    if rho == "adaptive":
        return adaptive_rho(positive)
    return fixed_rho(positive, panel.method.tau) if rho == "fixed" else float(rho)


def _k(panel: Panel, tail: int, ranked: Floats) -> int:
    setting = _k_setting(panel, tail)
    rule = _DEFAULT_RULE[tail] if setting == "auto" else setting
    rho = float(panel.arrays.tails["rho"][tail])
    if rule == "stable":
        return choose_k.stable_stretch(ranked, TAIL_INDICES.index(panel.method.tail_index), rho)
    if rule == "tests":
        return choose_k.ordered_tests(ranked)
    if rule == "consistency":
        powers = (spec.values["p"] for spec, _ in panel.requests if isinstance(spec.values.get("p"), int | float))
        return choose_k.self_consistency(ranked, next(powers, 1.0))

    spec, levels = next(request for request in panel.requests if request[0].measure.tail == tail)
    probe = Panel([(spec, [max(levels)])], dataclasses.replace(panel.method, interval="none"))
    probe.load(ranked)
    probe.set_rho(tail, rho)

    def estimate_at(k: int) -> float:
        probe.set_k(tail, k)
        cell = probe.evaluate()[0]
        # Inside the data the estimate does not depend on k, which would pass for calm.
        return math.nan if cell["inside"] else float(cell["value"])

    return choose_k.least_deviation(ranked, estimate_at)
