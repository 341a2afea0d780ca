"""A zero-mean GJR-GARCH(1,1) fit, by Gaussian quasi-likelihood.

The parameters are omega, the weight after a loss, the weight after a gain, and the persistence. The search is
quasi-Newton within the constraints, from the expected curvature. It is compiled, since SciPy's would cost more
than all else on a stream.
"""

import math
from typing import TypeAlias

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import allocating, inlined, jit
from monitor.compiled.lanes import WIDTH, lane, lanes, load, logs, zeros
from monitor.engine.definitions.state import Filter

_FEWEST_TO_FIT = 100
_BACKCAST_LENGTH, _BACKCAST_DECAY = 75, 0.94
# The grid of cold starts: the weight of news, and that weight plus the persistence. It is tried four at a time.
_GRID = [(news, total) for news in (0.03, 0.1, 0.2) for total in (0.6, 0.9, 0.98)]
_GRID_NEWS, _GRID_TOTAL = np.array(_GRID + _GRID[: -len(_GRID) % WIDTH]).T.copy()
# Each row a and bound b asks that a . parameters >= b: none is negative, and the variance does not explode.
_CONSTRAINTS = np.vstack([np.eye(4), [0, -0.5, -0.5, -1]])
_BOUNDS = np.array([1e-6, 0, 0, 0, -1])
_MOST_STEPS, _TOLERANCE, _MOST_EXCHANGES = 100, 1e-9, 32
# In the moves' own unit a variance lies between 1e-6 and 1e14, so a product of this many cannot overflow.
_FACTORS_A_LOG = 20

# The squares of the losses, those of the gains, and the variance before the first of them.
Moves: TypeAlias = tuple[Floats, Floats, float]


@inlined
def _misfit(parameters: Floats, moves: Moves, gradient: Floats, curvature: Floats, with_curvature: bool) -> float:
    """Twice the mean negative log likelihood, less a constant. Fills in its gradient and its expected curvature."""
    lost, gained, backcast = moves
    omega, after_loss, after_gain, persistence = parameters[0], parameters[1], parameters[2], parameters[3]
    variance = omega + ((after_loss + after_gain) / 2 + persistence) * backcast
    by = lanes(1.0, backcast / 2, backcast / 2, backcast)  # the variance's derivatives
    total, n = 0.0, len(lost)
    slopes = first = second = third = fourth = zeros()
    for start in range(0, n, _FACTORS_A_LOG):
        product, some_lost, some_gained = 1.0, lost[start : start + _FACTORS_A_LOG], gained[start:]
        for i in range(len(some_lost)):
            inverse = 1 / variance
            surprise = (some_lost[i] + some_gained[i]) * inverse
            total += surprise
            product *= variance
            slopes += by * (inverse * (1 - surprise))
            if with_curvature:
                relative = by * inverse
                first, second = first + relative * lane(relative, 0), second + relative * lane(relative, 1)
                third, fourth = third + relative * lane(relative, 2), fourth + relative * lane(relative, 3)
            by = lanes(1.0, some_lost[i], some_gained[i], variance) + by * persistence
            variance = omega + after_loss * some_lost[i] + after_gain * some_gained[i] + persistence * variance
        total += math.log(product)
    for i in range(4):
        gradient[i] = lane(slopes, i) / n
        if with_curvature:
            curvature[0, i], curvature[1, i] = lane(first, i) / n, lane(second, i) / n
            curvature[2, i], curvature[3, i] = lane(third, i) / n, lane(fourth, i) / n
    return total / n


@jit
def _exchange(table: Floats, size: int, pivot: int) -> None:
    """One Gauss-Jordan step, in place: swap the roles of an input and an output of the linear map in `table`."""
    inverse = 1 / table[pivot, pivot]
    table[pivot, pivot] = -1.0
    for j in range(table.shape[1]):
        table[pivot, j] *= -inverse
    for row in range(size):
        if row != pivot:
            factor, table[row, pivot] = table[row, pivot], 0.0
            for j in range(table.shape[1]):
                table[row, j] += factor * table[pivot, j]


