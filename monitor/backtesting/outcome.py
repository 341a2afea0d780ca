"""A test's result, and p-values by simulation, for where the usual approximations reject too often."""

import math
from typing import NamedTuple

import numpy as np

from monitor.compiled.arrays import Floats

DRAWS = 999


class Outcome(NamedTuple):
    """A test's statistic and p-value. Both are NaN where there is too little to test."""

    statistic: float
    p_value: float


UNTESTED = Outcome(math.nan, math.nan)


def seeded() -> np.random.Generator:
    """Return a generator with a fixed seed, so that the same data always get the same p-value."""
    return np.random.default_rng(20_000_101)


def share_beyond(draws: Floats, statistic: float) -> float:
    """Return the simulated p-value: the share of draws that reach the statistic, which counts as one of them."""
    draws = draws[~np.isnan(draws)]
    return float(1 + np.count_nonzero(draws >= statistic - 1e-9)) / (1 + len(draws))
