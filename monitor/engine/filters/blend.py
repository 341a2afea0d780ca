"""A volatility that blends several time scales (after Corsi 2009 and Zumbach 2007). It needs no fit.

A move's *size* is its absolute value to the power 1.5, which wild moves sway less than they do a square. Each of eight
moving averages follows the sizes at its own pace, and the volatility is their weighted mean to the power 2/3. The
weights are learnt as ticks come: an average gains weight when it saw a surprise coming.

Sizes and averages are kept in units of the present volatility. So the averages' weighted mean is always 1, and no
power of a very small or very large number is ever taken.
"""

import math

import numpy as np

from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions.state import BLENDED, Filter

# The six quick averages each see one side only, and count it twice. So a fall can weigh more than a rise.
_HALF_LIVES = np.array([2, 2, 8, 8, 32, 32, 256, 2048])  # in ticks
_TIMES_A_LOSS_COUNTS = np.array([2.0, 0.0, 2.0, 0.0, 2.0, 0.0, 1.0, 1.0])
_PRIOR = np.array([1.6, 0.4, 1.6, 0.4, 0.5, 0.5, 1.0, 2.0])

_RATES = 1 - 0.5 ** (1 / _HALF_LIVES)
_TIMES_A_GAIN_COUNTS = 2 - _TIMES_A_LOSS_COUNTS
FIRST_WEIGHTS = _PRIOR / _PRIOR.sum()

# One over the mean size of a standard normal move. With it, the volatility of normal moves is their standard deviation.
_PER_NORMAL_SIZE = math.sqrt(math.pi) / (2**0.75 * math.gamma(1.25))

_MOVES_BEFORE_LEARNING = 100
_LEARNING_RATE = 0.02
# No one tick may move a weight far.
_LARGEST_SIZE_LEARNT = 12.0
_LARGEST_CHANGE = 0.5
_PULL_TO_FIRST_WEIGHTS = 0.001  # on each tick, so that no weight dies out
_SMALLEST_AVERAGE = 1e-100  # one whose side never moves would sink among the subnormal numbers, which are slow


@inlined
def level_out(filter: Filter) -> None:
    """Make every average agree with the present volatility."""
    for i in range(BLENDED):
        filter.averages[i] = 1.0


@inlined
def forget_weights(filter: Filter) -> None:
    for i in range(BLENDED):
        filter.weights[i] = FIRST_WEIGHTS[i]


@inlined
def _learn_weights(filter: Filter, size: float) -> None:
    """Give more weight to the averages that lay on the same side of their mean as this size does."""
    surprise = min(size, _LARGEST_SIZE_LEARNT) - 1
    total = 0.0
    for i in range(BLENDED):
        change = _LEARNING_RATE * surprise * (filter.averages[i] - 1)
        filter.weights[i] *= 1 + min(max(change, -_LARGEST_CHANGE), _LARGEST_CHANGE)
        total += filter.weights[i]
    kept = (1 - _PULL_TO_FIRST_WEIGHTS) / total
    for i in range(BLENDED):
        filter.weights[i] = kept * filter.weights[i] + _PULL_TO_FIRST_WEIGHTS * FIRST_WEIGHTS[i]


@jit
def take(filter: Filter, value: float) -> float:
    """Take in a loss that has been divided by the volatility. Return what the volatility must be multiplied by."""
    size = abs(value) * math.sqrt(abs(value)) * _PER_NORMAL_SIZE
    if filter.moves >= _MOVES_BEFORE_LEARNING:
        _learn_weights(filter, size)

    times_counted = _TIMES_A_LOSS_COUNTS if value > 0 else _TIMES_A_GAIN_COUNTS
    least_rate = 1 / filter.moves  # a young average is the plain mean so far
    mean = 0.0
    for i in range(BLENDED):
        rate = max(_RATES[i], least_rate)
        filter.averages[i] += rate * (times_counted[i] * size - filter.averages[i])
        mean += filter.weights[i] * filter.averages[i]

    to_new_unit = 1 / mean
    for i in range(BLENDED):
        filter.averages[i] = max(filter.averages[i] * to_new_unit, _SMALLEST_AVERAGE)
    return math.pow(mean, 2 / 3)
