"""The compiled pass over a set of measures: refresh what has changed, and call the formulas that it touches."""

import math

from monitor.compiled.arrays import Floats, Ints
from monitor.compiled.compiler import call_at, inlined, jit, kernel
from monitor.compiled.record import Record, Records, record
from monitor.estimators import status
from monitor.estimators.measure import Request
from monitor.estimators.ranks import locate, rank_margin, sparse_tail_size, tail_size
from monitor.estimators.sample import NO_INTERVAL, UNCHANGED, Estimator, LevelEstimate, Sample, Tail
from monitor.estimators.tail_index import refresh_tail
from monitor.settings.monitor import Method

# What an evaluation needs before it can go on. Calling it again is always safe.
DONE = 0
NEEDS_TABLES = 1  # Python must build the measures' tables for new ranks
NEEDS_RANKS = 2  # the sorted top is not deep enough


@record
class MeasureSet(Record):
    """Measures at levels, on one sample. Streams and whole samples both use it, so each formula exists once."""

    sample: Sample
    sized_for: int  # the n for which k and the ranks were last worked out
    depth: int  # how much of `top` the thresholds and levels need
    placed: bool  # the levels' ranks are those for the present n and k
    tables_stale: bool
    estimators: Records[Estimator]
    # The estimators' own arrays are parts of these.
    estimates: Records[LevelEstimate]
    constants: Floats
    memory: Floats
    parts: Ints  # for each estimator, its tail, and where its part of each of the three ends
    requests: tuple[Request, ...]
    method: Method


@kernel
def link(measures: MeasureSet) -> None:
    """Point each estimator at its parts. This is needed whenever the set is copied, or one of its arrays replaced."""
    estimates_start = 0
    constants_start = 0
    memory_start = 0
    for i in range(len(measures.estimators)):
        which_tail = measures.parts[4 * i]
        estimates_end = measures.parts[4 * i + 1]
        constants_end = measures.parts[4 * i + 2]
        memory_end = measures.parts[4 * i + 3]

        estimator = measures.estimators[i]
        estimator.sample = measures.sample
        estimator.tail = measures.sample.tails[which_tail]
        estimator.estimates = measures.estimates[estimates_start:estimates_end]
        estimator.constants = measures.constants[constants_start:constants_end]
        estimator.memory = measures.memory[memory_start:memory_end]

        estimates_start = estimates_end
        constants_start = constants_end
        memory_start = memory_end


@jit
def _resize(measures: MeasureSet) -> None:
    """Work out the tails' sizes for a new n."""
    sample = measures.sample
    measures.sized_for = sample.n
    for tail in sample.tails:
        tail.full_k = tail_size(tail, sample.n, sample.window) if tail.used else 0
    measures.placed = False
    measures.depth = max(sample.tails[0].full_k, sample.tails[1].full_k) + 1


@inlined
def _choose_k(measures: MeasureSet, tail: Tail) -> None:
    """Set a tail's k. It is smaller than usual where the tail is sparse: where the usual threshold would be zero."""
    sample = measures.sample
    sparse = tail.full_k > 0 and sample.top[tail.full_k] == 0 and sample.has_lost
    k = sparse_tail_size(tail, sample.top) if sparse else tail.full_k
    if k != tail.k or sparse != tail.sparse:
        tail.k = k
        tail.sparse = sparse
        tail.stale = True
        tail.summing = False
        measures.placed = False


@jit
def _place_levels(measures: MeasureSet) -> None:
    """Work out each level's rank."""
    sample = measures.sample
    measures.placed = True
    sample.first_changed_rank = 0
    for estimator in measures.estimators:
        k = estimator.tail.k
        measures.tables_stale |= estimator.tabled and k != estimator.k
        estimator.k = k
        estimator.reach = k + 1
        for estimate in estimator.estimates:
            rank, estimate.s, estimate.inside = locate(sample.n, k, 1 - estimate.level)
            measures.tables_stale |= estimator.tabled and rank != estimate.rank
            estimate.rank = rank
            if estimate.inside and (k or estimator.tail.sparse):
                margin = rank_margin(sample, rank) if sample.interval != NO_INTERVAL else 0
                estimator.reach = max(estimator.reach, rank + margin + 1)
        measures.depth = max(measures.depth, estimator.reach)


@inlined
def _run(estimator: Estimator) -> None:
    """Call one measure's formula. An estimate that it cannot give is left as NaN, with a status that says why."""
    for estimate in estimator.estimates:
        estimate.value = math.nan
        estimate.low = math.nan
        estimate.high = math.nan
        estimate.gamma = estimator.tail.gamma
        estimate.status = status.TOO_FEW_LOSSES
    if estimator.tail.k == 0 and not (estimator.tail.sparse and estimator.is_quantile):
        return
    call_at(estimator.formula, estimator)
    for estimate in estimator.estimates:
        if estimate.status < status.FIRST_MISSING and not math.isfinite(estimate.value):
            estimate.status = status.OVERFLOW
        if estimate.status >= status.FIRST_MISSING:
            estimate.value = math.nan
            estimate.low = math.nan
            estimate.high = math.nan


@jit
def evaluate(measures: MeasureSet) -> int:
    """Bring the estimates up to date with the sample. Return `DONE`, or what is needed first."""
    sample = measures.sample
    if measures.sized_for != sample.n:
        _resize(measures)
    if sample.held < min(measures.depth, sample.n):
        return NEEDS_RANKS
    for tail in sample.tails:
        _choose_k(measures, tail)
    if not measures.placed:
        _place_levels(measures)
    if measures.tables_stale:
        return NEEDS_TABLES
    if sample.held < min(measures.depth, sample.n):
        return NEEDS_RANKS
    for tail in sample.tails:
        if tail.stale:
            refresh_tail(sample, tail, sample.top)
    sample.reached = 0
    for estimator in measures.estimators:
        if estimator.every_tick or sample.first_changed_rank < estimator.reach:
            _run(estimator)
    if sample.reached > sample.held:
        return NEEDS_RANKS
    sample.first_changed_rank = UNCHANGED
    return DONE
