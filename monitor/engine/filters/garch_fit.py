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

# The places of the parameters.
_OMEGA = 0
_AFTER_LOSS = 1
_AFTER_GAIN = 2
_PERSISTENCE = 3
_PARAMETER_COUNT = 4

_FEWEST_TO_FIT = 100
_BACKCAST_LENGTH = 75
_BACKCAST_DECAY = 0.94
# The grid of cold starts: the weight of news, and that weight plus the persistence. It is tried four at a time.
_GRID = [(news, total) for news in (0.03, 0.1, 0.2) for total in (0.6, 0.9, 0.98)]
_GRID_NEWS, _GRID_TOTAL = np.array(_GRID + _GRID[: -len(_GRID) % WIDTH]).T.copy()
# Each row a and bound b asks that a . parameters >= b: none is negative, and the variance does not explode.
_CONSTRAINTS = np.vstack([np.eye(4), [0, -0.5, -0.5, -1]])
_BOUNDS = np.array([1e-6, 0, 0, 0, -1])
_CONSTRAINT_COUNT = 5
_MOST_STEPS = 100
_TOLERANCE = 1e-9
_MOST_EXCHANGES = 32
# In the moves' own unit a variance lies between 1e-6 and 1e14, so a product of this many cannot overflow.
_FACTORS_PER_LOG = 20

# The squares of the losses, those of the gains, and the variance before the first of them.
Moves: TypeAlias = tuple[Floats, Floats, float]


@inlined
def _misfit(parameters: Floats, moves: Moves, gradient: Floats, curvature: Floats, with_curvature: bool) -> float:
    """Return twice the mean negative log likelihood, less a constant. Fill in its gradient and expected curvature."""
    lost, gained, backcast = moves
    n = len(lost)
    omega = parameters[_OMEGA]
    after_loss = parameters[_AFTER_LOSS]
    after_gain = parameters[_AFTER_GAIN]
    persistence = parameters[_PERSISTENCE]
    variance = omega + ((after_loss + after_gain) / 2 + persistence) * backcast
    derivatives = lanes(1.0, backcast / 2, backcast / 2, backcast)  # of the variance, by each parameter

    total = 0.0
    slopes = zeros()
    row_0 = zeros()  # the rows of the curvature
    row_1 = zeros()
    row_2 = zeros()
    row_3 = zeros()
    for start in range(0, n, _FACTORS_PER_LOG):
        some_lost = lost[start : start + _FACTORS_PER_LOG]
        some_gained = gained[start:]
        product = 1.0  # one log of a product is much quicker than a sum of logs
        for i in range(len(some_lost)):
            inverse = 1 / variance
            surprise = (some_lost[i] + some_gained[i]) * inverse
            total += surprise
            product *= variance
            slopes += derivatives * (inverse * (1 - surprise))
            if with_curvature:
                relative = derivatives * inverse
                row_0 += relative * lane(relative, 0)
                row_1 += relative * lane(relative, 1)
                row_2 += relative * lane(relative, 2)
                row_3 += relative * lane(relative, 3)
            derivatives = lanes(1.0, some_lost[i], some_gained[i], variance) + derivatives * persistence
            variance = omega + after_loss * some_lost[i] + after_gain * some_gained[i] + persistence * variance
        total += math.log(product)

    for i in range(_PARAMETER_COUNT):
        gradient[i] = lane(slopes, i) / n
        if with_curvature:
            curvature[0, i] = lane(row_0, i) / n
            curvature[1, i] = lane(row_1, i) / n
            curvature[2, i] = lane(row_2, i) / n
            curvature[3, i] = lane(row_3, i) / n
    return total / n


@jit
def _exchange(table: Floats, size: int, pivot: int) -> None:
    """Take one Gauss-Jordan step in place: swap the roles of an input and an output of the linear map in `table`."""
    inverse = 1 / table[pivot, pivot]
    table[pivot, pivot] = -1.0
    for j in range(table.shape[1]):
        table[pivot, j] *= -inverse
    for row in range(size):
        if row != pivot:
            factor = table[row, pivot]
            table[row, pivot] = 0.0
            for j in range(table.shape[1]):
                table[row, j] += factor * table[pivot, j]


@inlined
def _invert(curvature: Floats, inverse: Floats) -> None:
    for i in range(_PARAMETER_COUNT):
        for j in range(_PARAMETER_COUNT):
            inverse[i, j] = curvature[i, j]
        # With no clustering, omega and persistence cannot be told apart, so the diagonal is raised a little.
        inverse[i, i] = inverse[i, i] * (1 + 1e-7) + 1e-12
    for i in range(_PARAMETER_COUNT):
        _exchange(inverse, _PARAMETER_COUNT, i)


