"""The papers' four ways to choose k. Each takes losses in falling order, and gives 0 if it finds none."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from monitor.compiled.arrays import Floats
from monitor.estimators.goodness_of_fit import fit_and_test, p_value
from monitor.estimators.log_moments import positive_part
from monitor.estimators.pair_spread import pair_spread_path
from monitor.estimators.sample import MOMENT
from monitor.estimators.tail_index import index_path

RULES = ("stable", "deviation", "tests", "consistency")

# The last two rules cost O(k) for each k tried, so their ranges are capped.
_DEVIATION_RANGE = 10, 700
_CONSISTENCY_RANGE = 16, 4000
_PERCENTILES = range(79, 99)
_HEAVIEST_FIT = 0.9
_FALSE_DISCOVERY_RATE = 0.1


def _moving_deviation(path: Floats, run: int) -> Floats:
    """Return the standard deviation of each `path[i : i + run]`, or NaN where that has a gap."""
    return pd.Series(path).rolling(run).std().to_numpy()[run - 1 :]


def _median_position(path: Floats, start: int, run: int) -> int:
    """Return the place in the path of the median of the run that begins at `start`."""
    return start + int(np.argsort(path[start : start + run], kind="stable")[(run - 1) // 2])


def stable_stretch(ranked: Floats, method: int, rho: float) -> int:
    """Choose k in the first calm stretch of the tail index's path (El Methni & Stupfler, section 4)."""
    positive = positive_part(ranked)
    n = len(positive)
    if n < 20:
        return 0
    path = index_path(positive[: n // 2 + 1], method, rho)[1:]
    run = n // 10 + 1
    deviation = _moving_deviation(path, run)
    if np.isnan(deviation).all():
        return 0
    inner = deviation[1:-1]
    calm = (inner < deviation[:-2]) & (inner <= deviation[2:]) & (inner < np.nanmean(deviation))
    start = calm.argmax() + 1 if calm.any() else np.nanargmin(deviation)
    return max(2, 1 + _median_position(path, int(start), run))


def least_deviation(ranked: Floats, estimates_at: Callable[[Sequence[int]], Floats]) -> int:
    """Choose k in the calmest fifth of the final estimate's path (Daouia, Girard & Stupfler, section 6)."""
    first, last = _DEVIATION_RANGE
    sizes = range(first, min(last, len(positive_part(ranked)) // 3) + 1)
    if len(sizes) < 10:
        return 0
    path = estimates_at(sizes)
    run = sizes[-1] // 5 + 1
    if not np.isfinite(path).any():
        return 0
    deviation = _moving_deviation(path / (np.nanmax(np.abs(path)) or 1), run)
    if np.isnan(deviation).all():
        return 0
    return first + _median_position(path, int(np.nanargmin(deviation)), run)


def forward_stop(p_values: Sequence[float]) -> int:
    """Return the place of the first hypothesis that stands after the rejected ones, or the last if all fall."""
    means = np.cumsum(-np.log1p(-np.array(p_values))) / np.arange(1, len(p_values) + 1)
    rejected = np.flatnonzero(means <= _FALSE_DISCOVERY_RATE)
    return min(int(rejected[-1]) + 1, len(p_values) - 1) if len(rejected) else 0


def ordered_tests(ranked: Floats) -> int:
    """Choose the lowest threshold above which the Pareto fit is not rejected (Troop, Godin & Yu, B.2)."""
    n = len(ranked)
    sizes = []
    p_values = []
    k_of_highest_fit = 0
    for percentile in _PERCENTILES:
        threshold = ranked[n - 1 - percentile * n // 100]
        k = int(np.count_nonzero(ranked > threshold))  # a tie with the threshold would fail any test
        if k < 5 or threshold <= 0:
            continue
        xi, statistic = fit_and_test(ranked, k)
        if not math.isfinite(statistic):
            continue
        k_of_highest_fit = k
        if xi <= _HEAVIEST_FIT:
            sizes.append(k)
            p_values.append(p_value(statistic, xi))
    # Where every fit is too heavy, the highest threshold has the least bias.
    return sizes[forward_stop(p_values)] if sizes else k_of_highest_fit


def self_consistency(ranked: Floats, p: float) -> int:
    """Choose the k where TGV, extrapolated to four times as far out, best agrees with its direct estimate there.

    Gardes & Girard, section 5.
    """
    first, last = _CONSISTENCY_RANGE
    positive = positive_part(ranked)
    last = min(last, len(ranked) // 4, len(positive) - 1)
    if last < first:
        return 0
    sizes = np.arange(first, last + 1)
    spread = pair_spread_path(positive[:last], p)
    gamma = index_path(positive[: last + 1], MOMENT, math.nan)[sizes]
    with np.errstate(divide="ignore", invalid="ignore"):  # tied losses have no spread
        discord = np.abs(np.log(spread[sizes] / spread[sizes // 4]) + gamma * math.log(4))
    discord[np.isnan(discord)] = math.inf
    return int(sizes[discord.argmin()]) if np.isfinite(discord).any() else 0
