"""The engine against its peers, at window 1,000 on Student-t(4) losses."""

import time
import warnings
from collections.abc import Callable

import libspot
import numpy as np
import pandas as pd
import pyextremes
from river.stats import RollingQuantile
from scipy import stats

from monitor import Monitor
from studies.markdown import print_table
from studies.timing import judged, race, student_losses

WINDOW, TICKS, REFITS = 1000, 200_000, 20
LOSSES = student_losses(WINDOW + TICKS)
FIRST, REST = LOSSES[:WINDOW], LOSSES[WINDOW:]


def _primed(**settings: object) -> Monitor:
    monitor = Monitor(**settings)
    monitor.update_many(FIRST)
    return monitor


def _spot() -> libspot.Spot:
    spot = libspot.Spot(q=1e-3, level=0.95, max_excess=100, discard_anomalies=0)
    spot.fit(FIRST)
    return spot


def _stepping(step: Callable[[float], object], values: list[float]) -> None:
    for value in values:
        step(value)


def _river(values: list[float]) -> None:
    quantile = RollingQuantile(0.99, WINDOW)
    for value in values:
        quantile.update(value)
        quantile.get()


def _scipy_refits() -> None:
    for end in range(WINDOW, WINDOW + REFITS):
        ranked = np.sort(LOSSES[end - WINDOW : end])[::-1]
        stats.genpareto.fit(ranked[:100] - ranked[100], floc=0)


def _pyextremes_refits() -> None:
    series = pd.Series(LOSSES[: WINDOW + REFITS], pd.date_range("2000", periods=WINDOW + REFITS))
    for end in range(WINDOW, WINDOW + REFITS):
        window = series.iloc[end - WINDOW : end]
        with warnings.catch_warnings(action="ignore"):
            model = pyextremes.EVA(window)
            model.get_extremes("POT", threshold=window.quantile(0.9), r="1h")
            model.fit_model(distribution="genpareto")
            model.get_return_value(1000, return_period_size="1D")


def _each_call(step: Callable[[float], object], values: list[float]) -> np.ndarray:
    """Microseconds, with what reading the clock takes."""
    clock, times = time.perf_counter_ns, []
    for value in values:
        start = clock()
        step(value)
        times.append(clock() - start)
    return np.array(times) / 1e3


def run() -> None:
    values = REST.tolist()
    quick = {
        "`update_many`, `var` at one level": lambda: _primed(measures="var", levels=0.999).update_many(REST),
        "`update_many`, six measures at two levels": lambda: _primed().update_many(REST),
        "libspot, stepped from Python": lambda: _stepping(_spot().step, values),
        "pandas `rolling().quantile()`": lambda: pd.Series(REST).rolling(WINDOW).quantile(0.99),
        "river `RollingQuantile`": lambda: _river(values),
        "`update_many`, six measures and the GARCH filter": lambda: _primed(filter="garch").update_many(REST),
    }
    slow = {"SciPy refit on each tick": _scipy_refits, "pyextremes refit on each tick": _pyextremes_refits}
    cost = {name: 1e6 * spent / (TICKS if name in quick else REFITS) for name, spent in race(quick | slow).items()}
    var, six, spot, rolling, _, _, scipy, _ = cost.values()
    ours, theirs = _each_call(_primed().update, values), _each_call(_spot().step, values)
    cost |= {
        "one `update`, six measures: median": np.median(ours),
        "one `update`, six measures: p99": np.quantile(ours, 0.99),
    }
    cost |= {
        "one libspot step: median": np.median(theirs),
        "one libspot step: p99": np.quantile(theirs, 0.99),
    }
    print_table("Microseconds a tick", ["", "time"], ([name, f"{each:,.2f}"] for name, each in cost.items()))
    print_table(
        "Ratios",
        ["", "ratio", "aim", "met"],
        [
            ["`var` alone over libspot", *judged(var / spot, 1)],
            ["six measures over pandas", *judged(six / rolling, 8)],
            ["six measures over libspot (the long-run aim)", *judged(six / spot, 1)],
            ["SciPy refit over six measures", *judged(scipy / six, 2000, at_most=False)],
            ["median `update` over libspot's mean step", *judged(np.median(ours) / spot, 25)],
            ["median `update` over libspot's median step", *judged(np.median(ours) / np.median(theirs), 25)],
        ],
    )
