"""A zero-mean GJR-GARCH(1,1) fit, by Gaussian quasi-likelihood.

The next variance is `omega + (after_loss or after_gain) * move**2 + persistence * variance`. The search is
Fisher scoring within the constraints, compiled, since SciPy's would cost more than all else on a stream.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit, kernel

_FEWEST_TO_FIT = 100
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)
_COLD_STARTS = np.array(
    [[1 - total, news, news, total - news] for news in (0.03, 0.1, 0.2) for total in (0.6, 0.9, 0.98)]
)
# Each row a and bound b asks that a . parameters >= b: none is negative, and the variance does not explode.
_CONSTRAINTS = np.vstack([np.eye(4), [0, -0.5, -0.5, -1]])
_BOUNDS = np.array([1e-6, 0, 0, 0, -1])
_MOST_STEPS, _TOLERANCE = 200, 1e-9
# The rows of the search's scratch array; the information matrix takes the first four.
_GRADIENT, _STEP, _TRIAL, _PRICES, _ROWS = range(4, 9)


class Garch(NamedTuple):
    floor: float  # the root of omega, in the unit of a loss
    after_loss: float
    after_gain: float
    persistence: float


Four = tuple[float, float, float, float]


@jit
def _plus(sums: Four, factor: float, terms: Four) -> Four:
    return (
        sums[0] + factor * terms[0],
        sums[1] + factor * terms[1],
        sums[2] + factor * terms[2],
        sums[3] + factor * terms[3],
    )


@jit
def _misfit(parameters: Floats, moves: Floats, backcast: float, work: Floats) -> float:
    """Twice the mean negative log likelihood, less a constant. Fills in its gradient and expected curvature."""
    omega, after_loss, after_gain, persistence = parameters[0], parameters[1], parameters[2], parameters[3]
    variance = omega + ((after_loss + after_gain) / 2 + persistence) * backcast
    by = 1.0, backcast / 2, backcast / 2, backcast  # the variance's derivatives
    total, product, n = 0.0, 1.0, len(moves)
    # Sums in local tuples stay in registers.
    gradient = first = second = third = fourth = 0.0, 0.0, 0.0, 0.0
    for move in moves:
        square, inverse = move * move, 1 / variance
        total += square * inverse
        product *= variance
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
        relative = by[0] * inverse, by[1] * inverse, by[2] * inverse, by[3] * inverse
        gradient = _plus(gradient, 1 - square * inverse, relative)
        first, second = _plus(first, relative[0], relative), _plus(second, relative[1], relative)
        third, fourth = _plus(third, relative[2], relative), _plus(fourth, relative[3], relative)
        lost = square if move > 0 else 0.0
        by = (
            1 + persistence * by[0],
            lost + persistence * by[1],
            square - lost + persistence * by[2],
            variance + persistence * by[3],
        )
        variance = omega + after_loss * lost + after_gain * (square - lost) + persistence * variance
    for i in range(4):
        work[0, i], work[1, i], work[2, i], work[3, i] = first[i], second[i], third[i], fourth[i]
        work[_GRADIENT, i] = gradient[i]
    return float(total + math.log(product)) / n


@jit
def _choose_step(parameters: Floats, work: Floats) -> float:
    """The least of the quadratic model within the constraints, by Hildreth's method. Returns the slope along it."""
    for i in range(4):
        work[i, i] = work[i, i] * (1 + 1e-7) + 1e-9  # with no clustering, omega and persistence cannot be told apart
    for i in range(4):  # Gauss-Jordan, in place
        pivot, work[i, i] = work[i, i], 1.0
        for j in range(4):
            work[i, j] /= pivot
        for row in range(4):
            if row != i:
                factor, work[row, i] = work[row, i], 0.0
                for j in range(4):
                    work[row, j] -= factor * work[i, j]
    step, prices, push = work[_STEP], work[_PRICES], work[_TRIAL]
    for i in range(4):
        step[i] = 0.0
        for j in range(4):
            step[i] -= work[i, j] * work[_GRADIENT, j]
    for c in range(5):
        prices[c] = 0.0
    for _ in range(2000):
        moved = 0.0
        for c in range(5):
            short, stiffness = _BOUNDS[c], 0.0
            for i in range(4):
                push[i] = 0.0
                for j in range(4):
                    push[i] += work[i, j] * _CONSTRAINTS[c, j]
                short -= _CONSTRAINTS[c, i] * (parameters[i] + step[i])
                stiffness += _CONSTRAINTS[c, i] * push[i]
            change = max(short / stiffness, -prices[c])
            prices[c] += change
            moved = max(moved, abs(change) * stiffness)
            for i in range(4):
                step[i] += change * push[i]
        if moved < 1e-12:
            break
    slope = 0.0
    for i in range(4):
        slope += work[_GRADIENT, i] * step[i]
    return slope