@allocating
def _choose_step(parameters: Floats, gradient: Floats, curvature: Floats, step: Floats) -> float:
    """The least of the quadratic model within the constraints. Returns the slope along the step."""
    inverse = np.empty((4, 4))
    for i in range(4):
        for j in range(4):
            inverse[i, j] = curvature[i, j]
        # With no clustering, omega and persistence cannot be told apart.
        inverse[i, i] = inverse[i, i] * (1 + 1e-7) + 1e-12
    for i in range(4):
        _exchange(inverse, 4, i)
    # Row c of `push` is how the step moves with constraint c's price. `slack` maps the prices to what is left of
    # each constraint, and its last column is that at no price.
    push, slack = np.empty((5, 4)), np.empty((5, 6))
    for i in range(4):
        step[i] = -_dot(inverse[i], gradient)
        for c in range(5):
            push[c, i] = _dot(inverse[i], _CONSTRAINTS[c])
    for c in range(5):
        slack[c, 5] = _dot(_CONSTRAINTS[c], parameters) + _dot(_CONSTRAINTS[c], step) - _BOUNDS[c]
        for other in range(5):
            slack[c, other] = _dot(_CONSTRAINTS[c], push[other])
        slack[c, c] *= 1 + 1e-10  # the last four constraints are not independent
    # Murty's method: bind the first constraint that is broken, or free the first whose price is negative.
    binding = 0
    for _ in range(_MOST_EXCHANGES):
        wrong = 0
        while wrong < 5 and not slack[wrong, 5] < -1e-13:
            wrong += 1
        if wrong == 5:
            break
        _exchange(slack, 5, wrong)
        binding ^= 1 << wrong
    for c in range(5):
        if binding >> c & 1:
            for i in range(4):
                step[i] += slack[c, 5] * push[c, i]
    return _dot(gradient, step)


@jit
def _dot(left: Floats, right: Floats) -> float:
    return float(left[0] * right[0] + left[1] * right[1] + left[2] * right[2] + left[3] * right[3])


@allocating
def _learn_curvature(curvature: Floats, moved: Floats, turned: Floats) -> None:
    """The BFGS update from a step and the gradient's change along it, with Powell's damping."""
    expected = np.empty(4)
    for i in range(4):
        expected[i] = _dot(curvature[i], moved)
    thought, found = _dot(moved, expected), _dot(moved, turned)
    if not thought > 0:
        return
    if found < 0.2 * thought:
        trust = 0.8 * thought / (thought - found)
        for i in range(4):
            turned[i] = trust * turned[i] + (1 - trust) * expected[i]
        found = 0.2 * thought
    for i in range(4):
        for j in range(4):
            curvature[i, j] += turned[i] * turned[j] / found - expected[i] * expected[j] / thought


@allocating
def _search(parameters: Floats, moves: Moves) -> float:
    """Moves the parameters to the nearest best. Returns the misfit there, or infinity if the search broke down."""
    curvature, rows = np.empty((4, 4)), np.empty((5, 4))
    gradient, step, trial, trial_gradient, turned = rows[0], rows[1], rows[2], rows[3], rows[4]
    misfit = _misfit(parameters, moves, gradient, curvature, True)
    for _ in range(_MOST_STEPS):
        slope = _choose_step(parameters, gradient, curvature, step)
        if not slope < -_TOLERANCE:
            return misfit if math.isfinite(slope) else math.inf
        length = 1.0
        while True:
            for i in range(4):
                trial[i] = max(parameters[i] + length * step[i], _BOUNDS[i])
            excess = max((trial[1] + trial[2]) / 2 + trial[3], 1.0)
            for i in range(1, 4):
                trial[i] /= excess
            found = _misfit(trial, moves, trial_gradient, curvature, False)
            if found <= misfit + 0.2 * length * slope:
                break
            # To the least of the parabola through both ends, within reason.
            length *= min(max(0.1, 0.5 * length * slope / (length * slope + misfit - found)), 0.5)
            if length < 1e-6:
                return misfit
        for i in range(4):
            step[i], turned[i] = trial[i] - parameters[i], trial_gradient[i] - gradient[i]
            parameters[i], gradient[i] = trial[i], trial_gradient[i]
        _learn_curvature(curvature, step, turned)
        misfit = found
    return misfit


