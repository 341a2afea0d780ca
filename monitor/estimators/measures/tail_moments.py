"""CVaR, and the measures built from conditional tail moments (El Methni & Stupfler 2017, Table 2)."""

import math
from collections.abc import Callable, Mapping

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import jit
from monitor.estimators import status
from monitor.estimators.intervals import set_around_model, set_symmetric, set_weissman_interval
from monitor.estimators.measure import Measure, Parameter, Values, choice, not_negative, positive, share
from monitor.estimators.measures.quantile import weissman
from monitor.estimators.ranks import compiled_share_of, locate
from monitor.estimators.sample import NO_INTERVAL, PAPER_INTERVAL, Estimator, LevelEstimate
from monitor.estimators.tail_index import existence

_METHODS = ("pl", "ae", "sample")
_PLUG_IN, _ASYMPTOTIC, _SAMPLE = range(3)
_MOMENT, _CVAR_LAMBDA, _GLUE_VAR, _STOP_LOSS, _VARIANCE, _DEVIATION, _SKEWNESS = range(7)
# The places of the constants of a measure from Table 2. Its own parameters come last.
_WHICH, _METHOD, _ORDER, _FIRST_PARAMETER = range(4)


@jit
def top_mean(top: Floats, count: int) -> float:
    # Adding up excesses keeps the mean of tied losses from rounding to below them.
    lowest = float(top[count - 1])
    total = 0.0
    for i in range(count):
        total += top[i] - lowest
    return lowest + total / count


@jit
def pareto_moment(quantile: float, gamma: float, power: float) -> float:
    """Return the mean of `loss ** power` beyond a quantile of a Pareto tail."""
    return math.pow(quantile, power) / (1 - power * gamma) if power * gamma < 1 else math.inf


@jit
def plug_in_cvar(estimator: Estimator, rank: int, s: float) -> float:
    return weissman(top_mean(estimator.sample.top, rank), s, estimator.tail.gamma)


@jit
def pareto_cvars(estimator: Estimator, estimate: LevelEstimate) -> tuple[float, float, float]:
    """Return CVaR under the Pareto model, at the low, the estimated and the high tail index."""
    tail = estimator.tail
    start = estimator.sample.top[estimate.rank]
    return (
        pareto_moment(weissman(start, estimate.s, tail.gamma_low), tail.gamma_low, 1.0),
        pareto_moment(weissman(start, estimate.s, tail.gamma), tail.gamma, 1.0),
        pareto_moment(weissman(start, estimate.s, tail.gamma_high), tail.gamma_high, 1.0),
    )


@jit
def set_cvar(estimator: Estimator, estimate: LevelEstimate) -> None:
    estimate.value = plug_in_cvar(estimator, estimate.rank, estimate.s)
    estimate.status = existence(estimator.tail, estimate, 1.0)
    if estimator.sample.interval != NO_INTERVAL:
        set_weissman_interval(estimator, estimate, pareto_cvars(estimator, estimate))


def _cvar(estimator: Estimator) -> None:
    method = estimator.constants[0]
    gamma = estimator.tail.gamma
    for estimate in estimator.estimates:
        estimate.status = existence(estimator.tail, estimate, 1.0)
        if method == _SAMPLE:
            # Every loss at or above the sample quantile (Troop, Godin & Yu, eq. 3). It needs no tail model.
            count = int(compiled_share_of(estimator.sample.n, 1 - estimate.level)) + 1
            estimate.value = top_mean(estimator.sample.top, count)
            estimate.status = status.TAIL_TOO_HEAVY if gamma >= 1 else status.OK
        elif method == _ASYMPTOTIC and not estimate.inside:
            estimate.value = pareto_moment(weissman(estimator.tail.threshold, estimate.s, gamma), gamma, 1.0)
        else:
            estimate.value = plug_in_cvar(estimator, estimate.rank, estimate.s)
        if estimator.sample.interval != NO_INTERVAL:
            set_weissman_interval(estimator, estimate, pareto_cvars(estimator, estimate))


@jit
def _moment(estimator: Estimator, estimate: LevelEstimate, gamma: float, asymptotic: bool, power: float) -> float:
    if asymptotic:
        return pareto_moment(weissman(estimator.sample.top[estimate.rank], estimate.s, gamma), gamma, power)
    total = 0.0
    for i in range(estimate.rank):
        total += math.pow(estimator.sample.top[i], power)
    return weissman(total / estimate.rank, estimate.s, power * gamma)


@jit
def _deviation(estimator: Estimator, estimate: LevelEstimate, gamma: float, asymptotic: bool) -> float:
    """Return the tail's standard deviation, the root of CTM_2 - CTM_1 ** 2, in forms that do not cancel."""
    if asymptotic:
        ratio = gamma / ((1 - gamma) * math.sqrt(1 - 2 * gamma)) if gamma < 0.5 else math.inf
        return weissman(estimator.sample.top[estimate.rank], estimate.s, gamma) * ratio
    mean = top_mean(estimator.sample.top, estimate.rank)
    total = 0.0
    for i in range(estimate.rank):
        total += (estimator.sample.top[i] - mean) ** 2
    return weissman(math.sqrt(total / estimate.rank), estimate.s, gamma)