@kernel
def _search(parameters: Floats, moves: Floats, backcast: float, work: Floats) -> float:
    """Moves the parameters to the nearest best. Returns the misfit there, or NaN if it did not settle."""
    misfit, step, trial = _misfit(parameters, moves, backcast, work), work[_STEP], work[_TRIAL]
    for _ in range(_MOST_STEPS):
        slope = _choose_step(parameters, work) / len(moves)
        if not slope < -_TOLERANCE:
            return misfit if math.isfinite(slope) else math.nan
        length = 1.0
        while True:
            for i in range(4):
                trial[i] = max(parameters[i] + length * step[i], _BOUNDS[i])
            excess = max((trial[1] + trial[2]) / 2 + trial[3], 1.0)
            for i in range(1, 4):
                trial[i] /= excess
            found = _misfit(trial, moves, backcast, work)
            if found <= misfit + 0.2 * length * slope:
                break
            length /= 2
            if length < 1e-6:
                return misfit
        for i in range(4):
            parameters[i] = trial[i]
        misfit = found
    return math.nan


@kernel
def _likeliest(candidates: Floats, moves: Floats, backcast: float, work: Floats) -> int:
    best, least = 0, math.inf
    for i in range(len(candidates)):
        misfit = _misfit(candidates[i], moves, backcast, work)
        if misfit < least:
            best, least = i, misfit
    return best


def opening_volatility(losses: Floats) -> float:
    """What the volatility is taken to have been before the first of these losses."""
    first = losses[: len(_BACKCAST_WEIGHTS)]
    weights, largest = _BACKCAST_WEIGHTS[: len(first)], float(np.abs(first).max(initial=0))
    return largest and largest * math.sqrt((weights * (first / largest) ** 2).sum() / weights.sum())


def fit_garch(losses: Floats, start: Garch | None = None) -> Garch | None:
    """None if there is no fit. The losses come oldest first."""
    largest = np.abs(losses).max(initial=0)
    if len(losses) < _FEWEST_TO_FIT or largest < 1e-280:
        return None
    # In units of their own spread, so that the fit does not depend on the data's.
    scale = largest * math.sqrt(np.mean((losses / largest) ** 2))
    moves, work = losses / scale, np.empty((_ROWS, 5))
    backcast = opening_volatility(moves) ** 2

    def search(first: Floats) -> tuple[float, list[float]]:
        misfit = _search(first, moves, backcast, work)
        return math.inf if math.isnan(misfit) else misfit, first.tolist()

    # The likelihood can have several peaks, and a warm start alone would stay on a lesser one for good.
    starts = [_COLD_STARTS[_likeliest(_COLD_STARTS, moves, backcast, work)].copy()]
    if start is not None:
        starts.append(np.array([min(max(start.floor / scale, 1e-3), 3) ** 2, *start[1:]]))
    misfit, best = min(map(search, starts))
    return None if math.isinf(misfit) else Garch(float(scale) * math.sqrt(best[0]), *best[1:])
