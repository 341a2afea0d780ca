"""The generalised Pareto fit to `top[:k] - top[k]`, by maximum likelihood.

With `theta = xi / sigma` the problem has one dimension. The search runs in `w = log1p(theta * widest excess)`,
which has no unit and no bounds. The estimate is the first maximum uphill from the exponential fit, `w = 0`.
"""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit
from monitor.compiled.lanes import WIDTH, load_up_to, logs, product, total, zeros
from monitor.estimators.sample import Tail

_NEAR_ZERO = 1e-7  # the score has a double root at 0, so the search keeps this far away
_LOWEST = -25.0
_HIGHEST = 600.0
_TOLERANCE = 1e-8
_MOST_STEPS = 300
_LARGEST_LOG = 680.0  # of a float, with some to spare
# Outside this range of xi a second maximum is likely enough that a warm start could find another than a cold one.
_REGULAR_LOW = -0.5
_REGULAR_HIGH = 1.0


@jit
def _score(top: Floats, k: int, w: float) -> tuple[float, float, float, float]:
    """Look at the likelihood at w.

    Return xi there, a number with the sign of the likelihood's slope, Newton's step, and xi after a short such step.
    """
    threshold = top[k]
    scaled = math.expm1(w)
    per_excess = scaled / (top[0] - threshold)
    # Four excesses at a time. Those past the last are zero, and add nothing.
    share_sums = zeros()
    square_sums = zeros()
    if abs(scaled) < 0.02:
        curvatures = zeros()
        for i in range(0, k, WIDTH):
            z = per_excess * (load_up_to(top, i, k) - threshold)
            y = z / (1 + z)
            share_sums = share_sums + y
            square_sums = square_sums + y * y
            # log1p(z) - y, which would cancel if taken directly.
            series = 1 / 5 + y * (1 / 6 + y * (1 / 7 + y * (1 / 8 + y * (1 / 9))))
            curvatures += y * y * (1 / 2 + y * (1 / 3 + y * (1 / 4 + y * series)))
        curvature = total(curvatures)
    else:
        # The log of a product costs a tenth of a sum of logs. Each factor's log lies between 0 and w.
        curvature = 0.0
        stride = WIDTH * max(int(_LARGEST_LOG / WIDTH / abs(w)), 1)
        for start in range(0, k, stride):
            products = zeros() + 1
            for i in range(start, min(start + stride, k), WIDTH):
                z = per_excess * (load_up_to(top, i, k) - threshold)
                y = z / (1 + z)
                share_sums = share_sums + y
                square_sums = square_sums + y * y
                products = products * (1 + z)
            curvature += math.log(product(products)) if WIDTH * w < _LARGEST_LOG else total(logs(products))
        curvature -= total(share_sums)
    shares = total(share_sums) / k
    squares = total(square_sums) / k
    curvature = curvature / k
    xi = shares + curvature
    score = curvature - xi * shares
    stretch = (1 + scaled) / scaled  # how fast log(theta) moves with w
    slope = (squares - shares * shares - xi * (shares - squares)) * stretch
    step = -score / (slope - 2 * score / w)  # Newton on score / w**2
    return xi, score, step, xi + step * shares * stretch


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
