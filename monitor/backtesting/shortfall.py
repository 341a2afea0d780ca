"""Tests of expected shortfall and of expectiles. Each asks whether a mean is zero; the terms are very skewed."""

import numpy as np

from monitor.backtesting.outcome import DRAWS, UNTESTED, Outcome, seeded, share_beyond
from monitor.compiled.arrays import Floats

_FEWEST_RARE = 3
_MOST_RESAMPLED = 5000


def _bootstrap_t(rare: Floats, common: Floats) -> tuple[float, Floats]:
    """Return the t statistic of all the terms, and draws from its law.

    The rare terms are resampled, and the sum of the common ones is taken to be normal.
    """
    terms = np.concatenate([rare, common])
    rng = seeded()
    n = len(terms)
    mean = terms.mean()
    statistic = float(mean / terms.std(ddof=1) * np.sqrt(n))
    if len(rare) > _MOST_RESAMPLED:
        return statistic, rng.standard_normal(DRAWS)
    counts = rng.binomial(n, len(rare) / n, DRAWS)
    is_drawn = np.arange(counts.max()) < counts[:, None]
    drawn = np.where(is_drawn, rng.choice(rare, (DRAWS, counts.max())), 0.0)
    sums = drawn.sum(axis=1)
    squares = (drawn**2).sum(axis=1)
    if len(common):
        sums += (n - counts) * common.mean() + np.sqrt(n - counts) * common.std() * rng.standard_normal(DRAWS)
        squares += (n - counts) * np.mean(common**2)
    with np.errstate(divide="ignore", invalid="ignore"):  # a resample may be all one value
        return statistic, (sums / n - mean) / np.sqrt(np.maximum(squares - sums**2 / n, 0) / (n - 1) / n)


def _is_testable(rare: Floats) -> bool:
    return len(rare) >= _FEWEST_RARE and bool(np.ptp(rare) > 0)


def mcneil_frey(losses: Floats, var: Floats, cvar: Floats) -> Outcome:
    """Are the breaches larger than CVaR said? The residuals are in units of CVaR, which moves with volatility."""
    residuals = (losses / cvar - 1)[losses > var]
    if not _is_testable(residuals):
        return UNTESTED
    statistic, null = _bootstrap_t(residuals, residuals[:0])
    return Outcome(statistic, share_beyond(null, statistic))


def acerbi_szekely(losses: Floats, var: Floats, cvar: Floats, level: float) -> Outcome:
    """Run the Z2 test. It is negative where CVaR is too low, whether breaches are too large or too many."""
    breached = losses > var
    rare = (losses / cvar)[breached] / (1 - level) - 1
    if not _is_testable(rare):
        return UNTESTED
    statistic, null = _bootstrap_t(rare, np.full(len(losses) - len(rare), -1.0))
    return Outcome(float(1 - (rare + 1).sum() / len(losses)), share_beyond(null, statistic))


def identification(losses: Floats, expectiles: Floats, level: float) -> Outcome:
    """Do the weighted excesses over the expectile balance the shortfalls below it? The test is two-sided."""
    above = losses > expectiles
    terms = np.where(above, level, 1 - level) * (losses / expectiles - 1)
    if not _is_testable(terms[above]):
        return UNTESTED
    statistic, null = _bootstrap_t(terms[above], terms[~above])
    return Outcome(statistic, share_beyond(np.abs(null), abs(statistic)))
