"""Can a breach be foreseen from the past? Both tests reject too often with few breaches, so they simulate.

`at` holds the places of the breaches among `n` ticks. Each statistic takes many histories at once, one to a row.
"""

import functools

import numpy as np

from monitor.backtesting.coverage import chi_squared
from monitor.backtesting.outcome import DRAWS, UNTESTED, Outcome, seeded, share_beyond
from monitor.compiled.arrays import Floats, Ints

_LAGS = 4
_SHAPES = 0.001, 10.0
_MOST_SIMULATED = 1000  # breaches


def _weibull_ratio(at: Ints, n: int) -> tuple[Floats, Floats]:
    """Return the likelihood ratio of Weibull against exponential waits, and the Weibull's shape."""
    waits = np.diff(at, axis=1)
    # The waits before the first breach and after the last are cut short, and are absent if those are the ends.
    first_wait = np.where(at[:, 0] > 0, at[:, 0] + 1, 0)
    last_wait = n - 1 - at[:, -1]
    spans = np.column_stack([waits, first_wait, last_wait]) / n
    logs = np.log(np.where(spans > 0, spans, 1))
    count = waits.shape[1]
    mean_log = logs[:, :count].mean(axis=1)

    def powers(shape: Floats) -> Floats:
        return np.where(spans > 0, np.exp(shape[:, None] * logs), 0.0)

    def profile(shape: Floats) -> Floats:
        return np.asarray(count * (np.log(shape / powers(shape).sum(axis=1)) + shape * mean_log))

    shape = np.ones(len(at))
    for _ in range(12):  # Newton's method; the profile is concave
        weights = powers(shape)
        weights /= weights.sum(axis=1, keepdims=True)
        centre = (weights * logs).sum(axis=1)
        curvature = 1 / shape**2 + (weights * (logs - centre[:, None]) ** 2).sum(axis=1)
        step = (1 / shape + mean_log - centre) / curvature
        shape = np.clip(np.maximum(shape + step, shape / 4), *_SHAPES)
    return 2 * (profile(shape) - profile(np.ones(len(at)))), shape


@functools.lru_cache(maxsize=256)
def _duration_null(count: int, n: int) -> Floats:
    """Simulate the duration test's statistic for this many breaches at random among n ticks."""
    rng = seeded()
    return _weibull_ratio(np.sort([rng.choice(n, count, replace=False) for _ in range(DRAWS)]), n)[0]


def duration(at: Ints, n: int) -> tuple[Outcome, float]:
    """Run Christoffersen and Pelletier's test. Also return the Weibull shape, which is below 1 if breaches bunch."""
    if len(at) < 3:
        return UNTESTED, np.nan
    (statistic,), (shape,) = _weibull_ratio(at[None], n)
    # With more breaches, a shorter history at the same rate stands in; waits are whole ticks, so chi-squared is no use.
    count = min(len(at), _MOST_SIMULATED)
    if count == len(at):
        return Outcome(float(statistic), share_beyond(_duration_null(count, n), statistic)), float(shape)
    null = _duration_null(count, n * count // len(at))
    lean = np.sqrt(max(null.mean() - 1, 0) * len(at) / count)
    draws = (seeded().standard_normal(DRAWS) + lean) ** 2
    return Outcome(float(statistic), share_beyond(draws, statistic)), float(shape)


def bunches(at: Ints, n: int, size: float) -> bool:
    """Tell whether the duration test finds bunching. It simulates only where the statistic leaves that open."""
    if len(at) < 3:
        return False
    (statistic,), (shape,) = _weibull_ratio(at[None], n)
    return bool(shape < 1 and statistic > 1 and duration(at, n)[0].p_value < size)


def _explained(at: Ints, limits: Floats, p: float) -> Floats:
    """Return the dynamic quantile statistic of each row. A row is padded with places past the end.

    The regression's sums are taken over the breaches alone, which are few.
    """
    n = len(limits)
    size = _LAGS + 3  # the columns: the breach and its lags, 1 and the limit
    limits = limits - limits[_LAGS:].mean()
    limits = limits / (np.sqrt(np.mean(limits[_LAGS:] ** 2)) or 1)
    sums = np.zeros((len(at), size, size))
    sums[:, -2, -2] = n - _LAGS
    sums[:, -1, -1] = np.sum(limits[_LAGS:] ** 2)
    follows = np.zeros((_LAGS + 1, *at.shape), bool)  # whether another breach came this many ticks before
    follows[0] = True
    for back in range(1, _LAGS + 1):
        gaps = at[:, back:] - at[:, :-back]
        for gap in range(back, _LAGS + 1):
            follows[gap, :, back:] |= gaps == gap
    for lag in range(_LAGS + 1):
        inside = (at + lag >= _LAGS) & (at + lag < n)
        sums[:, lag, -2] = inside.sum(axis=1)
        sums[:, lag, -1] = (limits[np.minimum(at + lag, n - 1)] * inside).sum(axis=1)
        for later in range(lag, _LAGS + 1):
            sums[:, lag, later] = (inside & follows[later - lag]).sum(axis=1)
    sums = sums + np.triu(sums, 1).transpose(0, 2, 1)
    moments = sums[:, 0, 1:] - p * sums[:, -2, 1:]
    inverse = np.linalg.pinv(sums[:, 1:, 1:], rcond=1e-12, hermitian=True)
    return np.asarray(np.einsum("si,sij,sj->s", moments, inverse, moments) / (p * (1 - p)))


def dynamic_quantile(at: Ints, limits: Floats, level: float) -> Outcome:
    """Run Engle and Manganelli's test, on four lags and the limit itself.

    The null is breaches at random, at the right rate.
    """
    n = len(limits)
    p = 1 - level
    if n < 10 * _LAGS or not len(at):
        return UNTESTED
    statistic = float(_explained(at[None], limits, p)[0])
    if n * p > _MOST_SIMULATED:
        return chi_squared(statistic, _LAGS + 2)
    most = int(n * p + 6 * np.sqrt(n * p) + 10)
    null = _explained(seeded().geometric(p, (DRAWS, most)).cumsum(axis=1) - 1, limits, p)
    return Outcome(statistic, share_beyond(null, statistic))
