"""The distortion functions of El Methni & Stupfler (2017), Table 1, in forms that stay exact near 0."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.estimators.measure import Parameter, Values, not_negative, positive, share


@dataclass(frozen=True)
class Distortion:
    function: Callable[[Floats, Values], Floats]
    parameters: Mapping[str, Parameter]
    jumps: bool = False


def _dual(t: Floats, exponent: float) -> Floats:
    """Return 1 - (1 - t) ** exponent."""
    return -np.expm1(exponent * np.log1p(-t))


def _exponential(t: Floats, given: Values) -> Floats:
    return np.expm1(-given["r"] * t) / math.expm1(-given["r"]) if given["r"] else t


def _logarithmic(t: Floats, given: Values) -> Floats:
    return np.log1p(given["r"] * t) / math.log1p(given["r"]) if given["r"] else t


def _square_root(t: Floats, given: Values) -> Floats:
    root: Floats = np.sqrt(1 + given["r"] * t)
    return t * (math.sqrt(1 + given["r"]) + 1) / (root + 1)


def _s_inverse(t: Floats, given: Values) -> Floats:
    delta = float(given["delta"])
    linear = delta**2 / 2 + float(given["beta"])
    return t * (linear + t * (t / 6 - delta / 2)) / (linear + 1 / 6 - delta / 2)


def _wang(t: Floats, given: Values) -> Floats:
    from scipy.special import ndtr, ndtri  # slow to import, and seldom needed

    return np.asarray(ndtr(ndtri(t) + ndtri(given["alpha"])))


def _beta(t: Floats, given: Values) -> Floats:
    from scipy.special import betainc

    return np.asarray(betainc(given["a"], given["b"], t))


_BETA = {"beta": Parameter(0.5, low=0, high=1, ends="[)")}
_ALPHA = {"alpha": Parameter(0.5, low=0, high=1, ends="(]")}
_RATE = {"r": not_negative(1)}

DISTORTIONS = {
    "tail_quantile": Distortion(lambda t, given: np.where(t >= 1 - given["beta"], 1.0, 0.0), _BETA, jumps=True),
    "tail_tvar": Distortion(lambda t, given: np.minimum(t / (1 - given["beta"]), 1), _BETA),
    "proportional_hazard": Distortion(
        lambda t, given: t ** given["alpha"], {"alpha": Parameter(2 / 3, low=0, high=1, ends="(]")}
    ),
    "dual_power": Distortion(lambda t, given: _dual(t, 1 / given["alpha"]), _ALPHA),
    "maxminvar": Distortion(
        lambda t, given: _dual(t, given["alpha"]) ** (1 / given["alpha"]), {"alpha": positive(1.5)}
    ),
    "minmaxvar": Distortion(
        lambda t, given: _dual(t ** (1 / given["alpha"]), given["alpha"]), {"alpha": positive(1.5)}
    ),
    "gini_principle": Distortion(lambda t, given: t * (1 + given["alpha"] * (1 - t)), _ALPHA),
    "denneberg": Distortion(lambda t, given: t + given["alpha"] * np.minimum(t, 1 - t), _ALPHA),
    "exponential": Distortion(_exponential, _RATE),
    "logarithmic": Distortion(_logarithmic, _RATE),
    "square_root": Distortion(_square_root, _RATE),
    # The paper allows any beta, but a negative one makes the function fall around t = delta.
    "s_inverse": Distortion(_s_inverse, {"delta": share(0.5), "beta": not_negative(0.1)}),
    "wang_transform": Distortion(_wang, {"alpha": Parameter(0.75, low=0, high=1, ends="()")}),
    "beta_transform": Distortion(_beta, {"a": positive(0.75), "b": positive(2)}),
}
