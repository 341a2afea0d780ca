"""The exact sample expectile, and its mean over all higher levels.

Between two neighbouring losses the expectile is a ratio of linear functions, so no root finder is needed.
Levels are given by `q = 1 - level`. `P(e)` is the sum of the excesses over e, and `W(e)` the sum of `|y - e|`;
the expectile e has `q = P / W`.
"""

import math

from monitor.compiled.compiler import inlined, jit
from monitor.estimators.sample import Job, Record


@jit
def _lies_below(job: Job, q: float, j: int) -> bool:
    """Whether the expectile is below `top[j]`."""
    sample, top, excess = job.sample, job.top, job.excess
    while sample.summed <= j:
        i = sample.summed
        excess[i] = excess[i - 1] + i * (top[i - 1] - top[i]) if i else 0.0
        sample.summed = i + 1
    return j == 0 or bool((1 - 2 * q) * excess[j] < q * (sample.n * top[j] - sample.total))


@jit
def sample_expectile(job: Job, cell: Record, q: float) -> float:
    """Step `cell.piece` from where it was. NaN if more ranks must be fetched; `sample.reached` says so."""
    sample = job.sample
    # For q <= 1/2 the test is monotone even in floating point, so the start cannot change the answer.
    j = min(cell.piece, sample.held - 1) if q <= 0.5 else 0
    while not _lies_below(job, q, j):
        j -= 1
    while j + 1 < sample.held and _lies_below(job, q, j + 1):
        j += 1
    cell.piece = j
    needed = min(j + 2, sample.n)
    sample.reached = max(sample.reached, needed)
    if needed > sample.held:
        return math.nan
    top_sum = job.excess[j] + (j + 1) * job.top[j]
    return min(float(((1 - 2 * q) * top_sum + q * sample.total) / ((1 - 2 * q) * (j + 1) + q * sample.n)), job.top[j])


@inlined
def _piece_area(width: float, p_top: float, p_bottom: float, w_top: float, w_bottom: float, wide: bool) -> float:
    """The integral of P / W where both are linear. Unless `wide`, NaN where the series below would not do."""
    inverse = 1 / (w_top + w_bottom)
    r = (w_top - w_bottom) * inverse
    r2 = r * r
    # (atanh(r) - r) / r**3. Nearly every piece is narrow enough for the series, which spares a log.
    rest = 1 / 3 + r2 * (1 / 5 + r2 * (1 / 7 + r2 * (1 / 9))) if r2 < 1e-3 else math.nan
    if wide and r2 >= 1e-3:
        rest = (math.atanh(r) - r) / (r * r2)
    return width * inverse * ((p_top + p_bottom) * (1 + r2 * rest) + (p_bottom - p_top) * r * rest)


@inlined
def _spread_at(loss: float, excess: float, n: float, total: float) -> float:
    """W at a loss, given P there."""
    shortfall = excess + n * loss - total
    return excess + (shortfall if shortfall > 0 else 0.0)


@jit
def mean_expectile(job: Job, cell: Record, q: float) -> float:
    """The mean of the expectiles above level `1 - q`: `e + (1 / q) * the integral of P / W from e up`. O(piece)."""
    expectile, last = sample_expectile(job, cell, q), cell.piece
    n, total, top, excess = float(job.sample.n), job.sample.total, job.top, job.excess
    next_top, next_excess, areas = top[1:], excess[1:], excess[len(top) :]
    # This is most of a tick's work. Kept free of calls and sums, it runs several pieces at a time.
    for j in range(last):
        w_top, w_bottom = _spread_at(top[j], excess[j], n, total), _spread_at(next_top[j], next_excess[j], n, total)
        areas[j] = _piece_area(top[j] - next_top[j], excess[j], next_excess[j], w_top, w_bottom, False)
    area = 0.0
    for j in range(last):
        if not math.isnan(areas[j]):
            area += areas[j]
        elif next_excess[j] > excess[j]:
            w_top, w_bottom = _spread_at(top[j], excess[j], n, total), _spread_at(next_top[j], next_excess[j], n, total)
            area += _piece_area(top[j] - next_top[j], excess[j], next_excess[j], w_top, w_bottom, True)
    width, w_top = top[last] - expectile, _spread_at(top[last], excess[last], n, total)
    if width > 0 and w_top > 0:
        p_bottom = excess[last] + (last + 1) * width
        area += _piece_area(width, excess[last], p_bottom, w_top, p_bottom / q, True)
    return expectile + area / q
