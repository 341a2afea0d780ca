"""Steering each level's limits, so that they break as often as promised.

This is quantile tracking (Gibbs & Candes 2021) on the log of a factor: a breach raises it by `step * level`, and any
other tick lowers it by `step * (1 - level)`.
"""

import math

from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import Level, Stream
from monitor.settings.monitor import DEFAULT_FRACTIONS, Settings

# The step is this over the root of 1 - level: 0.01 at 99%. Rarer breaches must each say more.
_STEP = 0.001
_LARGEST_STEP = 0.1
# The factor is bounded, so that ties or a long calm cannot drive a limit to nothing, nor one storm blind it.
SMALLEST_FACTOR = 0.5
LARGEST_FACTOR = 4.0
# On real prices, the default estimate near 99% is about this much too low. Daily data would take years to learn that.
_FACTOR_NEAR_99 = 1.03


def _first_factor(probability: float, settings: Settings) -> float:
    tail = settings.tail_index, settings.k
    is_the_default = settings.filter_in_force == "blend" and tail == ("hill", DEFAULT_FRACTIONS[0])
    return _FACTOR_NEAR_99 if is_the_default and 0.98 <= probability <= 0.99 else 1.0


def start_level(level: Level, probability: float, settings: Settings) -> None:
    """Give a level its steps up and down, and its first factor. A level that is not calibrated stays at 1."""
    step = 0.0
    factor = 1.0
    if settings.calibrate_in_force:
        step = min(_STEP / math.sqrt(1 - probability), _LARGEST_STEP)
        factor = _first_factor(probability, settings)
    level.up = math.exp(step * probability)
    level.down = math.exp(-step * (1 - probability))
    level.tracked = factor
    level.factor = factor
    level.tracked_before = factor


@inlined
def track(stream: Stream, loss: float) -> None:
    """Move each level's factor up if the loss broke its limit, and down if it did not."""
    for level in stream.levels:
        if not math.isnan(level.limit):
            moved = level.tracked * (level.up if loss > level.limit else level.down)
            level.tracked = min(max(moved, SMALLEST_FACTOR), LARGEST_FACTOR)


@inlined
def apply_factors(stream: Stream) -> None:
    """Put the tracked factors in force.

    A factor is raised where needed, so that a limit keeps a quarter of its distance, in logs, from the level below.
    """
    below = math.nan
    below_factor = 1.0
    for level in stream.levels:
        quantile = stream.measures.estimates[level.quantile].value
        level.factor = level.tracked
        if level.factor < below_factor and quantile >= below > 0:
            ratio = below / quantile
            level.factor = max(level.factor, below_factor * ratio / math.sqrt(math.sqrt(ratio)))
        below = quantile
        below_factor = level.factor
