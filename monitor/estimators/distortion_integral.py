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


def _lobatto() -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]. They include the ends, so a jump cannot hide beside one."""
    polynomial = legendre.Legendre.basis(_NODES - 1)
    nodes = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    return (nodes + 1) / 2, 1 / (_NODES * (_NODES - 1) * polynomial(nodes) ** 2)


def integral_table(distortion: Callable[[Floats], Floats]) -> Floats:
    def at(x: float) -> float:
        return float(distortion(np.exp([-x]))[0])

    # A function such as 1 - (1 - t) ** 3 is mere rounding below t = 1e-8, so it can only be followed so far.
    depth = next((x for x in (640.0, 320.0, 160.0, 80.0, 40.0) if at(x) > 1e-290), 18.0)
    tolerance = 1e-8 if depth == 18 and at(depth) > 0 else 1e-13
    order = shallow_order = math.inf
    if at(depth) > 0:
        order = math.log(at(0.9 * depth) / at(depth)) / (0.1 * depth)
        shallow_order = math.log(at(0.8 * depth) / at(0.9 * depth)) / (0.1 * depth)
    steepest = 0.97 * order if at(depth) > 0 else 1.0
    nodes, weights = _lobatto()

    def panel(start: float, end: float) -> tuple[Floats, Floats, Floats]:
        x = start + (end - start) * nodes
        mass = (end - start) * weights * distortion(np.exp(-x))
        return x, mass, np.array([mass.sum(), mass @ np.exp(steepest * x)])

    pairs: list[Floats] = []
    edges = [0.0, *(depth / 2**halvings for halvings in range(8, -1, -1))]
    waiting = list(itertools.pairwise(edges))
    while waiting:
        start, end = waiting.pop()
        middle = (start + end) / 2
        x, mass, whole = panel(start, end)
        halves = panel(start, middle)[2] + panel(middle, end)[2]
        if np.all(np.abs(whole - halves) <= tolerance * (1 + 10 * halves)) or end - start < 1e-12:
            pairs.append(np.column_stack([x[mass > 0], np.log(mass[mass > 0])]).ravel())
        else:
            waiting += [(start, middle), (middle, end)]
        if len(pairs) > _MOST_PANELS:
            raise SettingsError("the distortion function is too rough to integrate")
    log_end = math.log(at(depth)) if at(depth) > 0 else -math.inf
    return np.concatenate([[order, shallow_order, depth, log_end], *pairs])


@jit
def is_finite(table: Floats, c: float) -> bool:
    return bool(not c >= table[_ORDER])


@jit
def integral(table: Floats, c: float) -> float:
    """Infinite where it does not exist, or rests on a part of G too close to 0 to be known."""
    if not is_finite(table, c):
        return math.inf
    total = 0.0
    for i in range(_FIELDS, len(table), 2):
        total += math.exp(c * table[i] + table[i + 1])
    end = math.exp(table[_LOG_END] + c * table[_DEPTH])
    beyond = end / (table[_ORDER] - c)
    doubt = abs(beyond - end / (table[_SHALLOW_ORDER] - c))
    return 1 + c * float(total + beyond) if c * doubt <= 1e-4 * (1 + c * total) else math.inf