@inlined
def _bind_constraints(slack: Floats) -> int:
    """Find the constraints that bind, as a set of bits. Their prices are left in the last column of `slack`.

    This is Murty's method: bind the first constraint that is broken, or free the first whose price is negative.
    """
    binding = 0
    for _ in range(_MOST_EXCHANGES):
        wrong = 0
        while wrong < _CONSTRAINT_COUNT and not slack[wrong, _CONSTRAINT_COUNT] < -1e-13:
            wrong += 1
        if wrong == _CONSTRAINT_COUNT:
            break
        _exchange(slack, _CONSTRAINT_COUNT, wrong)
        binding ^= 1 << wrong
    return binding


@allocating
def _choose_step(parameters: Floats, gradient: Floats, curvature: Floats, step: Floats) -> float:
    """Fill in the step to the least of the quadratic model within the constraints. Return the slope along it."""
    inverse = np.empty((_PARAMETER_COUNT, _PARAMETER_COUNT))
    _invert(curvature, inverse)

    # Row c of `push` is how the step moves with constraint c's price.
    push = np.empty((_CONSTRAINT_COUNT, _PARAMETER_COUNT))
    for i in range(_PARAMETER_COUNT):
        step[i] = -_dot(inverse[i], gradient)
        for c in range(_CONSTRAINT_COUNT):
            push[c, i] = _dot(inverse[i], _CONSTRAINTS[c])

    # `slack` maps the prices to what is left of each constraint. Its last column is what is left at no price.
    slack = np.empty((_CONSTRAINT_COUNT, _CONSTRAINT_COUNT + 1))
    for c in range(_CONSTRAINT_COUNT):
        slack[c, _CONSTRAINT_COUNT] = _dot(_CONSTRAINTS[c], parameters) + _dot(_CONSTRAINTS[c], step) - _BOUNDS[c]
        for other in range(_CONSTRAINT_COUNT):
            slack[c, other] = _dot(_CONSTRAINTS[c], push[other])
        slack[c, c] *= 1 + 1e-10  # the last four constraints are not independent

    binding = _bind_constraints(slack)
    for c in range(_CONSTRAINT_COUNT):
        if binding & (1 << c):
            for i in range(_PARAMETER_COUNT):
                step[i] += slack[c, _CONSTRAINT_COUNT] * push[c, i]
    return _dot(gradient, step)


@jit
def _dot(left: Floats, right: Floats) -> float:
    return float(left[0] * right[0] + left[1] * right[1] + left[2] * right[2] + left[3] * right[3])


@allocating
def _learn_curvature(curvature: Floats, step: Floats, change: Floats) -> None:
    """Make the BFGS update from a step and the gradient's change along it, with Powell's damping."""
    expected_change = np.empty(_PARAMETER_COUNT)
    for i in range(_PARAMETER_COUNT):
        expected_change[i] = _dot(curvature[i], step)
    expected_bend = _dot(step, expected_change)
    bend = _dot(step, change)
    if not expected_bend > 0:
        return
    if bend < 0.2 * expected_bend:
        trust = 0.8 * expected_bend / (expected_bend - bend)
        for i in range(_PARAMETER_COUNT):
            change[i] = trust * change[i] + (1 - trust) * expected_change[i]
        bend = 0.2 * expected_bend
    for i in range(_PARAMETER_COUNT):
        for j in range(_PARAMETER_COUNT):
            curvature[i, j] += change[i] * change[j] / bend - expected_change[i] * expected_change[j] / expected_bend


@inlined
def _move_along(parameters: Floats, step: Floats, length: float, trial: Floats) -> None:
    """Set `trial` to the point that lies a share of the step away, kept within the constraints against rounding."""
    for i in range(_PARAMETER_COUNT):
        trial[i] = max(parameters[i] + length * step[i], _BOUNDS[i])
    excess = max((trial[_AFTER_LOSS] + trial[_AFTER_GAIN]) / 2 + trial[_PERSISTENCE], 1.0)
    for i in range(_AFTER_LOSS, _PARAMETER_COUNT):
        trial[i] /= excess


