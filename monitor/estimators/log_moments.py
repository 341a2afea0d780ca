"""`M_j(k)`, the mean of `log(top[i] / top[k]) ** j` over `i < k`: as running sums, and for every k at once."""

import math

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel
from monitor.estimators.sample import Tail

# Sums are rebuilt once they have been this much larger than the moment read from them.
_MOST_CANCELLATION = 32.0
_FEWEST_SWAPS_PER_REBUILD = 64


@jit
def _log_ratio(a: float, b: float) -> float:
    """Return `log(a / b)`, in a form that stays exact for close values and for extreme ones."""
    ratio = a / b
    if 0.5 < ratio < 2:
        return math.log1p((a - b) / b)
    return math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(a) - math.log(b)


@jit
def swap(tail: Tail, entering: float, leaving: float) -> None:
    """Update the running sums as one loss takes the place of another among the top k. O(1)."""
    if not tail.summing or entering <= 0:
        tail.summing = False
        return
    new = _log_ratio(entering, tail.anchor)
    old = _log_ratio(leaving, tail.anchor)
    tail.sum1 += new - old
    tail.sum2 += new * new - old * old
    tail.sum2_peak = max(tail.sum2_peak, tail.sum2)
    tail.swaps += 1


@jit
def refresh_moments(tail: Tail, top: Floats) -> None:
    """Set `m1` and `m2`. The threshold must be positive. O(1), amortised."""
    k = tail.k
    if tail.summing and tail.swaps < max(k, _FEWEST_SWAPS_PER_REBUILD):
        shift = _log_ratio(tail.threshold, tail.anchor)
        tail.m1 = tail.sum1 / k - shift
        tail.m2 = tail.sum2 / k - shift * (2 * tail.sum1 / k - shift)
        if tail.sum2_peak / k + shift * shift < _MOST_CANCELLATION * tail.m2:
            return
    sum1 = 0.0
    sum2 = 0.0
    for i in range(k):
        spacing = _log_ratio(top[i], tail.threshold)
        sum1 += spacing
        sum2 += spacing * spacing
    tail.summing = True
    tail.anchor = tail.threshold
    tail.swaps = 0
    tail.sum1 = sum1
    tail.sum2 = sum2
    tail.sum2_peak = sum2
    tail.m1 = sum1 / k
    tail.m2 = sum2 / k


def positive_part(ranked: Floats) -> Floats:
    return ranked[: np.count_nonzero(ranked > 0)]


def moment_paths(positive: Floats) -> Floats:
    """Return a table whose row k holds `M_1(k)`, `M_2(k)` and `M_3(k)`. Row 0 is NaN."""
    paths = np.full((len(positive), 3), np.nan)
    _fill_paths(positive, paths)
    return paths


@kernel
def _fill_paths(positive: Floats, paths: Floats) -> None:
    fill_moment_paths(positive, paths)


@jit
def fill_moment_paths(positive: Floats, paths: Floats) -> None:
    # Lowering the threshold adds one spacing to every term, so nothing is ever subtracted.
    sum1 = 0.0
    sum2 = 0.0
    sum3 = 0.0
    for k in range(1, len(positive)):
        step = _log_ratio(positive[k - 1], positive[k])
        sum3 += step * (3 * sum2 + step * (3 * sum1 + k * step))
        sum2 += step * (2 * sum1 + k * step)
        sum1 += k * step
        paths[k, 0] = sum1 / k
        paths[k, 1] = sum2 / k
        paths[k, 2] = sum3 / k
