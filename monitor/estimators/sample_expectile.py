"""The exact sample expectile, and its mean over all higher levels.

Between two neighbouring losses the expectile is a ratio of linear functions, so no root finder is needed.
Levels are given by `q = 1 - level`. `P(e)` is the sum of the excesses over e, and `W(e)` the sum of `|y - e|`;
the expectile e has `q = P / W`.
"""

import math

from monitor.estimators.compiler import jit
from monitor.estimators.records import Job, Record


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


@jit
def _piece_area(width: float, p_top: float, p_bottom: float, w_top: float, w_bottom: float) -> float:
    """The integral of P / W where both are linear."""
    inverse = 1 / (w_top + w_bottom)
    r = (w_top - w_bottom) * inverse
    r2 = r * r
    # (atanh(r) - r) / r**3. Nearly every piece is narrow enough for the series, which spares a log.
    if r2 < 1e-3:
        rest = 1 / 3 + r2 * (1 / 5 + r2 * (1 / 7 + r2 * (1 / 9)))
    else:
        rest = (math.atanh(r) - r) / (r * r2)
    return width * inverse * ((p_top + p_bottom) * (1 + r2 * rest) + (p_bottom - p_top) * r * rest)


@jit
def mean_expectile(job: Job, cell: Record, q: float) -> float:
    """The mean of the expectiles above level `1 - q`: `e + (1 / q) * the integral of P / W from e up`. O(piece)."""
    expectile = sample_expectile(job, cell, q)
    top, excess, n, total = job.top, job.excess, job.sample.n, job.sample.total
    area, p_top, w_top = 0.0, 0.0, max(n * top[0] - total, 0.0)
    for j in range(1, cell.piece + 1):
        p_bottom = excess[j]
        w_bottom = p_bottom + max(p_bottom + n * top[j] - total, 0.0)
        if p_bottom > p_top:
            area += _piece_area(top[j - 1] - top[j], p_top, p_bottom, w_top, w_bottom)
        p_top, w_top = p_bottom, w_bottom
    width = top[cell.piece] - expectile
    if width > 0 and w_top > 0:
        p_bottom = p_top + (cell.piece + 1) * width
        area += _piece_area(width, p_top, p_bottom, w_top, p_bottom / q)
    return expectile + area / q
