"""Charts of the breaches against the number expected: over time, and by hour of day."""

from typing import Any

import numpy as np
from scipy.stats import binom

from monitor.backtesting.assessment import Backtest
from monitor.backtesting.verdict import SIZE
from monitor.compiled.arrays import Floats, Ints
from monitor.report.page import BLUE, GREY, INK, axis, figure, line, numbers
from monitor.words.wording import percent

_BAND = "#e4e9ee"
_HEIGHT = 300


def _range_of_chance(ticks: Ints, level: float) -> tuple[Floats, Floats]:
    """Return the fewest and the most breaches that chance explains, for each number of ticks."""
    least = binom.ppf(SIZE / 2, ticks, 1 - level)
    most = binom.ppf(1 - SIZE / 2, ticks, 1 - level)
    return np.asarray(least), np.asarray(most)


def over_time(backtest: Backtest) -> dict[str, Any] | None:
    """Return the title and figure of the running count of breaches, if the backtest kept one."""
    if backtest._course is None:
        return None
    times, ticks, breaches = backtest._course
    if times is None:
        x = ticks.tolist()
        xaxis = axis("ticks judged")
    else:
        x = (times // 10**6).tolist()  # milliseconds, as browsers count
        xaxis = axis(type="date")

    least, most = _range_of_chance(ticks, backtest.level)
    expected = ticks.astype(float) * (1 - backtest.level)
    no_edge = {"width": 0}
    data = [
        line(x, least, "", _BAND, line=no_edge, showlegend=False, hoverinfo="skip"),
        line(x, most, "range of chance", _BAND, line=no_edge, fill="tonexty", fillcolor=_BAND, hoverinfo="skip"),
        line(x, expected, "expected", INK, line={"color": INK, "width": 1, "dash": "dash"}),
        line(x, breaches.astype(float), "breaches", BLUE, width=2),
    ]
    chart = figure(data, _HEIGHT, xaxis=xaxis, yaxis=axis("breaches so far"))
    return {"title": f"The {percent(backtest.level)} VaR over time", "figure": chart}


def by_hour(backtest: Backtest) -> dict[str, Any] | None:
    """Return the title and figure of the breaches in each hour of the day. Daily data have none."""
    if not backtest.by_hour:
        return None
    hours = list(backtest.by_hour)
    ticks, breaches, expected = np.array(list(backtest.by_hour.values())).T
    least, most = _range_of_chance(ticks.astype(np.int64), backtest.level)

    bars = {"type": "bar", "x": hours, "y": numbers(breaches), "name": "breaches", "marker": {"color": GREY}}
    whiskers = {
        "array": numbers(most - expected),
        "arrayminus": numbers(expected - least),
        "color": INK,
        "width": 2,
        "thickness": 1,
    }
    dots = line(
        hours,
        expected,
        "expected, and range of chance",
        INK,
        mode="markers",
        marker={"color": INK, "size": 5},
        error_y=whiskers,
    )
    xaxis = axis("hour of day, UTC", dtick=2)
    chart = figure([bars, dots], _HEIGHT, xaxis=xaxis, yaxis=axis("breaches", rangemode="tozero"))
    return {"title": f"The {percent(backtest.level)} VaR by hour of day", "figure": chart}
