"""Steering each level's limits, so that they break as often as promised.

This is quantile tracking (Gibbs & Candes 2021) on the log of a factor: a breach raises it by `step * level`, and any
other tick lowers it by `step * (1 - level)`.
"""

import math

from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import Level, Stream

# The step is this over the root of 1 - level: 0.01 at 99%. Rarer breaches must each say more.
_STEP, _LARGEST_STEP = 0.001, 0.1
# So that ties or a long calm cannot drive a limit to nothing, nor one storm blind it.
SMALLEST_FACTOR, LARGEST_FACTOR = 0.5, 4.0


def start_level(level: Level, probability: float, calibrated: bool) -> None:
    step = min(_STEP / math.sqrt(1 - probability), _LARGEST_STEP) if calibrated else 0.0
    level.up, level.down = math.exp(step * probability), math.exp(-step * (1 - probability))
    level.tracked = level.factor = level.tracked_before = 1.0


@inlined
def track(stream: Stream, loss: float) -> None:
    for level in stream.levels:
        if not math.isnan(level.limit):
            moved = level.tracked * (level.up if loss > level.limit else level.down)
            level.tracked = min(max(moved, SMALLEST_FACTOR), LARGEST_FACTOR)


@inlined
def apply_factors(stream: Stream) -> None:
    """A limit keeps at least a quarter of its distance, in logs, from that of the level below."""
    below, below_factor = math.nan, 1.0
    for level in stream.levels:
        quantile = stream.measures.estimates[level.quantile].value
        level.factor = level.tracked
        if level.factor < below_factor and quantile >= below > 0:
            ratio = below / quantile
            level.factor = max(level.factor, below_factor * ratio / math.sqrt(math.sqrt(ratio)))
        below, below_factor = quantile, level.factor
