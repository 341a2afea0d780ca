"""Choosing rho and k from a whole sample. A stream does this on a tick schedule."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.engine.measure_set import Panel
from monitor.estimators import choose_k
from monitor.estimators.log_moments import positive_part
from monitor.estimators.measure import Spec
from monitor.estimators.rho import adaptive_rho, fixed_rho
from monitor.estimators.sample import CELL, MAIN_TAIL, POT_TAIL, TAIL_INDICES, Records
from monitor.settings.monitor import DEFAULT_FRACTIONS, Method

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


def tune(panel: Panel, ranked: Floats) -> None:
    """Set rho and k where the panel wants them. Where a rule finds no k, the default fraction serves."""
    for tail in (MAIN_TAIL, POT_TAIL):
        if _wants_rho(panel, tail):
            panel.set_rho(tail, _rho(panel, tail, positive_part(ranked)))
        if _wants_k(panel, tail):
            panel.set_k(tail, _k(panel, tail, ranked) or int(DEFAULT_FRACTIONS[tail] * len(ranked)))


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

    def path(sizes: Sequence[int]) -> Floats:
        cells = cells_against_k(ranked, spec, max(levels), dataclasses.replace(panel.method, interval="none"), sizes)
        # Inside the data the estimate does not depend on k, which would pass for calm.
        return np.where(cells["inside"], np.nan, cells["value"])

    return choose_k.least_deviation(ranked, path)


def cells_against_k(ranked: Floats, spec: Spec, level: float, method: Method, sizes: Sequence[int]) -> Records:
    """One measure at one level, for each k."""
    probe = Panel([(spec, [level])], dataclasses.replace(method, k=2, pot_k=2))
    probe.load(ranked)
    tune(probe, ranked)
    cells = np.empty(len(sizes), CELL)
    for i, k in enumerate(sizes):
        probe.set_k(spec.measure.tail, k)
        cells[i] = probe.evaluate()[0]
    return cells
