"""Breaches against the number expected: over time, and by hour of day."""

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
    least, most = (np.asarray(binom.ppf(chance, ticks, 1 - level)) for chance in (SIZE / 2, 1 - SIZE / 2))
    return least, most


def over_time(found: Backtest) -> dict[str, Any] | None:
    if found._course is None:
        return None
    times, ticks, breaches = found._course
    x = (ticks if times is None else times // 10**6).tolist()  # milliseconds, as browsers count
    least, most = _range_of_chance(ticks, found.level)
    edge = {"line": {"width": 0}, "hoverinfo": "skip"}
    data = [
        line(x, least, "", _BAND, showlegend=False, **edge),
        line(x, most, "range of chance", _BAND, fill="tonexty", fillcolor=_BAND, **edge),
        line(
            x, ticks.astype(float) * (1 - found.level), "expected", INK, line={"color": INK, "width": 1, "dash": "dash"}
        ),
        line(x, breaches.astype(float), "breaches", BLUE, line={"color": BLUE, "width": 2}),
    ]
    xaxis = axis("ticks judged") if times is None else axis(type="date")
    chart = figure(data, _HEIGHT, xaxis=xaxis, yaxis=axis("breaches so far"))
    return {"title": f"The {percent(found.level)} VaR over time", "figure": chart}


def by_hour(found: Backtest) -> dict[str, Any] | None:
    if not found.by_hour:
        return None
    hours, (ticks, breaches, expected) = list(found.by_hour), np.array(list(found.by_hour.values())).T
    least, most = _range_of_chance(ticks.astype(np.int64), found.level)
    whiskers = {"array": numbers(most - expected), "arrayminus": numbers(expected - least), "color": INK, "width": 2}
    data = [
        {"type": "bar", "x": hours, "y": numbers(breaches), "name": "breaches", "marker": {"color": GREY}},
        line(hours, expected, "expected, and range of chance", INK, mode="markers", marker={"color": INK, "size": 5})
        | {"error_y": whiskers | {"thickness": 1}},
    ]
    chart = figure(data, _HEIGHT, xaxis=axis("hour of day, UTC", dtick=2), yaxis=axis("breaches", rangemode="tozero"))
    return {"title": f"The {percent(found.level)} VaR by hour of day", "figure": chart}