@allocating
def _search(parameters: Floats, moves: Moves) -> float:
    """Move the parameters to the nearest best. Return the misfit there, or infinity if the search broke down."""
    curvature = np.empty((_PARAMETER_COUNT, _PARAMETER_COUNT))
    vectors = np.empty((5, _PARAMETER_COUNT))  # one allocation for the five below
    gradient = vectors[0]
    step = vectors[1]
    trial = vectors[2]
    trial_gradient = vectors[3]
    gradient_change = vectors[4]

    misfit = _misfit(parameters, moves, gradient, curvature, True)
    for _ in range(_MOST_STEPS):
        slope = _choose_step(parameters, gradient, curvature, step)
        if not slope < -_TOLERANCE:
            return misfit if math.isfinite(slope) else math.inf
        length = 1.0
        while True:
            _move_along(parameters, step, length, trial)
            trial_misfit = _misfit(trial, moves, trial_gradient, curvature, False)
            if trial_misfit <= misfit + 0.2 * length * slope:
                break
            # Shorten the step to the least of the parabola through both its ends, within reason.
            best_share = 0.5 * length * slope / (length * slope + misfit - trial_misfit)
            length *= min(max(0.1, best_share), 0.5)
            if length < 1e-6:
                return misfit
        for i in range(_PARAMETER_COUNT):
            step[i] = trial[i] - parameters[i]
            gradient_change[i] = trial_gradient[i] - gradient[i]
            parameters[i] = trial[i]
            gradient[i] = trial_gradient[i]
        _learn_curvature(curvature, step, gradient_change)
        misfit = trial_misfit
    return misfit


@jit
def _start_cold(parameters: Floats, moves: Moves) -> None:
    """Set the parameters to the likeliest point of the grid."""
    lost, gained, backcast = moves
    least = math.inf
    for first in range(0, len(_GRID_NEWS), WIDTH):
        news = load(_GRID_NEWS, first)
        total = load(_GRID_TOTAL, first)
        omega = 1 - total
        persistence = total - news
        variance = omega + total * backcast
        misfit = zeros()
        for start in range(0, len(lost), _FACTORS_PER_LOG):
            product = zeros() + 1
            for i in range(start, min(start + _FACTORS_PER_LOG, len(lost))):
                square = lost[i] + gained[i]
                misfit += square / variance
                product *= variance
                variance = omega + news * square + persistence * variance
            misfit += logs(product)
        for i in range(WIDTH):
            if lane(misfit, i) < least:
                least = lane(misfit, i)
                parameters[_OMEGA] = lane(omega, i)
                parameters[_AFTER_LOSS] = lane(news, i)
                parameters[_AFTER_GAIN] = lane(news, i)
                parameters[_PERSISTENCE] = lane(persistence, i)


@jit
def _root_mean_square(losses: Floats, decay: float) -> float:
    """Return the root mean square of losses, with weights that fall by `decay` from the first loss on."""
    largest = 0.0
    for loss in losses:
        largest = max(largest, abs(loss))
    if largest < 1e-280:
        return 0.0
    squares = 0.0
    weights = 0.0
    weight = 1.0
    inverse = 1 / largest
    for loss in losses:
        squares += weight * (loss * inverse) ** 2
        weights += weight
        weight *= decay
    return largest * math.sqrt(squares / weights)


@jit
def opening_volatility(losses: Floats) -> float:
    """Return what the volatility is taken to have been before the first of these losses."""
    return _root_mean_square(losses[:_BACKCAST_LENGTH], _BACKCAST_DECAY)


@allocating
def fit_garch(filter: Filter, losses: Floats, also_cold: bool) -> bool:
    """Fit the filter's model to losses that come oldest first. If there is no fit, return False and change nothing.

    The search starts from the last fit. The likelihood can have several peaks, so it should now and then also
    start cold, from a grid; and it does so if there is no last fit.
    """
    # In units of their own spread, so that the fit does not depend on the data's.
    scale = _root_mean_square(losses, 1.0)
    if len(losses) < _FEWEST_TO_FIT or scale == 0:
        return False
    lost = np.empty(len(losses))
    gained = np.empty(len(losses))
    for i in range(len(losses)):
        move = losses[i] / scale
        lost[i] = max(move, 0.0) ** 2
        gained[i] = min(move, 0.0) ** 2
    backcast = (opening_volatility(losses) / scale) ** 2
    moves = lost, gained, backcast

    best = np.empty(_PARAMETER_COUNT)
    misfit = math.inf
    if filter.floor > 0:
        best[_OMEGA] = min(max(filter.floor / scale, 1e-3), 3.0) ** 2
        best[_AFTER_LOSS] = filter.after_loss
        best[_AFTER_GAIN] = filter.after_gain
        best[_PERSISTENCE] = filter.persistence
        misfit = _search(best, moves)
    if also_cold or math.isinf(misfit):
        cold = np.empty(_PARAMETER_COUNT)
        _start_cold(cold, moves)
        found = _search(cold, moves)
        if found < misfit:
            best = cold
            misfit = found
    if math.isinf(misfit):
        return False
    filter.floor = scale * math.sqrt(best[_OMEGA])
    filter.after_loss = best[_AFTER_LOSS]
    filter.after_gain = best[_AFTER_GAIN]
    filter.persistence = best[_PERSISTENCE]
    return True
