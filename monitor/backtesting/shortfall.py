"""Tests of the measures beyond VaR. Each asks whether a mean is zero; the terms are very skewed."""

import numpy as np

from monitor.backtesting.outcome import DRAWS, UNTESTED, Outcome, seeded, share_beyond
from monitor.compiled.arrays import Floats

_FEWEST_RARE = 3
_FEWEST_FOR_A_RATIO = 20  # with fewer, a sample has seldom seen the losses that make up much of XES or TGV
_MOST_RESAMPLED = 5000
_QUADRATURE_NODES = 16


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


def _two_sided(rare: Floats, common: Floats) -> float:
    """Return the p-value for a mean of zero. Each side gets half the chance, since the terms are skewed."""
    statistic, null = _bootstrap_t(rare, common)
    return min(2 * share_beyond(null, statistic), 2 * share_beyond(-null, -statistic), 1.0)


def tail_spread(losses: Floats, var: Floats, tgv: Floats) -> Outcome:
    """Do the breaches lie as far apart as TGV said? The statistic is their mean distance, in units of TGV."""
    excesses = np.sort(((losses - var) / tgv)[losses > var])
    count = len(excesses)
    if count < _FEWEST_FOR_A_RATIO or not _is_testable(excesses):
        return UNTESTED
    smaller = np.arange(count)
    sum_of_smaller = np.cumsum(excesses) - excesses
    sum_of_larger = excesses.sum() - np.cumsum(excesses)
    distances = (smaller * excesses - sum_of_smaller) + (sum_of_larger - (count - 1 - smaller) * excesses)
    mean_distances = distances / (count - 1)  # from each breach to the others
    ratio = float(mean_distances.mean())
    # Each breach is in both halves of a pair, so it sways the mean twice as much as its own distance says.
    terms = ratio - 1 + 2 * (mean_distances - ratio)
    if not _is_testable(terms):
        return UNTESTED
    return Outcome(ratio, _two_sided(terms, terms[:0]))


def _sample_expectiles(values: Floats, levels: Floats) -> Floats:
    """Return the expectile of a sample at each level."""
    rising = np.sort(values)
    counts_below = np.arange(1, len(rising) + 1)
    sums_below = np.cumsum(rising)
    counts_above = len(rising) - counts_below
    sums_above = sums_below[-1] - sums_below
    shortfalls = counts_below * rising - sums_below
    excesses = sums_above - counts_above * rising
    level_of_each_value = shortfalls / (shortfalls + excesses)
    # Between two neighbouring values, the expectile is a weighted mean of those below and those above.
    place = np.maximum(np.searchsorted(level_of_each_value, levels) - 1, 0)
    weighted_sums = levels * sums_above[place] + (1 - levels) * sums_below[place]
    return np.asarray(weighted_sums / (levels * counts_above[place] + (1 - levels) * counts_below[place]))


def expectile_shortfall(losses: Floats, xes: Floats, level: float) -> Outcome:
    """Was XES the mean of the expectiles beyond its level? The statistic is the realised XES, in units of the forecast.

    Each loss is divided by its forecast, so the XES of the quotients should be 1.
    """
    quotients = losses / xes
    if len(quotients) * (1 - level) < _FEWEST_FOR_A_RATIO or not _is_testable(quotients):
        return UNTESTED
    # The expectiles rise steeply as the level nears 1, so the nodes are squared to crowd there.
    nodes, node_weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    roots = (nodes + 1) / 2
    levels = 1 - (1 - level) * roots**2
    weights = node_weights * roots
    expectiles = _sample_expectiles(quotients, levels)
    ratio = float(weights @ expectiles)

    # Each term is the error, and how far one loss pulls the estimate.
    terms = np.full(len(quotients), ratio - 1)
    for own_level, weight, expectile in zip(levels, weights, expectiles, strict=True):
        pulls = np.where(quotients > expectile, own_level, 1 - own_level)
        terms += weight * pulls * (quotients - expectile) / pulls.mean()
    is_rare = quotients > expectiles.min()
    if not _is_testable(terms[is_rare]):
        return UNTESTED
    return Outcome(ratio, _two_sided(terms[is_rare], terms[~is_rare]))
