"""Making a `MeasureSet`, and using one on a whole sample."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from monitor.compiled.arrays import Floats, read_only, zeros
from monitor.compiled.compiler import address_of, kernel
from monitor.compiled.record import Records
from monitor.engine.estimating.evaluation import NEEDS_TABLES, MeasureSet, evaluate, link
from monitor.estimators import status
from monitor.estimators.measure import Request
from monitor.estimators.sample import (
    ADAPTIVE_RHO,
    FIXED_RHO,
    GIVEN_RHO,
    INTERVALS,
    MAIN_TAIL,
    POT_TAIL,
    TAIL_INDICES,
    Estimator,
    LevelEstimate,
    Sample,
    Tail,
)
from monitor.settings.monitor import Method

_RHO_RULES = {"fixed": FIXED_RHO, "adaptive": ADAPTIVE_RHO}
_SHARE_IF_SPARSE = {MAIN_TAIL: 0.25, POT_TAIL: 0.5}
_USUAL_RHO = {MAIN_TAIL: "fixed", POT_TAIL: "adaptive"}


def _tails(requests: Sequence[Request], method: Method) -> Records[Tail]:
    """Make the two tails, each with its rules for k and rho."""
    tails = Records(Tail, 2)
    for which, k in ((MAIN_TAIL, method.k), (POT_TAIL, method.pot_k)):
        tail = tails[which]
        specs = [spec for spec, _ in requests if spec.measure.tail == which]
        tail.used = bool(specs)
        tail.stale = True
        tail.status = status.WARMING_UP
        tail.rho = math.nan
        tail.gamma = math.nan
        tail.xi = math.nan
        tail.share_if_sparse = _SHARE_IF_SPARSE[which]
        if isinstance(k, int):
            tail.count = k
        elif isinstance(k, float):
            tail.fraction = k
        if any(method.tail_index == "hill_rb" or spec.measure.uses_rho(spec.values) for spec in specs):
            rho = _USUAL_RHO[which] if method.rho is None else method.rho
            if isinstance(rho, str):
                tail.rho_rule = _RHO_RULES[rho]
                tail.tau = method.tau
            else:
                tail.rho_rule = GIVEN_RHO
                tail.given_rho = rho
    return tails


def new_measure_set(requests: Sequence[Request], method: Method, window: int = 0) -> MeasureSet:
    """Make a set of measures on an empty sample. `window` is the size of a count window, or 0."""
    sample = Sample(
        window=window,
        top=np.empty(0),
        excess=np.empty(0),
        tails=_tails(requests, method),
        tail_index=TAIL_INDICES.index(method.tail_index),
        interval=INTERVALS.index(method.interval),
        z=NormalDist().inv_cdf((1 + method.confidence) / 2),
    )
    estimators = Records(Estimator, len(requests))
    for estimator, (spec, _) in zip(estimators, requests, strict=True):
        estimator.formula = address_of(spec.measure.formula)
        estimator.every_tick = spec.measure.every_tick
        estimator.is_quantile = spec.measure.is_quantile
        estimator.tabled = spec.measure.table is not None or spec.remembers
    wanted = [(spec, level) for spec, levels in requests for level in levels]
    estimates = Records(LevelEstimate, len(wanted))
    for estimate, (spec, level) in zip(estimates, wanted, strict=True):
        estimate.level = level
        estimate.power = spec.power
        estimate.status = status.WARMING_UP
        estimate.value = math.nan
        estimate.low = math.nan
        estimate.high = math.nan
        estimate.gamma = math.nan
    measures = MeasureSet(sample=sample, sized_for=-1, estimators=estimators, estimates=estimates)
    measures.requests = tuple(requests)
    measures.method = method
    build_tables(measures)
    return measures


def build_tables(measures: MeasureSet) -> None:
    """Lay out each measure's constants and memory for the ranks now in force. The memory starts as zeros."""
    constants: list[Floats] = []
    parts: list[int] = []
    estimates = 0
    memory = 0
    for (spec, levels), estimator in zip(measures.requests, measures.estimators, strict=True):
        constants.append(np.array(spec.constants(), dtype=float))
        if spec.measure.table:
            ranks = [measures.estimates[estimates + i].rank for i in range(len(levels))]
            constants.append(spec.measure.table(spec.values, ranks))
        estimates += len(levels)
        memory += spec.measure.memory(spec.values, estimator.k)
        parts += [spec.measure.tail, estimates, sum(map(len, constants)), memory]
    measures.constants = read_only(np.concatenate(constants))
    measures.parts = read_only(np.array(parts, np.int64))
    measures.memory = zeros(memory)
    measures.tables_stale = False
    link(measures)


def set_k(measures: MeasureSet, which: int, k: int) -> None:
    """Fix the k of one tail, in place of its fraction."""
    tail = measures.sample.tails[which]
    tail.fraction = 0
    tail.count = k
    tail.chosen = True
    measures.sized_for = -1


def load_sample(measures: MeasureSet, ranked: Floats) -> None:
    """Take a whole sample, in falling order."""
    sample = measures.sample
    sample.top = ranked
    sample.excess = np.empty(len(ranked))
    sample.n = len(ranked)
    sample.held = len(ranked)
    sample.has_lost = bool(ranked[0] > 0)
    sample.total = math.fsum(ranked.tolist())
    sample.summed_up_to = 0
    sample.first_changed_rank = 0
    for tail in sample.tails:
        tail.stale = True
        tail.summing = False


@kernel
def _evaluate(measures: MeasureSet) -> int:
    return evaluate(measures)


def estimates_of(measures: MeasureSet) -> Records[LevelEstimate]:
    """Return the estimates for the sample that was loaded."""
    while _evaluate(measures) == NEEDS_TABLES:
        build_tables(measures)
    return measures.estimates
