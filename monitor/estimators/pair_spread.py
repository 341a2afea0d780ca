"""The Box-Cox mean distance between two of the top losses, and its value under a generalised Pareto tail."""

import math

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel

_LOG_BELOW = 1e-6  # a smaller p is the p = 0 case to within rounding
_EULER = 0.5772156649015329
_MOST_CANCELLATION = 32.0

# A running sum's memory: these fields, then the top losses that it was last brought up to.
_SCALE, _SUM, _PAIRS, _PEAK, _SWAPS, FIELDS = range(6)


@jit
def _distances(values: Floats, count: int, x: float, scale: float, p: float) -> tuple[float, float]:
    """Return the sum of the transformed distances from x to the first values, and how many are not zero."""
    total = 0.0
    apart = 0.0
    for i in range(count):
        distance = abs(values[i] - x) / scale
        if distance > 0:
            total += math.log(distance) if p < _LOG_BELOW else math.pow(distance, p)
            apart += 1
    return total, apart


@jit
def _all_distances(top: Floats, count: int, scale: float, p: float) -> tuple[float, float]:
    total = 0.0
    apart = 0.0
    for j in range(1, count):
        more, more_apart = _distances(top, j, top[j], scale, p)
        total += more
        apart += more_apart
    return total, apart


@jit
def _mean_distance(total: float, apart: float, count: int, scale: float, p: float) -> float:
    if p < _LOG_BELOW:
        return scale * math.exp(total / apart) if apart else 0.0
    return scale * math.pow(total / (count * (count - 1) / 2), 1 / p)


@jit
def leaves_out_ties(top: Floats, count: int, p: float) -> bool:
    """Tell whether tied pairs are left out. They are for p = 0, where one would make the geometric mean zero."""
    if p < _LOG_BELOW:
        for i in range(1, count):
            if top[i] == top[i - 1]:
                return True
    return False


@jit
def gini_mean_difference(top: Floats, count: int) -> float:
    """Return the spread for p = 1, in O(count): the gap below rank i lies within `i * (count - i)` pairs."""
    total = 0.0
    for i in range(1, count):
        total += i * (count - i) * (top[i - 1] - top[i])
    return total / (count * (count - 1) / 2)


@jit
def pair_spread(top: Floats, count: int, p: float) -> float:
    """Return the spread of the top losses. It takes O(count) for p = 1 or 2, and O(count ** 2) otherwise."""
    scale = float(top[0] - top[count - 1])
    if p == 1 or scale == 0:
        return gini_mean_difference(top, count)
    if p == 2:
        first = 0.0
        second = 0.0
        for i in range(count):
            gap = (top[i] - top[count // 2]) / scale
            first += gap
            second += gap * gap
        return scale * math.sqrt(2 * (second - first * first / count) / (count - 1))
    total, apart = _all_distances(top, count, scale, p)
    return _mean_distance(total, apart, count, scale, p)


@jit
def _move_into_order(values: Floats, count: int, place: int) -> None:
    """Move one value up or down until the first `count` are in falling order again."""
    while place > 0 and values[place] > values[place - 1]:
        values[place], values[place - 1] = values[place - 1], values[place]
        place -= 1
    while place < count - 1 and values[place] < values[place + 1]:
        values[place], values[place + 1] = values[place + 1], values[place]
        place += 1


@jit
def _catch_up(top: Floats, k: int, p: float, memory: Floats) -> bool:
    """Swap the losses that have left for those that have entered. Return False if summing afresh is better."""
    kept = memory[FIELDS:]
    scale = memory[_SCALE]
    i = 0
    while i < k:
        if kept[i] == top[i]:
            i += 1
            continue
        memory[_SWAPS] += 1
        if memory[_SWAPS] > k:
            return False
        # Find one loss that has left and one that has entered, by walking both lists in step.
        old = i
        new = i
        if kept[i] > top[i]:
            while new < k - 1 and top[new] == kept[new + 1]:
                new += 1
        else:
            while old < k - 1 and kept[old] == top[old + 1]:
                old += 1
        gone, gone_apart = _distances(kept, k, kept[old], scale, p)
        kept[old] = top[new]
        come, come_apart = _distances(kept, k, top[new], scale, p)
        memory[_SUM] += come - gone
        memory[_PAIRS] += come_apart - gone_apart
        memory[_PEAK] = max(memory[_PEAK], memory[_SUM])
        _move_into_order(kept, k, old)
    return math.isfinite(memory[_SUM]) and (p < _LOG_BELOW or memory[_PEAK] < _MOST_CANCELLATION * memory[_SUM])


@jit
def running_pair_spread(top: Floats, k: int, p: float, memory: Floats) -> float:
    """Return what `pair_spread` does, at an amortised O(k) for each loss that enters or leaves."""
    if not (memory[_SCALE] > 0 and _catch_up(top, k, p, memory)):
        memory[_SCALE] = top[0] - top[k - 1]
        memory[_SUM], memory[_PAIRS] = _all_distances(top, k, memory[_SCALE], p)
        memory[_PEAK] = memory[_SUM]
        memory[_SWAPS] = 0
        for i in range(k):
            memory[FIELDS + i] = top[i]
    return _mean_distance(memory[_SUM], memory[_PAIRS], k, memory[_SCALE], p)


def pair_spread_path(top: Floats, p: float) -> Floats:
    """Return an array whose element k is the spread of the top k. O(len(top) ** 2)."""
    path = np.full(len(top) + 1, np.nan)
    _fill_path(top, float(p), path)
    return path


@kernel
def _fill_path(top: Floats, p: float, path: Floats) -> None:
    scale = top[0] - top[-1]
    total = 0.0
    apart = 0.0
    for j in range(1, len(top)):
        more, more_apart = _distances(top, j, top[j], scale, p)
        total += more
        apart += more_apart
        path[j + 1] = _mean_distance(total, apart, j + 1, scale, p)


@jit
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 12:
        shift += 1 / x
        x += 1
    v = 1 / (x * x)
    return math.log(x) - 0.5 / x - v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v / 132)))) - shift


@jit
def pareto_spread(p: float, gamma: float) -> float:
    """Return the spread of a generalised Pareto law of scale 1, which is theta in Gardes & Girard, section 3."""
    if p * gamma >= 1:
        return math.inf
    size = abs(gamma)
    if size < 1e-5:
        return math.exp((-_EULER if p < _LOG_BELOW else math.lgamma(p + 1) / p) + gamma * (1 + p / 2))
    if p < _LOG_BELOW:
        argument = 1 / size + 1 if gamma < 0 else 1 / size
        return math.exp(gamma / 2 - _EULER - _digamma(argument)) / size
    second = 1 / size - (p if gamma > 0 else 0.0)
    log_beta = math.lgamma(p + 1) + math.lgamma(second) - math.lgamma(p + 1 + second)
    return math.exp((log_beta - math.log(size * (1 - p * gamma / 2))) / p) / size
