"""Backtests of the series in history files: of our forecasts and their rivals, or of those in the file."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from monitor.backtesting.assessment import Backtest, outcomes_as_dict
from monitor.backtesting.forecasts import BASELINES, Forecasts, Runner, assess, changed, ours
from monitor.engine.definitions.plan import plan_for
from monitor.errors import InputError, SettingsError
from monitor.files.cells.times import as_index
from monitor.files.history import History, Piece
from monitor.files.inputs import naming_the_row
from monitor.interface.group import MonitorGroup
from monitor.settings.config import Config
from monitor.settings.monitor import Settings
from monitor.settings.values import TICK

OURS = "these settings"
THEIRS = "the file's limits"
# A method changes how losses are forecast, not what they are or which are compared.
_FIXED = ("kind", "differences", "tail", "levels", "horizons", "horizon")


@dataclass(frozen=True)
class Trial:
    """The backtests of one series, by method. The first method is on trial, and the others are compared with it."""

    key: str
    settings: Settings
    results: Mapping[str, Sequence[Backtest]]
    name: str  # as people are shown it

    @property
    def main(self) -> Sequence[Backtest]:
        return next(iter(self.results.values()))

    def summary(self) -> dict[str, Any]:
        methods = {
            name: [
                found.to_dict() | {"against_first": None if found is main else outcomes_as_dict(found.against(main))}
                for found, main in zip(results, self.main, strict=True)
            ]
            for name, results in self.results.items()
        }
        return {"key": self.key, "tail": self.settings.tail, "methods": methods}


def parse_method(text: str) -> dict[str, Any]:
    """Read changes to the settings from a text such as `filter=ewma k=0.04 measure=var_pot`."""
    changes: dict[str, Any] = {}
    for pair in re.split(r"[\s;]+", text.strip()):
        name, equals, value = pair.partition("=")
        name = name.replace("-", "_")
        if not equals or name in _FIXED or name == "level":
            raise SettingsError(f"--method {text!r}: give settings of the estimator, such as 'filter=ewma k=0.04'")
        if name in ("measure", "measures"):
            changes.setdefault("measures", []).append(value)
        else:
            changes[name] = value
    return changes


def _runner(history: History, piece: Piece) -> Runner:
    series = pd.Series(piece.values, None if piece.times is None else as_index(piece.times, False))

    def run(settings: Settings) -> pd.DataFrame:
        with naming_the_row(history, [piece]):
            return MonitorGroup(**settings.spelled_out()).replay(piece.key, series).estimates

    return run


def _given(piece: Piece, others: Sequence[Piece], places: Sequence[tuple[str, float]], sign: int) -> Forecasts:
    """Return the file's own forecasts, row by row beside the values."""
    columns = {other.column: pd.Series(other.values, other.lines) for other in others if other.group == piece.group}
    forecasts: Forecasts = {}
    for column, (role, level) in enumerate(places, 1):
        values = columns.get(column, pd.Series([], dtype=float)).reindex(piece.lines).to_numpy(np.float64)
        forecasts.setdefault(level, {})[role] = sign * np.asarray(values, np.float64)
    return forecasts


def trials_of(
    history: History,
    config: Config,
    methods: Mapping[str, Mapping[str, Any]],
    baselines: bool,
    given: Sequence[tuple[str, float]],
    sign: int,
) -> Iterator[tuple[float, Trial]]:
    """Yield the trial of each series, tail and horizon in a file, each with the share of the work now done.

    `given` has a role and a level for each column of forecasts that follows the values' own.
    """
    pieces = history.whole()
    series = [piece for piece in pieces if not given or piece.column == 0]
    for done, piece in enumerate(series, 1):
        key = (piece.group or piece.key) if given else piece.key
        run = _runner(history, piece)
        horizons = [TICK] if given else config.monitors[key].horizons
        for horizon, tail in itertools.product(horizons, config.monitors[key].tails):
            settings = changed(config.monitors[key], {"tail": tail, "horizons": horizon})
            losses, own = ours(run, settings)
            forecasts = {THEIRS: _given(piece, pieces, given, sign)} if given else {}
            if baselines or not given:
                forecasts[OURS] = own
            for name, changes in methods.items():
                forecasts[name] = ours(run, changed(settings, changes, f"--method {name!r}"))[1]
            if baselines:
                forecasts |= {name: baseline(run, settings) for name, baseline in BASELINES.items()}
            try:
                name = key + plan_for(settings).suffix
                yield done / len(series), Trial(name, settings, assess(losses, forecasts), history.plain_name(name))
            except InputError as error:
                raise InputError(f"{history.name}, {key}: {error}") from None
