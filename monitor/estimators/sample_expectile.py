"""The exact sample expectile, and its mean over all higher levels.

Between two neighbouring losses the expectile is a ratio of linear functions, so no root finder is needed.
Levels are given by `q = 1 - level`. `P(e)` is the sum of the excesses over e, and `W(e)` the sum of `|y - e|`;
the expectile e has `q = P / W`.
"""

import math

from monitor.compiled.compiler import inlined, jit
from monitor.compiled.lanes import WIDTH, Lanes, Number, all_below, lane, larger, load, load_up_to, total, zeros
from monitor.estimators.sample import LevelEstimate, Sample

# A piece is narrow if the square of W's relative change along it is below this.
_NARROW = 2e-3


@jit
def _sum_excesses(sample: Sample, last: int) -> None:
    """Bring `sample.excess` up to date as far as the place `last`."""
    top = sample.top
    excess = sample.excess
    first = max(sample.summed_up_to, 1)
    excess[0] = 0.0
    running = excess[first - 1]
    for i in range(first, last + 1):
        running += i * (top[i - 1] - top[i])
        excess[i] = running
    sample.summed_up_to = last + 1


@inlined
def _lies_below(sample: Sample, q: float, j: int) -> bool:
    """Tell whether the expectile is below `top[j]`."""
    if sample.summed_up_to <= j:
        _sum_excesses(sample, min(j + WIDTH, sample.held - 1))
    return j == 0 or bool((1 - 2 * q) * sample.excess[j] < q * (sample.n * sample.top[j] - sample.total))


@jit
def sample_expectile(sample: Sample, estimate: LevelEstimate, q: float) -> float:
    """Return the expectile, searching from the piece where it last lay.

    It is NaN if the top is not deep enough, and `sample.reached` then says how deep it must be.
    """
    # For q <= 1/2 the test is monotone even in floating point, so the start cannot change the answer.
    j = min(estimate.piece, sample.held - 1) if q <= 0.5 else 0
    while not _lies_below(sample, q, j):
        j -= 1
    while j + 1 < sample.held and _lies_below(sample, q, j + 1):
        j += 1
    estimate.piece = j
    needed = min(j + 2, sample.n)
    sample.reached = max(sample.reached, needed)
    if needed > sample.held:
        return math.nan
    top_sum = sample.excess[j] + (j + 1) * sample.top[j]
    expectile = ((1 - 2 * q) * top_sum + q * sample.total) / ((1 - 2 * q) * (j + 1) + q * sample.n)
    return float(min(expectile, sample.top[j]))


@inlined
def _series(r2: Number) -> Number:
    """Return (atanh(r) - r) / r**3 for a narrow piece, by a series that spares a log."""
    return 1 / 3 + r2 * (1 / 5 + r2 * (1 / 7 + r2 * (1 / 9)))


@inlined
def _area(scaled_width: Number, p_top: Number, p_bottom: Number, r: Number, rest: Number) -> Number:
    """Return the integral of P / W where both are linear. The width and W's change r are over the sum of W's ends."""
    return scaled_width * ((p_top + p_bottom) + r * rest * ((p_top + p_bottom) * r + (p_bottom - p_top)))


@jit
def _piece_area(width: float, p_top: float, p_bottom: float, w_top: float, w_bottom: float) -> float:
    if not p_bottom > p_top:
        return 0.0
    inverse = 1 / (w_top + w_bottom)
    r = (w_top - w_bottom) * inverse
    rest = _series(r * r) if r * r < _NARROW else (math.log(w_top / w_bottom) / 2 - r) / (r * r * r)
    return _area(width * inverse, p_top, p_bottom, r, rest)


@inlined
def _four_pieces(sample: Sample, j: int, last: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Return the widths of four pieces from `top[j]` down, and P and W at their ends. Those past `last` are empty."""
    if j + WIDTH <= last:
        high = load(sample.top, j)
        low = load(sample.top, j + 1)
        p_high = load(sample.excess, j)
        p_low = load(sample.excess, j + 1)
    else:
        high = load_up_to(sample.top, j, last)
        low = load_up_to(sample.top, j + 1, last)
        p_high = load_up_to(sample.excess, j, last)
        p_low = load_up_to(sample.excess, j + 1, last)
    n = float(sample.n)
    w_high = p_high + larger(p_high + n * high - sample.total, 0.0)
    w_low = p_low + larger(p_low + n * low - sample.total, 0.0)
    return high - low, p_high, p_low, w_high, w_low


@inlined
def _area_of_whole_pieces(sample: Sample, last: int) -> tuple[float, float]:
    """Return the integral of P / W from `top[last]` up, as that of the narrow pieces and that of the wide ones."""
    # This runs on every tick. The wide pieces need logs, which would slow the whole loop, so they have their own.
    narrow = zeros()
    wide_until = 0
    for j in range(0, last, WIDTH):
        width, p_high, p_low, w_high, w_low = _four_pieces(sample, j, last)
        inverse = 1 / (w_high + w_low)
        r = (w_high - w_low) * inverse
        if all_below(r * r, _NARROW):
            narrow += _area(width * inverse, p_high, p_low, r, _series(r * r))
        else:
            wide_until = j + WIDTH

    wide = 0.0
    for j in range(0, wide_until, WIDTH):
        width, p_high, p_low, w_high, w_low = _four_pieces(sample, j, last)
        r = (w_high - w_low) * (1 / (w_high + w_low))
        if not all_below(r * r, _NARROW):
            for i in range(WIDTH):
                wide += _piece_area(lane(width, i), lane(p_high, i), lane(p_low, i), lane(w_high, i), lane(w_low, i))
    return total(narrow), wide


@jit
def mean_expectile(sample: Sample, estimate: LevelEstimate, q: float) -> float:
    """Return the mean of the expectiles above level `1 - q`, in O(piece).

    That is `e + (1 / q) * the integral of P / W from e up`.
    """
    expectile = sample_expectile(sample, estimate, q)
    last = estimate.piece
    narrow, wide = _area_of_whole_pieces(sample, last)

    # The expectile cuts the last piece short.
    high = sample.top[last]
    p_high = sample.excess[last]
    width = high - expectile
    w_high = p_high + max(p_high + sample.n * high - sample.total, 0.0)
    if width > 0 and w_high > 0:
        p_low = p_high + (last + 1) * width
        wide += _piece_area(width, p_high, p_low, w_high, p_low / q)
    return expectile + (wide + narrow) / q
