"""Confidence intervals, shared by the measures.

The default interval is for the true measure under the fitted tail model. Each end moves the tail index to
the end of its own interval, and adds the noise of the threshold in quadrature, on the log scale. So it is
positive, leans upward as the uncertainty does, and has no upper end if the measure may not exist.
"""

import math

from monitor.compiled.compiler import jit
from monitor.estimators.ranks import rank_margin
from monitor.estimators.sample import PAPER_INTERVAL, Job, Record


@jit
def set_symmetric(cell: Record, half_width: float) -> None:
    cell.low, cell.high = cell.value - abs(half_width), cell.value + abs(half_width)


@jit
def set_around_model(cell: Record, model: tuple[float, float, float], noise_below: float, noise_above: float) -> None:
    """`model` is the measure at the low, the estimated and the high tail index; the noise is in logs."""
    lowest, centre, highest = model
    if not (0 < centre < math.inf and cell.value > 0):
        return
    below = math.exp(-math.hypot(math.log(lowest / centre), noise_below))
    above = math.exp(math.hypot(math.log(highest / centre), noise_above))
    if cell.inside:
        centre = cell.value
    # An estimator that strays from the model stretches the interval, and so stays well inside it.
    cell.low = min(centre * below, cell.value * math.sqrt(below))
    cell.high = max(centre * above, cell.value * math.sqrt(above))


@jit
def quantile_range(job: Job, rank: int) -> tuple[float, float]:
    """The distribution-free interval of the sample quantile `top[rank]`."""
    margin = rank_margin(job.sample, rank)
    low = job.top[rank + margin] if rank + margin < job.sample.n else -math.inf
    return low, job.top[rank - margin] if rank >= margin else math.inf


@jit
def threshold_noise(job: Job, cell: Record) -> tuple[float, float]:
    """How far, in logs, the true quantile may lie below and above the loss that the measure starts from."""
    if cell.inside:
        low, high = quantile_range(job, cell.rank)
        return math.log(job.top[cell.rank] / max(low, 0.0)), math.log(high / job.top[cell.rank])
    noise = job.sample.z * job.tail.gamma / math.sqrt(job.tail.k)
    return noise, noise


@jit
def set_weissman_interval(job: Job, cell: Record, model: tuple[float, float, float]) -> None:
    """For a measure that grows as `s ** (power * gamma)`."""
    if job.sample.interval == PAPER_INTERVAL and not cell.inside:
        set_symmetric(cell, cell.value * job.sample.z * cell.power * job.tail.gamma_sd * math.log(cell.s))
    else:
        below, above = threshold_noise(job, cell)
        set_around_model(cell, model, cell.power * below, cell.power * above)