@jit
def _combine(estimator: Estimator, estimate: LevelEstimate, gamma: float, asymptotic: bool) -> float:
    """Return a measure from Table 2 at this tail index, in its asymptotic or its plug-in form."""
    which = estimator.constants[_WHICH]
    first = float(estimator.constants[_FIRST_PARAMETER])
    if which == _MOMENT:
        return _moment(estimator, estimate, gamma, asymptotic, first)
    if which == _VARIANCE:
        return _deviation(estimator, estimate, gamma, asymptotic) ** 2
    if which == _SKEWNESS:
        third_moment = _moment(estimator, estimate, gamma, asymptotic, 3.0)
        return third_moment / _deviation(estimator, estimate, gamma, asymptotic) ** 3
    var = weissman(estimator.sample.top[estimate.rank], estimate.s, gamma)
    cvar = pareto_moment(var, gamma, 1.0) if asymptotic else plug_in_cvar(estimator, estimate.rank, estimate.s)
    if math.isinf(cvar):
        return cvar
    if which == _CVAR_LAMBDA:
        return first * var + (1 - first) * cvar
    if which == _STOP_LOSS:
        return (1 - estimate.level) * (cvar - var)
    if which == _DEVIATION:
        return cvar + first * _deviation(estimator, estimate, gamma, asymptotic) if first > 0 else cvar

    # GlueVaR mixes VaR and CVaR at this level with CVaR at a level that is `ratio` times as rare.
    h1 = first
    h2 = float(estimator.constants[_FIRST_PARAMETER + 1])
    ratio = float(estimator.constants[_FIRST_PARAMETER + 2])
    rank, s, _ = locate(estimator.sample.n, estimator.tail.k, (1 - estimate.level) / ratio)
    upper_cvar = weissman(cvar, ratio, gamma) if asymptotic else plug_in_cvar(estimator, rank, s)
    slope = (h2 - h1) / (ratio - 1)
    return (h1 - slope) * upper_cvar + slope * ratio * cvar + (1 - h2) * var


@jit
def _set_skewness_interval(estimator: Estimator, estimate: LevelEstimate) -> None:
    """Set the interval by trying gamma across its own, since skewness is least near 0.3 and grows both ways."""
    tail = estimator.tail
    least = math.inf
    most = 0.0
    for step in range(17):
        value = _combine(estimator, estimate, tail.gamma_low + (tail.gamma_high - tail.gamma_low) * step / 16, True)
        value = math.inf if math.isnan(value) else value
        least = min(least, value)
        most = max(most, value)
    set_around_model(estimate, (least, _combine(estimator, estimate, tail.gamma, True), most), 0.0, 0.0)


def _table_2(estimator: Estimator) -> None:
    which = estimator.constants[_WHICH]
    method = estimator.constants[_METHOD]
    order = estimator.constants[_ORDER]
    tail = estimator.tail
    for estimate in estimator.estimates:
        estimate.status = existence(tail, estimate, order)
        estimate.value = _combine(estimator, estimate, tail.gamma, method == _ASYMPTOTIC and not estimate.inside)
        if estimate.status == status.OK:
            if which == _SKEWNESS and estimator.sample.top[0] == estimator.sample.top[estimate.rank - 1]:
                estimate.status = status.TIED_TAIL
            elif math.isnan(estimate.value) and estimate.inside:
                # A fractional power of a gain, or an upper level that cannot be reached.
                estimate.status = status.THRESHOLD_NOT_POSITIVE if tail.status == status.OK else tail.status
        if estimator.sample.interval == NO_INTERVAL:
            continue
        if which != _SKEWNESS:
            low = _combine(estimator, estimate, tail.gamma_low, True)
            high = _combine(estimator, estimate, tail.gamma_high, True)
            set_weissman_interval(estimator, estimate, (low, _combine(estimator, estimate, tail.gamma, True), high))
        elif estimator.sample.interval == PAPER_INTERVAL:
            set_symmetric(estimate, 0.0)
        else:
            _set_skewness_interval(estimator, estimate)


def _from_table_2(
    name: str,
    which: int,
    order: Callable[[Values], float],
    parameters: Mapping[str, Parameter],
    power: Callable[[Values], float] = lambda _: 1.0,
    check: Callable[[Values], str | None] = lambda _: None,
) -> Measure:
    """Describe one measure of Table 2. `order` gives the highest moment that it needs."""

    def constants(given: Values) -> list[float]:
        own = [given[key] for key in parameters]
        # The kernel reads a first parameter even of a measure that has none.
        return [which, _METHODS.index(given["method"]), order(given), *own, 0]

    return Measure(
        name,
        _table_2,
        {**parameters, "method": choice("pl", "ae")},
        loss_level=which != _STOP_LOSS,
        power=power,
        check=check,
        constants=constants,
    )


MEASURES = (
    Measure("cvar", _cvar, {"method": choice(*_METHODS)}),
    _from_table_2(
        "tail_moment",
        _MOMENT,
        lambda given: given["power"],
        {"power": positive(2)},
        lambda given: given["power"],
    ),
    _from_table_2("cvar_lambda", _CVAR_LAMBDA, lambda _: 1, {"lambda": Parameter(0.5, low=0, high=1, ends="[)")}),
    _from_table_2(
        "glue_var",
        _GLUE_VAR,
        lambda _: 1,
        {"h1": share(11 / 30), "h2": share(2 / 3), "ratio": Parameter(10, low=1, high=math.inf, ends="()")},
        check=lambda given: "h2 must be at least h1" if given["h2"] < given["h1"] else None,
    ),
    _from_table_2("stop_loss", _STOP_LOSS, lambda _: 1, {}),
    _from_table_2("tail_variance", _VARIANCE, lambda _: 2, {}, lambda _: 2),
    _from_table_2("tail_sd", _DEVIATION, lambda given: 2 if given["lambda"] else 1, {"lambda": not_negative(1)}),
    _from_table_2("tail_skewness", _SKEWNESS, lambda _: 3, {}, lambda _: 0),
)
