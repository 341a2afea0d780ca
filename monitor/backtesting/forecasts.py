"""Forecasts strictly out of sample: ours under any settings, and the usual baselines."""

from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from monitor.backtesting.assessment import Backtest, backtest_forecasts
from monitor.compiled.arrays import Floats
from monitor.engine.columns import column_name
from monitor.errors import SettingsError
from monitor.settings.monitor import DEFAULT_MEASURES, Settings
from monitor.stream.monitor import Monitor

# By level, the forecasts of var and perhaps cvar and expectile, each beside the loss that it is for.
Forecasts: TypeAlias = dict[float, dict[str, Floats]]
# Runs a monitor with these settings over the history.
Runner: TypeAlias = Callable[[Settings], pd.DataFrame]

_FAMILIES = {
    "var": ("var", "var_pot"),
    "cvar": ("cvar", "cvar_pot", "cvar_composite"),
    "expectile": ("expectile",),
}


def changed(settings: Settings, changes: Mapping[str, Any], place: str = "") -> Settings:
    return Settings.of({name: getattr(settings, name) for name in settings.model_fields_set} | dict(changes), place)


def ours(run: Runner, settings: Settings) -> tuple[Floats, Forecasts]:
    """The losses, and the forecasts of the first measure of each family."""
    measures = tuple(_FAMILIES) if settings.measures == DEFAULT_MEASURES else settings.measures
    roles = {
        role: text
        for text in reversed(measures)
        for role, names in _FAMILIES.items()
        if text.partition(":")[0] in names
    }
    if not roles:
        raise SettingsError("a backtest needs a measure of VaR, CVaR or an expectile, such as var, var_pot or cvar")
    roles.setdefault("var", "var_pot" if roles.get("cvar", "").startswith("cvar_pot") else "var")
    rows = run(changed(settings, {"measures": list(roles.values()), "interval": "none", "rules": ()}))
    before = rows.shift()
    return rows["loss"].to_numpy(), {
        level: {role: before[column_name(text, level)].to_numpy() for role, text in roles.items()}
        for level in settings.levels
    }


def _sample_quantile(run: Runner, settings: Settings) -> Forecasts:
    losses = run(changed(settings, {"filter": "none", "measures": "var"}))["loss"]
    window = settings.count or pd.Timedelta(settings.duration)
    past = losses.rolling(window, min_periods=1)
    warm = losses.notna().cumsum().to_numpy() >= settings.warmup_in_force
    return {level: {"var": past.quantile(level).where(warm).shift().to_numpy()} for level in settings.levels}


def _normal_ewma(run: Runner, settings: Settings) -> Forecasts:
    rows, normal = run(changed(settings, {"filter": "ewma", "measures": "var"})), NormalDist()
    volatility = rows["volatility"].shift().to_numpy()
    quantiles = {level: normal.inv_cdf(level) for level in settings.levels}
    return {
        level: {"var": z * volatility, "cvar": normal.pdf(z) / (1 - level) * volatility}
        for level, z in quantiles.items()
    }


def _garch_with(**changes: Any) -> Callable[[Runner, Settings], Forecasts]:
    return lambda run, settings: ours(run, changed(settings, {"filter": "garch", **changes}))[1]


BASELINES = {
    "sample quantile": _sample_quantile,
    "normal EWMA": _normal_ewma,
    "GARCH-Pareto": _garch_with(measures=("var_pot", "cvar_pot:method=bpot"), pot_k=0.1),
    "GARCH-UGH": _garch_with(measures="var:method=bias_reduced,rho=-1", k=0.1),
}


def assess(losses: Floats, methods: Mapping[str, Forecasts]) -> dict[str, list[Backtest]]:
    """Every method on the same ticks: those for which all have a VaR."""
    found: dict[str, list[Backtest]] = {name: [] for name in methods}
    for level in next(iter(methods.values())):
        shared = np.where(np.isnan(sum(each[level]["var"] for each in methods.values())), np.nan, losses)
        for name, each in methods.items():
            found[name].append(backtest_forecasts(shared, level=level, **each[level]))
    return found


def backtest(values: ArrayLike, times: ArrayLike | None = None, **settings: Any) -> list[Backtest]:
    """Run a `Monitor` with these settings over a history, and test its forecasts at each level.

    >>> losses = np.random.default_rng(0).pareto(3, 5000) + 1
    >>> [found.ticks for found in backtest(losses, levels=(0.99, 0.999))]
    [4750, 4750]
    """
    losses, forecasts = ours(
        lambda each: Monitor(**each.spelled_out()).update_many(values, times), Settings.of(settings)
    )
    return assess(losses, {"": forecasts})[""]
