"""Every default measure from scratch, the obvious way. It shares no code with the package."""

import functools
import math
from fractions import Fraction

import numpy as np
from scipy import optimize

NAN = math.nan
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


def falling(losses):
    return np.sort(np.asarray(losses, float))[::-1]


def remembering(function):
    """Remember results for the array that comes first. Most ticks leave the largest losses as they were."""
    remembered = functools.lru_cache(64)(lambda data, *rest: function(np.frombuffer(data), *rest))
    return lambda values, *rest: remembered(np.asarray(values, float).tobytes(), *rest)


@functools.cache
def expected_above(n, level):
    return n * (1 - Fraction(str(level)))


def log_moment(y, k, j):
    return float(np.mean(np.log1p((y[:k] - y[k]) / y[k]) ** j))


def moment_estimate(y, k):
    m1 = log_moment(y, k, 1)
    m2 = log_moment(y, k, 2)
    if m2 == 0 or 1 - m1**2 / m2 <= 1e-6:
        return NAN, NAN
    negative = 1 - 0.5 / (1 - m1**2 / m2)
    return m1 + negative, y[k] * m1 * (1 - negative)


def mean_expectile(y, level):
    """Quadrature between the levels at which the expectile passes a loss."""
    n = len(y)
    ranks = np.arange(1, len(y) + 1)
    if y[0] == y[-1]:
        return y[0]
    above = np.cumsum(y.astype(np.longdouble))
    below = np.append(np.cumsum(y[::-1].astype(np.longdouble))[-2::-1], 0)
    over = above - ranks * y.astype(np.longdouble)
    under = (n - ranks) * y.astype(np.longdouble) - below
    knots = np.minimum((over / (over + under)).astype(float), 1 - level)
    pieces = np.flatnonzero(np.diff(knots))
    widths = np.diff(knots)[pieces, None]
    q = knots[pieces, None] + widths * (NODES + 1) / 2
    above = above[pieces, None].astype(float)
    below = below[pieces, None].astype(float)
    count = ranks[pieces, None]
    expectiles = ((1 - q) * above + q * below) / ((1 - q) * count + q * (n - count))
    return float((widths / 2 * WEIGHTS * expectiles).sum() / (1 - level))


@remembering
def pair_spread(top, p):
    distances = (top[:, None] - top[None, :])[np.triu_indices(len(top), 1)]
    if p == 0:
        return math.exp(np.mean(np.log(distances[distances > 0])))
    return float(np.mean(distances**p) ** (1 / p))


_GRID = np.concatenate([np.geomspace(1e-5, 0.02, 9)[:-1], np.arange(0.02, 8, 0.03), np.arange(8, 120, 1)])


@remembering
def pareto_fit(y, k):
    """The first maximum of the profile likelihood uphill from the exponential fit, by a grid and Brent's method."""
    widest = y[0] - y[k]
    if widest == 0:
        return NAN, NAN
    x = (y[:k] - y[k]) / widest

    def score(w):
        z = np.multiply.outer(np.expm1(w), x)
        return (1 + np.log1p(z).mean(-1)) * (1 / (1 + z)).mean(-1) - 1

    if abs(np.mean(x**2) / np.mean(x) ** 2 - 2) < 1e-12:  # exactly exponential, as whole numbers can be
        return 1e-9, np.mean(x) * widest
    side = 1 if np.mean(x**2) > 2 * np.mean(x) ** 2 else -1
    grid = side * (_GRID if side > 0 else _GRID[_GRID < 25])
    for end in (150, len(grid)):
        past = np.flatnonzero(side * score(grid[:end]) < 0)
        if len(past):
            break
    else:
        return NAN, NAN
    w = optimize.brentq(score, grid[past[0] - 1], grid[past[0]], xtol=1e-12) if past[0] else 1e-9
    xi = float(np.log1p(math.expm1(w) * x).mean())
    return xi, xi / math.expm1(w) * widest


def rho_at(y, m, tau):
    statistics = [(log_moment(y, m, j) / math.factorial(j)) ** (1 / j) for j in (1, 2, 3)]
    if statistics[0] == 0:
        return NAN
    a, b, c = (value**tau if tau else math.log(value) for value in statistics)
    ratio = (a - b) / (b - c)
    return -abs(3 * (ratio - 1) / (ratio - 3))


