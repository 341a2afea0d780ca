"""The generalised Pareto fit to `top[:k] - top[k]`, by maximum likelihood.

With `theta = xi / sigma` the problem has one dimension (Grimshaw 1993). For each excess, let `z = theta * excess` and
`y = z / (1 + z)`. The best xi for a theta is then `mean(log1p(z))`, and the likelihood's slope has the sign of

    score = xi - mean(y) - xi * mean(y).

The search runs in `w = log1p(theta * widest excess)`, which has no unit and no bounds.
The estimate is the first maximum uphill from the exponential fit, `w = 0`.
"""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import inlined, jit
from monitor.compiled.lanes import WIDTH, load_up_to, logs, product, total, zeros
from monitor.estimators.sample import Tail

_NEAR_ZERO = 1e-7  # the score has a double root at 0, so the search keeps this far away
_LOWEST = -25.0
_HIGHEST = 600.0
_TOLERANCE = 1e-8
_MOST_STEPS = 300
_LARGEST_LOG = 680.0  # of a float, with some to spare
_LARGEST_Z_FOR_A_SERIES = 0.02  # below it, the terms that the series leaves out are lost in rounding
# Outside this range of xi a second maximum is likely enough that a warm start could find another than a cold one.
_REGULAR_LOW = -0.5
_REGULAR_HIGH = 1.0


@inlined
def _sums_by_series(top: Floats, k: int, theta: float) -> tuple[float, float, float]:
    """Return the sums of y, of its square, and of `log1p(z) - y`, where every z is small.

    That difference would cancel if taken directly, so it is summed as the series y**2 / 2 + y**3 / 3 and so on.
    """
    threshold = top[k]
    y_sums = zeros()
    square_sums = zeros()
    gap_sums = zeros()
    for i in range(0, k, WIDTH):
        z = theta * (load_up_to(top, i, k) - threshold)  # the threshold pads the last four, and adds nothing
        y = z / (1 + z)
        y_sums = y_sums + y
        square_sums = square_sums + y * y
        later_terms = 1 / 5 + y * (1 / 6 + y * (1 / 7 + y * (1 / 8 + y * (1 / 9))))
        gap_sums += y * y * (1 / 2 + y * (1 / 3 + y * (1 / 4 + y * later_terms)))
    return total(y_sums), total(square_sums), total(gap_sums)


@inlined
def _sums_by_products(top: Floats, k: int, theta: float, w: float) -> tuple[float, float, float]:
    """Return the same three sums for any z. The log of a product costs a tenth of a sum of logs."""
    threshold = top[k]
    y_sums = zeros()
    square_sums = zeros()
    log_sum = 0.0
    # Each factor's log lies between 0 and w, so a product of this many cannot overflow.
    chunk = WIDTH * max(int(_LARGEST_LOG / WIDTH / abs(w)), 1)
    for start in range(0, k, chunk):
        products = zeros() + 1
        for i in range(start, min(start + chunk, k), WIDTH):
            z = theta * (load_up_to(top, i, k) - threshold)
            y = z / (1 + z)
            y_sums = y_sums + y
            square_sums = square_sums + y * y
            products = products * (1 + z)
        if WIDTH * w < _LARGEST_LOG:
            log_sum += math.log(product(products))
        else:  # even four factors might overflow
            log_sum += total(logs(products))
    return total(y_sums), total(square_sums), log_sum - total(y_sums)


@jit
def _score(top: Floats, k: int, w: float) -> tuple[float, float, float, float]:
    """Return xi and the score at w, Newton's step towards the score's root, and the xi expected after that step."""
    largest_z = math.expm1(w)
    theta = largest_z / (top[0] - top[k])
    if abs(largest_z) < _LARGEST_Z_FOR_A_SERIES:
        y_sum, square_sum, gap_sum = _sums_by_series(top, k, theta)
    else:
        y_sum, square_sum, gap_sum = _sums_by_products(top, k, theta, w)
    mean_y = y_sum / k
    mean_square = square_sum / k
    mean_gap = gap_sum / k  # xi - mean_y
    xi = mean_y + mean_gap
    score = mean_gap - xi * mean_y

    stretch = (1 + largest_z) / largest_z  # how fast log(theta) moves with w
    score_slope = (mean_square - mean_y * mean_y - xi * (mean_y - mean_square)) * stretch
    step = -score / (score_slope - 2 * score / w)  # on score / w**2, which lacks the double root at 0
    return xi, score, step, xi + step * mean_y * stretch


@jit
def _climb(top: Floats, k: int, w: float, side: float) -> tuple[float, float]:
    """Return the maximum that is reached from w on one side of 0, and its xi. Both are NaN if there is none."""
    # The maximum lies between these two.
    near = side * _NEAR_ZERO
    far = side * math.inf
    for _ in range(_MOST_STEPS):
        xi, score, step, next_xi = _score(top, k, w)
        uphill = 1.0 if score > 0 else -1.0
        if uphill == side:
            near = w
        else:
            far = w
        if abs(far - near) < 1e-4 * _TOLERANCE:
            return w, xi
        if step * uphill >= 0 and abs(step) < _TOLERANCE and side * (w + step) > 0:
            return w + step, next_xi
        # Short strides, so as not to step over a narrow maximum.
        stride = 0.5 + max(w, 0.0) / 8
        w += step if 0 < step * uphill < stride else uphill * stride
        if not side * near < side * w < side * far:
            w = (near + far) / 2
        if not _LOWEST < w < _HIGHEST or (xi < -1 and math.isinf(far)):
            break
    return math.nan, math.nan


@jit
def fit_pareto(top: Floats, k: int, warm_start: float) -> tuple[float, float, float]:
    """Return xi, sigma and the next warm start. All are NaN if the likelihood has no maximum. O(k)."""
    widest = top[0] - top[k]
    if not widest > 1e-290:
        return math.nan, math.nan, math.nan
    sums = zeros()
    squares = zeros()
    for i in range(0, k, WIDTH):
        excess = (load_up_to(top, i, k) - top[k]) * (1 / widest)
        sums = sums + excess
        squares = squares + excess * excess
    # The slope at the exponential fit says on which side of it the maximum lies.
    side = 1.0 if k * total(squares) > 2 * total(sums) ** 2 else -1.0
    w = math.nan
    xi = math.nan
    if side * warm_start > _NEAR_ZERO:
        w, xi = _climb(top, k, warm_start, side)
    if not _REGULAR_LOW < xi < _REGULAR_HIGH:
        w, xi = _climb(top, k, side * _NEAR_ZERO, side)
    return xi, xi / math.expm1(w) * widest, w


@jit
def ensure_fitted(tail: Tail, top: Floats) -> None:
    """Fit once for each change of the tail, however many measures ask."""
    if not tail.fitted:
        start = tail.warm_start if _REGULAR_LOW < tail.xi < _REGULAR_HIGH else math.nan
        tail.xi, tail.sigma, tail.warm_start = fit_pareto(top, tail.k, start)
        tail.fitted = True