@jit
def _start_cold(parameters: Floats, moves: Moves) -> None:
    """Set the parameters to the likeliest point of the grid."""
    (lost, gained, backcast), least = moves, math.inf
    for first in range(0, len(_GRID_NEWS), WIDTH):
        news, total = load(_GRID_NEWS, first), load(_GRID_TOTAL, first)
        omega, persistence = 1 - total, total - news
        variance, misfit = omega + total * backcast, zeros()
        for start in range(0, len(lost), _FACTORS_A_LOG):
            product = zeros() + 1
            for i in range(start, min(start + _FACTORS_A_LOG, len(lost))):
                square = lost[i] + gained[i]
                misfit += square / variance
                product *= variance
                variance = omega + news * square + persistence * variance
            misfit += logs(product)
        for i in range(WIDTH):
            if lane(misfit, i) < least:
                least, parameters[0], parameters[3] = lane(misfit, i), lane(omega, i), lane(persistence, i)
                parameters[1] = parameters[2] = lane(news, i)


@jit
def _root_mean_square(losses: Floats, decay: float) -> float:
    """With weights that fall by `decay` from the first loss on."""
    largest = 0.0
    for loss in losses:
        largest = max(largest, abs(loss))
    if largest < 1e-280:
        return 0.0
    squares, weights, weight, inverse = 0.0, 0.0, 1.0, 1 / largest
    for loss in losses:
        squares += weight * (loss * inverse) ** 2
        weights += weight
        weight *= decay
    return largest * math.sqrt(squares / weights)


@jit
def opening_volatility(losses: Floats) -> float:
    """What the volatility is taken to have been before the first of these losses."""
    return _root_mean_square(losses[:_BACKCAST_LENGTH], _BACKCAST_DECAY)


@allocating
def fit_garch(filter: Filter, losses: Floats, also_cold: bool) -> bool:
    """Fit the filter's model to losses that come oldest first. False, and no change, if there is no fit.

    The search starts from the last fit. The likelihood can have several peaks, so it should now and then also
    start cold, from a grid; and it does so if there is no last fit.
    """
    # In units of their own spread, so that the fit does not depend on the data's.
    scale = _root_mean_square(losses, 1.0)
    if len(losses) < _FEWEST_TO_FIT or scale == 0:
        return False
    lost, gained = np.empty(len(losses)), np.empty(len(losses))
    for i in range(len(losses)):
        move = losses[i] / scale
        lost[i], gained[i] = max(move, 0.0) ** 2, min(move, 0.0) ** 2
    moves = lost, gained, (opening_volatility(losses) / scale) ** 2

    best, misfit = np.empty(4), math.inf
    if filter.floor > 0:
        best[0] = min(max(filter.floor / scale, 1e-3), 3.0) ** 2
        best[1], best[2], best[3] = filter.after_loss, filter.after_gain, filter.persistence
        misfit = _search(best, moves)
    if also_cold or math.isinf(misfit):
        cold = np.empty(4)
        _start_cold(cold, moves)
        found = _search(cold, moves)
        if found < misfit:
            best, misfit = cold, found
    if math.isinf(misfit):
        return False
    filter.floor = scale * math.sqrt(best[0])
    filter.after_loss, filter.after_gain, filter.persistence = best[1], best[2], best[3]
    return True