def adaptive_rho(y):
    y = y[y > 0]
    if len(y) <= 100:
        return NAN
    grid = [*range(100, len(y) - 1, 100), len(y) - 1]
    runs = []
    for tau in np.arange(-1.5, 1.51, 0.25):
        rounded = [round(rho_at(y, m, tau), 1) for m in grid]
        for i, first in enumerate(grid):
            runs += [
                (last - first, first, last, tau)
                for j, last in enumerate(grid)
                if j >= i and all(value == rounded[i] for value in rounded[i : j + 1])
            ]
    if not runs:
        return NAN
    _, first, last, tau = max(runs, key=lambda run: run[0])
    return float(np.median([rho_at(y, m, tau) for m in range(first, last + 1)]))


def upot(y, k, s, xi0, sigma0, rho):
    """With A, the corrected xi and the corrected sigma. K is written as in the paper."""
    m1 = log_moment(y, k, 1)
    m2 = log_moment(y, k, 2)
    a = (xi0 + rho) * (1 - rho) ** 2 * (m2 - 2 * m1**2) / (2 * xi0 * rho * m1)
    w = (1 - rho) * (1 + xi0 - rho)
    xi = xi0 - a * (xi0 + 1) / w
    sigma = sigma0 * (1 + a * rho / w)
    if not abs(xi) < 50:
        return NAN, a, xi, sigma
    big_k = (s**xi / (xi * (1 - xi)) - (s ** (xi + rho) / (1 - xi - rho) + rho / xi) / (xi + rho)) / rho
    return y[k] + sigma * (1 + (s**xi - 1) / xi) / (1 - xi) - sigma * a * big_k, a, xi, sigma


def _weissman_measures(y, k, level):
    n = len(y)
    expected = expected_above(len(y), level)
    gamma = log_moment(y, k, 1) if y[k] > 0 else NAN
    moment_gamma = moment_estimate(y, k)[0] if y[k] > 0 else NAN
    if expected > k:
        m = int(expected)
        found = {
            "var": y[m],
            "cvar": y[:m].mean(),
            "xes": mean_expectile(y, level),
            "tgv": pair_spread(y[:m], 1),
        }
    else:
        s = float(k / expected)
        xes = mean_expectile(y, 1 - k / n)
        found = {
            "var": y[k] * s**gamma,
            "cvar": y[:k].mean() * s**gamma,
            "xes": xes * s**gamma if xes > 0 else NAN,
            "tgv": pair_spread(y[:k], 1) * s**moment_gamma if moment_gamma < 1 else NAN,
        }
    if gamma >= 1:
        found["cvar"] = found["xes"] = NAN
    if moment_gamma >= 1:
        found["tgv"] = NAN
    return found


def _pot_measures(y, k, level, fit, rho):
    if expected_above(len(y), level) > k:
        inside = _weissman_measures(y, k, level)
        return {"var_pot": inside["var"], "cvar_pot": inside["cvar"]}
    s = float(k / expected_above(len(y), level))
    (xi, sigma) = fit
    var = y[k] + sigma * (s**xi - 1) / xi
    cvar = y[k] + sigma * (1 + (s**xi - 1) / xi) / (1 - xi) if xi < 1 else NAN
    if 2 * (1 + xi) / math.sqrt(k) < xi < 1:
        value, a, new_xi, new_sigma = upot(y, k, s, xi, sigma, rho)
        if abs(a) <= 1 and 0 < new_xi < 1 and new_sigma > 0 and var < value < 2 * cvar:
            cvar = value
    return {"var_pot": var, "cvar_pot": cvar}


def tail_size(y, k, share):
    """Where the threshold would be zero, a share of the positive losses; 0 if they are too few."""
    positive = int((y > 0).sum())
    if y[k] != 0 or not positive:
        return k
    return min(max(int(share * positive), 3), positive - 1) if positive > 2 else 0


def default_measures(losses, k, pot_k, levels, rho):
    y = falling(losses)
    fit = pareto_fit(y[: pot_k + 1], pot_k) if y[pot_k] > 0 else (NAN, NAN)
    excesses = y[:pot_k] - y[pot_k]
    if fit[0] > 0.5 and np.mean(excesses <= 0.01 * min(y[pot_k], excesses.mean())) > 1 / 6:
        fit = NAN, NAN
    return {
        f"{name}_{level}": value
        for level in levels
        for name, value in (_weissman_measures(y, k, level) | _pot_measures(y, pot_k, level, fit, rho)).items()
    }
