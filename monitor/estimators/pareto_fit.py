"""The generalised Pareto fit to `top[:k] - top[k]`, by maximum likelihood.

With `theta = xi / sigma` the problem has one dimension. The search runs in `w = log1p(theta * widest excess)`,
which has no unit and no bounds. The estimate is the first maximum uphill from the exponential fit, `w = 0`.
"""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit
from monitor.estimators.sample import Record

_NEAR_ZERO = 1e-7  # the score has a double root at 0, so the search keeps this far away
_LOWEST, _HIGHEST = -25.0, 600.0
_TOLERANCE = 1e-8
_MOST_STEPS = 300
# Outside this range of xi a second maximum is likely enough that a warm start could find another than a cold one.
_REGULAR_LOW, _REGULAR_HIGH = -0.5, 1.0


@jit
def _score(top: Floats, k: int, w: float) -> tuple[float, float, float]:
    """xi at w; a number with the sign of the likelihood's slope; and Newton's step."""
    threshold, scaled = top[k], math.expm1(w)
    per_excess = scaled / (top[0] - threshold)
    shares = squares = curvature = 0.0
    if abs(scaled) < 0.02:
        for i in range(k):
            z = per_excess * (top[i] - threshold)
            y = z / (1 + z)
            shares += y
            squares += y * y
            # log1p(z) - y, which would cancel if taken directly.
            series = 1 / 5 + y * (1 / 6 + y * (1 / 7 + y * (1 / 8 + y / 9)))
            curvature += y * y * (1 / 2 + y * (1 / 3 + y * (1 / 4 + y * series)))
    else:
        # The log of a product costs a tenth of a sum of logs.
        product = 1.0
        for i in range(k):
            z = per_excess * (top[i] - threshold)
            y = z / (1 + z)
            shares += y
            squares += y * y
            product *= 1 + z
            if not 1e-40 < product < 1e40:
                curvature += math.log(product)
                product = 1.0
        curvature += math.log(product) - shares
    shares, squares, curvature = shares / k, squares / k, curvature / k
    xi = shares + curvature
    score = curvature - xi * shares
    slope = (squares - shares * shares - xi * (shares - squares)) * math.exp(w) / scaled
    return xi, score, -score / (slope - 2 * score / w)  # Newton on score / w**2


@jit
def _climb(top: Floats, k: int, w: float, side: float) -> tuple[float, float]:
    """The maximum reached from w on one side of 0, and its xi. NaN if there is none."""
    near, far = side * _NEAR_ZERO, side * math.inf  # the maximum lies between them
    for _ in range(_MOST_STEPS):
        xi, score, step = _score(top, k, w)
        uphill = 1.0 if score > 0 else -1.0
        if uphill == side:
            near = w
        else:
            far = w
        if abs(far - near) < 1e-4 * _TOLERANCE:
            return w, xi
        if step * uphill >= 0 and abs(step) < _TOLERANCE and side * (w + step) > 0:
            return w + step, _score(top, k, w + step)[0]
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
    """xi, sigma and the next warm start; all NaN if the likelihood has no maximum. O(k)."""
    widest = top[0] - top[k]
    if not widest > 1e-290:
        return math.nan, math.nan, math.nan
    total = squares = 0.0
    for i in range(k):
        excess = (top[i] - top[k]) / widest
        total += excess
        squares += excess * excess
    side = 1.0 if k * squares > 2 * total * total else -1.0
    w = xi = math.nan
    if side * warm_start > _NEAR_ZERO:
        w, xi = _climb(top, k, warm_start, side)
    if not _REGULAR_LOW < xi < _REGULAR_HIGH:
        w, xi = _climb(top, k, side * _NEAR_ZERO, side)
    return xi, xi / math.expm1(w) * widest, w


@jit
def ensure_fitted(tail: Record, top: Floats) -> None:
    """Fit once for each change of the tail, however many measures ask."""
    if not tail.fitted:
        start = tail.warm_start if _REGULAR_LOW < tail.xi < _REGULAR_HIGH else math.nan
        tail.xi, tail.sigma, tail.warm_start = fit_pareto(top, tail.k, start)
        tail.fitted = True
