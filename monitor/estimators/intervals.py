"""Confidence intervals, shared by the measures.

The default interval is for the true measure under the fitted tail model. Each end moves the tail index to
the end of its own interval, and adds the noise of the threshold in quadrature, on the log scale. So it is
positive, leans upward as the uncertainty does, and has no upper end if the measure may not exist.
"""

import math

from monitor.compiled.compiler import jit
from monitor.estimators.ranks import rank_margin
from monitor.estimators.sample import PAPER_INTERVAL, Estimator, LevelEstimate


@jit
def set_symmetric(estimate: LevelEstimate, half_width: float) -> None:
    estimate.low = estimate.value - abs(half_width)
    estimate.high = estimate.value + abs(half_width)


@jit
def set_around_model(
    estimate: LevelEstimate, model: tuple[float, float, float], noise_below: float, noise_above: float
) -> None:
    """Set the default interval.

    `model` is the measure at the low, the estimated and the high tail index. The noise is in logs.
    """
    lowest, centre, highest = model
    if not (0 < centre < math.inf and estimate.value > 0):
        return
    below = math.exp(-math.hypot(math.log(lowest / centre), noise_below))
    above = math.exp(math.hypot(math.log(highest / centre), noise_above))
    if estimate.inside:
        centre = estimate.value
    # An estimator that strays from the model stretches the interval, and so stays well inside it.
    estimate.low = min(centre * below, estimate.value * math.sqrt(below))
    estimate.high = max(centre * above, estimate.value * math.sqrt(above))


@jit
def quantile_range(estimator: Estimator, rank: int) -> tuple[float, float]:
    """Return the distribution-free interval of the sample quantile `top[rank]`."""
    sample = estimator.sample
    margin = rank_margin(sample, rank)
    low = sample.top[rank + margin] if rank + margin < sample.n else -math.inf
    high = sample.top[rank - margin] if rank >= margin else math.inf
    return low, high


@jit
def threshold_noise(estimator: Estimator, estimate: LevelEstimate) -> tuple[float, float]:
    """Return how far, in logs, the true quantile may lie below and above the loss that the measure starts from."""
    if estimate.inside:
        start = estimator.sample.top[estimate.rank]
        low, high = quantile_range(estimator, estimate.rank)
        return math.log(start / max(low, 0.0)), math.log(high / start)
    noise = estimator.sample.z * estimator.tail.gamma / math.sqrt(estimator.tail.k)
    return noise, noise


@jit
def set_weissman_interval(estimator: Estimator, estimate: LevelEstimate, model: tuple[float, float, float]) -> None:
    """Set the interval of a measure that grows as `s ** (power * gamma)`."""
    if estimator.sample.interval == PAPER_INTERVAL and not estimate.inside:
        set_symmetric(
            estimate,
            estimate.value * estimator.sample.z * estimate.power * estimator.tail.gamma_sd * math.log(estimate.s),
        )
    else:
        below, above = threshold_noise(estimator, estimate)
        set_around_model(estimate, model, estimate.power * below, estimate.power * above)
