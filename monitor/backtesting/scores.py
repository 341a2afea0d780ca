"""Scores for each tick, which the true forecast makes least on average, and a test of their difference."""

import math

import numpy as np
from scipy.special import ndtr

from monitor.backtesting.outcome import UNTESTED, Outcome
from monitor.compiled.arrays import Floats


def pinball(losses: Floats, var: Floats, level: float) -> Floats:
    return np.where(losses > var, level, 1 - level) * np.abs(losses - var)


def asymmetric_squared(losses: Floats, expectiles: Floats, level: float) -> Floats:
    return np.where(losses > expectiles, level, 1 - level) * (losses - expectiles) ** 2


def fissler_ziegel(losses: Floats, var: Floats, cvar: Floats, level: float) -> Floats:
    """Score VaR and CVaR together, in the form whose differences have no unit."""
    return (np.maximum(losses - var, 0) / (1 - level) + var) / cvar + np.log(cvar) - 1


def diebold_mariano(scores: Floats, rival: Floats) -> Outcome:
    """Test whether two series of scores differ. The statistic is negative where `scores` are better.

    The test is two-sided, with Newey and West's variance.
    """
    differences = scores - rival
    n = len(scores)
    if n < 10 or not np.ptp(differences) > 0:
        return UNTESTED
    differences = differences / np.abs(differences).max()
    centred = differences - differences.mean()
    lags = int(4 * (n / 100) ** (2 / 9))
    covariances = (2 * (1 - lag / (lags + 1)) * np.sum(centred[lag:] * centred[:-lag]) for lag in range(1, lags + 1))
    statistic = float(differences.mean() * n / math.sqrt(np.sum(centred**2) + sum(covariances)))
    return Outcome(statistic, float(2 * ndtr(-abs(statistic))))
