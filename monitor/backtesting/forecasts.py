"""Forecasts strictly out of sample: ours under any settings, and the usual baselines."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from monitor.backtesting.assessment import Backtest, backtest_forecasts
from monitor.backtesting.verdict import remarks_on_calibration
from monitor.compiled.arrays import Floats
from monitor.engine.definitions.columns import column_name
from monitor.errors import SettingsError
from monitor.estimators.registry import parse_measure
from monitor.interface.monitor import Monitor
from monitor.settings.monitor import DEFAULT_MEASURES, Settings

# By level, the forecasts of var and perhaps of other measures and of calibration, each beside the loss that it is for.
Forecasts: TypeAlias = dict[float, dict[str, Floats]]
# Runs a monitor with these settings over the history.
Runner: TypeAlias = Callable[[Settings], pd.DataFrame]

_PLAIN = {"season": "none", "calibrate": False, "drift": False}  # as the baselines were published
_FAMILIES = {
    "var": ("var", "var_pot"),
    "cvar": ("cvar", "cvar_pot", "cvar_composite"),
    "expectile": ("expectile",),
    "xes": ("xes",),
    "tgv": ("tgv",),
}


def changed(settings: Settings, changes: Mapping[str, Any], place: str = "") -> Settings:
    """Return the settings with these changes. What was left to a default is still left to it."""
    return Settings.of({name: getattr(settings, name) for name in settings.model_fields_set} | dict(changes), place)


def _can_be_tested(role: str, text: str, settings: Settings) -> bool:
    if role == "tgv":
        return bool(parse_measure(text).values["p"] == 1)  # its test is of the mean distance
    if role == "xes":
        return not settings.drift  # its test divides by the forecast, which a moving level spoils
    return True


def _measures_by_role(settings: Settings) -> dict[str, str]:
    """Choose the measure to test as VaR, as CVaR and so on: the first of each family."""
    measures = tuple(_FAMILIES) if settings.measures == DEFAULT_MEASURES else settings.measures
    roles = {}
    for text in reversed(measures):
        name = text.partition(":")[0]
        for role, names in _FAMILIES.items():
            if name in names and _can_be_tested(role, text, settings):
                roles[role] = text
    if not roles:
        raise SettingsError("a backtest needs a measure that it can test, such as var, var_pot, cvar, xes or tgv")
    roles.setdefault("var", "var_pot" if roles.get("cvar", "").startswith("cvar_pot") else "var")
    return roles


def ours(run: Runner, settings: Settings) -> tuple["pd.Series[float]", Forecasts]:
    """Run a monitor with these settings, and return the losses and its forecasts."""
    roles = _measures_by_role(settings)
    rows = run(changed(settings, {"measures": ["var", *roles.values()], "interval": "none", "rules": ()}))
    before = rows.shift()
    forecasts = {}
    centre = before["drift"] if settings.drift else 0.0
    for level in settings.levels:
        # A limit allows for its own tick's time, which the row before could not. The other measures follow it.
        limit = rows[column_name("limit", level)]
        stretch = ((limit - centre) / (before[column_name("var", level)] - centre)).fillna(1)
        own = {}
        for role, text in roles.items():
            estimate = before[column_name(text, level)]
            if text == "var":
                own[role] = limit
            elif role == "tgv":  # a spread does not move with the drift
                own[role] = estimate * stretch
            else:
                own[role] = centre + (estimate - centre) * stretch
        if settings.calibrate_in_force:
            own["calibration"] = before[column_name("calibration", level)]
        forecasts[level] = {role: each.to_numpy() for role, each in own.items()}
    return rows["loss"], forecasts


def _sample_quantile(run: Runner, settings: Settings) -> Forecasts:
    """Forecast by historical simulation: the quantile of the losses in the window."""
    losses = run(changed(settings, {**_PLAIN, "filter": "none", "measures": "var"}))["loss"]
    window = settings.count or pd.Timedelta(settings.duration)
    past = losses.rolling(window, min_periods=1)
    warm = losses.notna().cumsum().to_numpy() >= settings.warmup_in_force
    return {level: {"var": past.quantile(level).where(warm).shift().to_numpy()} for level in settings.levels}


def _normal_ewma(run: Runner, settings: Settings) -> Forecasts:
    """Forecast by a normal law with an EWMA volatility, as RiskMetrics does."""
    rows = run(changed(settings, {**_PLAIN, "filter": "ewma", "measures": "var"}))
    normal = NormalDist()
    volatility = rows["volatility"].shift().to_numpy()
    quantiles = {level: normal.inv_cdf(level) for level in settings.levels}
    return {
        level: {"var": z * volatility, "cvar": normal.pdf(z) / (1 - level) * volatility}
        for level, z in quantiles.items()
    }


def _garch_with(**changes: Any) -> Callable[[Runner, Settings], Forecasts]:
    return lambda run, settings: ours(run, changed(settings, {**_PLAIN, "filter": "garch", **changes}))[1]


BASELINES = {
    "sample quantile": _sample_quantile,
    "normal EWMA": _normal_ewma,
    "GARCH-Pareto": _garch_with(measures=("var_pot", "cvar_pot:method=bpot"), pot_k=0.1),
    "GARCH-UGH": _garch_with(measures="var:method=bias_reduced,rho=-1", k=0.1),
}


def _with_calibration(result: Backtest, factors: Floats) -> Backtest:
    least = float(np.nanmin(factors))
    largest = float(np.nanmax(factors))
    verdict = "; ".join([result.verdict, *remarks_on_calibration(least, largest, result.level)])
    return replace(result, calibration=(least, float(factors[-1]), largest), verdict=verdict)


def assess(
    losses: "pd.Series[float]", methods: Mapping[str, Forecasts], times: Any = None
) -> dict[str, list[Backtest]]:
    """Test every method on the same ticks, which are those for which all have a VaR."""
    found: dict[str, list[Backtest]] = {name: [] for name in methods}
    for level in next(iter(methods.values())):
        shared = losses.where(~np.isnan(sum(each[level]["var"] for each in methods.values())))
        for name, each in methods.items():
            own = dict(each[level])
            factors = own.pop("calibration", None)
            result = backtest_forecasts(shared, level=level, times=times, **own)
            if factors is not None:
                result = _with_calibration(result, factors)
            found[name].append(result)
    return found


def backtest(values: ArrayLike, times: ArrayLike | None = None, **settings: Any) -> list[Backtest]:
    """Run a `Monitor` with these settings over a history, and test its forecasts at each level.

    >>> losses = np.random.default_rng(0).pareto(3, 5000) + 1
    >>> [found.ticks for found in backtest(losses, levels=(0.99, 0.999))]
    [4750, 4750]
    """

    def run(each: Settings) -> pd.DataFrame:
        return Monitor(**each.spelled_out()).update_many(values, times)

    losses, forecasts = ours(run, Settings.of(settings))
    return assess(losses, {"": forecasts}, times)[""]
