"""From levels and fractions to ranks, without being misled by floating point."""

import math

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit
from monitor.estimators.sample import Sample, Tail

_FEWEST_IF_SPARSE = 3


def share_of(n: int, fraction: float) -> float:
    """Return `n * fraction`, made whole where only rounding keeps it from being so: 1000 * (1 - 0.95) is 50."""
    count = n * fraction
    whole = math.floor(count + 0.5)
    return float(whole) if whole > 0 and abs(count - whole) < 1e-14 * n else count


compiled_share_of = jit(share_of)


@jit
def tail_size(tail: Tail, n: int, window: int) -> int:
    """Return the k in force for n losses, or 0 if they are too few."""
    k = tail.count
    if tail.fraction > 0:
        k = int(compiled_share_of(n, tail.fraction))
    elif n < window and not tail.chosen:
        # A count meant for the full window would reach far into the body of a part-filled one.
        k = max(2, k * n // window)
    return k if 2 <= k < n else 0


@jit
def locate(n: int, k: int, tail_probability: float) -> tuple[int, float, bool]:
    """Return the rank to start from, how far to extrapolate, and whether the level lies inside the data."""
    expected = compiled_share_of(n, tail_probability)
    if expected > k:
        return int(expected), 1.0, True
    return k, k / expected, False


@jit
def rank_margin(sample: Sample, rank: int) -> int:
    """Return how many ranks to either side of a sample quantile its binomial interval reaches."""
    return math.ceil(sample.z * math.sqrt(rank * (1 - rank / sample.n)))


@jit
def sparse_tail_size(tail: Tail, top: Floats) -> int:
    """Return the k for losses that are mostly zero: a share of those that are positive, or 0 if they are too few."""
    positive = 0
    while top[positive] > 0:
        positive += 1
    k = min(max(int(positive * tail.share_if_sparse), _FEWEST_IF_SPARSE), positive - 1)
    return k if k >= 2 else 0
