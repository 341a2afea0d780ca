"""Extreme Wang distortion measures, plug-in and asymptotic (El Methni & Stupfler 2017, section 3)."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit
from monitor.errors import SettingsError
from monitor.estimators import status
from monitor.estimators.distortion_integral import integral, integral_table, is_finite
from monitor.estimators.distortions import DISTORTIONS, Distortion
from monitor.estimators.intervals import set_weissman_interval
from monitor.estimators.measure import Measure, Values, choice, positive
from monitor.estimators.measures.quantile import weissman
from monitor.estimators.sample import NO_INTERVAL, Estimator, LevelEstimate
from monitor.estimators.tail_index import existence

_PLUG_IN = 0
_ASYMPTOTIC = 1


@jit
def _asymptotic(estimator: Estimator, estimate: LevelEstimate, table: Floats, gamma: float) -> float:
    quantile = weissman(estimator.sample.top[estimate.rank], estimate.s, gamma)
    return math.pow(quantile, estimate.power) * integral(table, estimate.power * gamma)


@jit
def _weighted_sum(top: Floats, weights: Floats, power: float) -> float:
    total = 0.0
    for i in range(len(weights)):
        if weights[i]:
            loss = top[i] if power == 1 else math.pow(top[i], power)
            total += weights[i] * loss
    return total


def _wang(estimator: Estimator) -> None:
    """Estimate a distortion measure at each level.

    The constants are the method, the length of the integral's table, that table, and then each level's weights.
    """
    tail = estimator.tail
    method = estimator.constants[0]
    weights_start = 2 + int(estimator.constants[1])
    table = estimator.constants[2:weights_start]
    for estimate in estimator.estimates:
        estimate.status = existence(tail, estimate, 0.0)
        if not is_finite(table, estimate.power * tail.gamma):
            estimate.status = status.TAIL_TOO_HEAVY
        elif method == _ASYMPTOTIC and not estimate.inside:
            estimate.value = _asymptotic(estimator, estimate, table, tail.gamma)
            if math.isinf(estimate.value):
                estimate.status = status.TAIL_TOO_HEAVY
        else:
            weights = estimator.constants[weights_start : weights_start + estimate.rank + 1]
            total = _weighted_sum(estimator.sample.top, weights, estimate.power)
            estimate.value = weissman(total, estimate.s, estimate.power * tail.gamma)
            if math.isnan(total):  # a fractional power of a gain
                estimate.status = status.THRESHOLD_NOT_POSITIVE
        weights_start += estimate.rank + 1
        if estimator.sample.interval != NO_INTERVAL and estimate.status == status.OK:
            low = _asymptotic(estimator, estimate, table, tail.gamma_low)
            high = _asymptotic(estimator, estimate, table, tail.gamma_high)
            set_weissman_interval(estimator, estimate, (low, _asymptotic(estimator, estimate, table, tail.gamma), high))


def _measure(name: str, distortion: Distortion) -> Measure:
    def evaluate(t: Floats, given: Values) -> Floats:
        with np.errstate(divide="ignore"):  # log1p(-1), on the way to G(1) = 1
            return distortion.function(t, given)

    @functools.lru_cache(maxsize=32)
    def integral_for(*values: float) -> Floats:
        given = dict(zip(distortion.parameters, values, strict=True))
        return integral_table(lambda t: evaluate(t, given))

    def weights(given: Values, rank: int) -> Floats:
        """Return the weight of each of `top[: rank + 1]`. A jump at `i / rank` belongs to `top[i]`."""
        inner = np.arange(1, rank + 1) / max(rank, 1)
        if distortion.jumps:
            inner *= 1 - 1e-12
        return np.diff(np.concatenate([[0], evaluate(inner, given), [1]]))

    def table(given: Values, ranks: Sequence[int]) -> Floats:
        nodes = integral_for(*(given[key] for key in distortion.parameters))
        return np.concatenate([[len(nodes)], nodes, *(weights(given, rank) for rank in ranks)])

    return Measure(
        name,
        _wang,
        {**distortion.parameters, "method": choice("pl", "ae"), "power": positive(1)},
        power=lambda given: given["power"],
        constants=lambda given: [_ASYMPTOTIC if given["method"] == "ae" else _PLUG_IN],
        table=table,
    )


def own_distortion(name: str, function: Callable[[float], float]) -> Measure:
    """Check a user's distortion function, and make a measure of it."""

    def on_array(t: Floats, _: Values) -> Floats:
        return np.array([function(point) for point in t.tolist()], dtype=float)

    probe = on_array(np.linspace(0, 1, 1001), {})
    if not (abs(probe[0]) < 1e-12 and abs(probe[-1] - 1) < 1e-12):
        raise SettingsError(f"{name}: a distortion has G(0) = 0 and G(1) = 1, not {probe[0]:g} and {probe[-1]:g}")
    rising = np.diff(probe) >= -1e-12
    if not rising.all():
        raise SettingsError(f"{name}: a distortion never falls, but this one does after t = {rising.argmin() / 1000}")
    return _measure(name, Distortion(on_array, {}))


MEASURES = tuple(_measure(name, distortion) for name, distortion in DISTORTIONS.items())
