"""Laws of losses, and their true risk measures by numerical integration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, stats


@dataclass(frozen=True)
class Law:
    name: str
    law: stats.rv_continuous  # frozen

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.law.rvs(size=n, random_state=rng)

    def var(self, level: float) -> float:
        return float(self.law.isf(1 - level))

    def weighted(self, level: float, density: Callable[[float], float] = lambda _: 1, power: float = 1) -> float:
        """The Wang measure, beyond a level, of the distortion with this derivative."""

        def integrand(x: float) -> float:
            t = np.exp(-x)
            return self.law.isf((1 - level) * t) ** power * density(t) * t

        return integrate.quad(integrand, 0, 120, points=[1, 5, 20], limit=200)[0]

    def expectile(self, level: float) -> float:
        def balance(e: float) -> float:
            beyond = self.law.sf(e)
            x, weights = np.polynomial.laguerre.laggauss(40)
            excess = beyond * (weights @ self.law.isf(beyond * np.exp(-x)) - e)
            return (2 * level - 1) * excess - (1 - level) * (e - self.law.mean())

        return optimize.brentq(balance, self.law.mean(), 20 * self.var(level))

    def xes(self, level: float) -> float:
        x, weights = np.polynomial.laguerre.laggauss(7)
        return float(weights @ [self.expectile(1 - (1 - level) * t) for t in np.exp(-x)])

    def gini(self, level: float) -> float:
        return self.weighted(level, lambda t: 2 * (1 - 2 * t))


def pareto(gamma: float) -> Law:
    return Law(f"Pareto {gamma:.3g}", stats.pareto(1 / gamma))


def frechet(gamma: float) -> Law:
    return Law(f"Frechet {gamma:.3g}", stats.invweibull(1 / gamma))


class _Burr(type(stats.burr12)):
    def _isf(self, p: np.ndarray, c: float, d: float) -> np.ndarray:
        return np.expm1(-np.log(p) / d) ** (1 / c)


def burr(gamma: float, rho: float) -> Law:
    return Law(f"Burr {gamma:.3g}, rho {rho:.3g}", _Burr(a=0)(-rho / gamma, -1 / rho))


def student(freedom: float) -> Law:
    return Law(f"Student {freedom:g}", stats.t(freedom))
