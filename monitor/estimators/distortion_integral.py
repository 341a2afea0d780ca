"""The integral of `t ** -c` against any distortion G, as a table that a kernel can sum for any c.

By parts it is `1 + c * the integral of G(exp(-x)) exp(c x)` over x > 0. The table holds quadrature nodes up to
a depth; beyond it G is taken to fall as a power of t. That power, G's order, also bounds c.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit
from monitor.errors import SettingsError

# A table is these fields, then pairs of a node and the log of its weight.
_ORDER, _SHALLOW_ORDER, _DEPTH, _LOG_END, _FIELDS = range(5)
_MOST_PANELS = 2000
_NODES = 13
_DEPTHS = 640.0, 320.0, 160.0, 80.0, 40.0
_SHALLOWEST_DEPTH = 18.0


def _lobatto() -> tuple[Floats, Floats]:
    """Return the nodes and weights of a quadrature on [0, 1]. They include the ends, so no jump can hide there."""
    polynomial = legendre.Legendre.basis(_NODES - 1)
    nodes = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    return (nodes + 1) / 2, 1 / (_NODES * (_NODES - 1) * polynomial(nodes) ** 2)


def integral_table(distortion: Callable[[Floats], Floats]) -> Floats:
    """Make the table from which `integral` works out the integral against this distortion."""

    def at(x: float) -> float:
        return float(distortion(np.exp([-x]))[0])

    # A function such as 1 - (1 - t) ** 3 is mere rounding below t = 1e-8, so it can only be followed so far.
    depth = next((x for x in _DEPTHS if at(x) > 1e-290), _SHALLOWEST_DEPTH)
    if not at(depth) > 0:
        pairs = _nodes_and_log_weights(distortion, depth, steepest=1.0, tolerance=1e-13)
        return np.concatenate([[math.inf, math.inf, depth, -math.inf], *pairs])

    order = math.log(at(0.9 * depth) / at(depth)) / (0.1 * depth)
    shallow_order = math.log(at(0.8 * depth) / at(0.9 * depth)) / (0.1 * depth)
    tolerance = 1e-8 if depth == _SHALLOWEST_DEPTH else 1e-13
    pairs = _nodes_and_log_weights(distortion, depth, 0.97 * order, tolerance)
    return np.concatenate([[order, shallow_order, depth, math.log(at(depth))], *pairs])


def _nodes_and_log_weights(
    distortion: Callable[[Floats], Floats], depth: float, steepest: float, tolerance: float
) -> list[Floats]:
    """Halve panels of [0, depth] until each is exact enough both for c = 0 and for c = `steepest`."""
    nodes, weights = _lobatto()

    def panel(start: float, end: float) -> tuple[Floats, Floats]:
        x = start + (end - start) * nodes
        return x, (end - start) * weights * distortion(np.exp(-x))

    def integrals(x: Floats, mass: Floats) -> Floats:
        return np.array([mass.sum(), mass @ np.exp(steepest * x)])

    pairs: list[Floats] = []
    edges = [0.0, *(depth / 2**halvings for halvings in range(8, -1, -1))]
    waiting = list(itertools.pairwise(edges))
    while waiting:
        start, end = waiting.pop()
        middle = (start + end) / 2
        x, mass = panel(start, end)
        halves = integrals(*panel(start, middle)) + integrals(*panel(middle, end))
        is_exact = np.all(np.abs(integrals(x, mass) - halves) <= tolerance * (1 + 10 * halves))
        if is_exact or end - start < 1e-12:
            pairs.append(np.column_stack([x[mass > 0], np.log(mass[mass > 0])]).ravel())
        else:
            waiting += [(start, middle), (middle, end)]
        if len(pairs) > _MOST_PANELS:
            raise SettingsError("the distortion function is too rough to integrate")
    return pairs


@jit
def is_finite(table: Floats, c: float) -> bool:
    """Tell whether the integral exists for this c. A c that is NaN passes."""
    return bool(not c >= table[_ORDER])


@jit
def integral(table: Floats, c: float) -> float:
    """Return the integral. It is infinite if it does not exist, or rests on a part of G too near 0 to be known."""
    if not is_finite(table, c):
        return math.inf
    total = 0.0
    for i in range(_FIELDS, len(table), 2):
        total += math.exp(c * table[i] + table[i + 1])
    end = math.exp(table[_LOG_END] + c * table[_DEPTH])
    beyond = end / (table[_ORDER] - c)
    uncertainty = abs(beyond - end / (table[_SHALLOW_ORDER] - c))
    return 1 + c * float(total + beyond) if c * uncertainty <= 1e-4 * (1 + c * total) else math.inf
