"""The compiled pass over a panel: refresh what has changed, and call the measures that it touches."""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from monitor.compiled.compiler import jit, kernel
from monitor.estimators import status
from monitor.estimators.ranks import locate, rank_margin, tail_size
from monitor.estimators.sample import CELL, NO_INTERVAL, SAMPLE, TAIL, UNCHANGED, Arrays, Job, Record
from monitor.estimators.tail_index import refresh_tail

# What an evaluation needs from Python before it can go on. Calling it again is always safe.
DONE, NEEDS_TABLES, NEEDS_RANKS = range(3)

JOB_TYPE = numba.types.NamedTuple(
    [
        numba.from_dtype(SAMPLE),
        numba.from_dtype(TAIL),
        numba.from_dtype(CELL)[::1],
        *[numba.float64[::1]] * 4,
    ],
    Job,
)


@intrinsic  # type: ignore[untyped-decorator]
def _call_measure(typing_context: Any, address: Any, job: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(context.get_value_type(numba.void), [context.get_value_type(JOB_TYPE)])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return numba.void(numba.int64, JOB_TYPE), generate


@jit
def _resize(arrays: Arrays) -> None:
    """Work out k and each level's rank for a new n."""
    sample = arrays.sample[0]
    sample.sized_for, sample.changed, sample.depth = sample.n, 0, 0
    for tail in arrays.tails:
        k = tail_size(tail, sample.n, sample.window) if tail.used else 0
        if k != tail.k:
            tail.k, tail.stale, tail.summing = k, True, False
    for slot in arrays.slots:
        k = arrays.tails[slot.tail].k
        sample.tables_stale |= slot.tabled and k != slot.k
        slot.k, slot.reach = k, k + 1
        for cell in arrays.cells[slot.cells : slot.cells_end]:
            rank, cell.s, cell.inside = locate(sample.n, k, 1 - cell.level)
            sample.tables_stale |= slot.tabled and rank != cell.rank
            cell.rank = rank
            if cell.inside and k:
                margin = rank_margin(sample, rank) if sample.interval != NO_INTERVAL else 0
                slot.reach = max(slot.reach, rank + margin + 1)
        sample.depth = max(sample.depth, slot.reach)


@jit
def _run(arrays: Arrays, slot: Record) -> None:
    tail = arrays.tails[slot.tail]
    cells = arrays.cells[slot.cells : slot.cells_end]
    for cell in cells:
        cell.value = cell.low = cell.high = math.nan
        cell.gamma = tail.gamma
        cell.status = status.TOO_FEW_LOSSES
    if tail.k == 0:
        return
    constants = arrays.constants[slot.constants : slot.constants_end]
    memory = arrays.memory[slot.memory : slot.memory_end]
    _call_measure(slot.address, Job(arrays.sample[0], tail, cells, arrays.top, arrays.excess, constants, memory))
    for cell in cells:
        if cell.status < status.FIRST_MISSING and not math.isfinite(cell.value):
            cell.status = status.OVERFLOW
        if cell.status >= status.FIRST_MISSING:
            cell.value = cell.low = cell.high = math.nan


@jit
def evaluate(arrays: Arrays) -> int:
    sample = arrays.sample[0]
    if sample.sized_for != sample.n:
        _resize(arrays)
    if sample.tables_stale:
        return NEEDS_TABLES
    if sample.held < min(sample.depth, sample.n):
        return NEEDS_RANKS
    for tail in arrays.tails:
        if tail.stale:
            refresh_tail(sample, tail, arrays.top)
    sample.reached = 0
    for slot in arrays.slots:
        if slot.every_tick or sample.changed < slot.reach:
            _run(arrays, slot)
    if sample.reached > sample.held:
        return NEEDS_RANKS
    sample.changed = UNCHANGED
    return DONE


@kernel
def evaluate_once(arrays: Arrays) -> int:
    return evaluate(arrays)
