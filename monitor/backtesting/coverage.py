"""Does VaR break as often as it should? `at` holds the places of the breaches among `n` ticks."""

import bisect

import numpy as np
from scipy.special import bdtr, bdtrc, betaln, chdtrc, xlogy

from monitor.backtesting.outcome import UNTESTED, Outcome
from monitor.compiled.arrays import Ints

_BASEL_TICKS = 250
_BASEL_LEVEL = 0.99
_ROUNDING = 1e-7  # chances this close count as equal


def chi_squared(statistic: float, freedom: int) -> Outcome:
    statistic = max(float(statistic), 0.0)
    return Outcome(statistic, float(chdtrc(freedom, statistic)))


def binomial(at: Ints, n: int, level: float) -> Outcome:
    """Run the exact two-sided test, whose p-value is the chance of any count that is no likelier than the one seen.

    It is written out here because scipy.stats would take a second to import.
    """
    p = 1 - level
    seen = len(at)

    def log_chance(count: int) -> float:
        return float(xlogy(count, p) + xlogy(n - count, level) - betaln(count + 1, n - count + 1))

    bar = log_chance(seen) + _ROUNDING
    mode = min(int((n + 1) * p), n)
    if log_chance(mode) <= bar:
        return Outcome(seen, 1.0)
    # The counts from `low` to `high` are likelier.
    low = bisect.bisect(range(mode), False, key=lambda count: log_chance(count) > bar)
    high = mode + bisect.bisect(range(mode + 1, n + 1), False, key=lambda count: log_chance(count) <= bar)
    below = bdtr(low - 1, n, p) if low else 0
    above = bdtrc(high, n, p)
    return Outcome(seen, float(below + above))


def kupiec(at: Ints, n: int, level: float) -> Outcome:
    """Run Kupiec's likelihood-ratio test of the number of breaches."""
    counts = np.array([len(at), n - len(at)])
    expected = n * np.array([1 - level, level])
    return chi_squared(2 * xlogy(counts, counts / expected).sum(), 1)


def transitions(at: Ints, n: int) -> Ints:
    """Count the ticks by whether each was a breach (the row) and whether the next was (the column)."""
    both = np.count_nonzero(np.diff(at) == 1)
    ended = np.count_nonzero(at < n - 1) - both
    began = np.count_nonzero(at > 0) - both
    return np.array([[n - 1 - both - ended - began, began], [ended, both]])


def independence(at: Ints, n: int) -> Outcome:
    """Run Christoffersen's test: is a breach more likely, or less, right after another?"""
    if n < 2:
        return UNTESTED
    counts = transitions(at, n)
    expected = np.outer(counts.sum(1), counts.sum(0)) / (n - 1)
    return chi_squared(2 * xlogy(counts, counts / np.where(expected > 0, expected, 1)).sum(), 1)


def conditional_coverage(at: Ints, n: int, level: float) -> Outcome:
    """Test the number of breaches and their independence together."""
    if n < 2:
        return UNTESTED
    return chi_squared(kupiec(at, n, level).statistic + independence(at, n).statistic, 2)


def traffic_light(at: Ints, n: int, level: float) -> str | None:
    """Return Basel's zone for the last 250 ticks. It is defined at 99% only."""
    if n < _BASEL_TICKS or level != _BASEL_LEVEL:
        return None
    probability = bdtr(np.count_nonzero(at >= n - _BASEL_TICKS), _BASEL_TICKS, 1 - level)
    if probability < 0.95:
        return "green"
    if probability < 0.9999:
        return "yellow"
    return "red"
