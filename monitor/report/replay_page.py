"""The report of a replay."""

import html
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from monitor.compiled.arrays import Floats
from monitor.files.history import History
from monitor.jobs.rehearsal import Paging
from monitor.jobs.trace import GAMMA, HIGHEST, LIMITS, LOWEST, Trace, X
from monitor.report import paging_tables
from monitor.report import replay_tables as tables
from monitor.report.page import (
    AMBER,
    BLUE,
    GREY,
    INK,
    LEGEND_ABOVE,
    RED,
    Plotly,
    axis,
    figure,
    line,
    numbers,
    write_page,
)
from monitor.report.tables import note_on_percentages
from monitor.words.wording import Unit, is_relative, percent

MOST_CHARTS = 24
_MOST_LISTED = 500
_MOST_EPISODES = 20
_MOST_LEGS = 20
_MOST_SVG_MARKS = 20_000  # more are drawn with WebGL
_DIGITS_OF_A_TIME = 15
_LEG_COLOURS = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#8c6d31", "#6a51a3"
_MARKERS = {  # the mildest first, as a trace numbers them
    "info": {"color": BLUE, "size": 5, "symbol": "circle"},
    "warning": {"color": AMBER, "size": 8, "symbol": "diamond"},
    "critical": {"color": RED, "size": 11, "symbol": "triangle-up"},
}


def write_report(path: Path, traces: Sequence[Trace], paging: Paging, histories: Sequence[History]) -> None:
    """Write the page of a replay, with a section for each of the series that had the gravest alerts."""
    sections = [_section(trace) for trace in tables.gravest_first(traces)[:MOST_CHARTS]]
    overview = tables.overview(traces, _MOST_LISTED) if len(traces) > 1 else None
    write_page(
        path,
        "replay.html",
        histories=histories,
        overview=overview,
        lacking=tables.series_with_no_limit(traces, _MOST_LISTED),
        new_paces=tables.changes_of_pace(traces, _MOST_LISTED),
        percentages=note_on_percentages(trace.plan.settings for trace in traces),
        pages=" ".join([paging_tables.summary(paging), *paging_tables.remarks(paging)]),
        episodes=paging_tables.gravest_episodes(paging, _MOST_EPISODES),
        sections=sections,
        uncharted=len(traces) - len(sections),
    )


def _section(trace: Trace) -> dict[str, Any]:
    return {
        "title": tables.label(trace),
        "headline": tables.headline(trace),
        "figure": _chart(trace),
        "stride": trace.stride,
        "grids": [tables.levels_in_force(trace), tables.breaches(trace)],
        "legs_figure": _contributions_chart(trace),
        "legs": tables.contributions(trace, _MOST_LEGS),
        "alerts": tables.worst_alerts([trace]),
    }


def _chart(trace: Trace) -> Plotly:
    """Draw the losses with their limits and alerts, and the tail index below them."""
    settings = trace.plan.settings
    outline = Unit.of(settings).real(trace.outline)
    x = numbers(trace.outline[X], _DIGITS_OF_A_TIME)
    limits = outline[LIMITS:]
    tail_index = trace.outline[GAMMA]

    data = _loss_lines(x, outline, trace.stride)
    for level, limit in zip(settings.levels, limits, strict=True):
        data.append(line(x, limit, f"VaR {percent(level)}", _colour_of_level(level), width=0.9))
    data += _alert_marks(trace)
    data.append(line(x, tail_index, "tail index", INK, yaxis="y2", showlegend=False))

    # The page's script chooses the scale of the losses from the usual limit.
    positive_limits = limits[0][limits[0] > 0]
    usual_limit = np.median(positive_limits) if len(positive_limits) else None
    return figure(
        data,
        520,
        xaxis=_time_axis(trace) | {"anchor": "y2"},
        yaxis=axis("loss", domain=[0.27, 1]),
        meta={"usual": usual_limit, "is_share": is_relative(settings.kind)},
        yaxis2=axis("tail index", domain=[0, 0.21], rangemode="tozero" if np.any(tail_index > 0) else "normal"),
    )


def _time_axis(trace: Trace) -> Plotly:
    if trace.timed:
        return axis(type="date")
    return axis("tick", type="linear")


def _colour_of_level(level: float) -> str:
    if level >= 0.999:
        return RED
    if level >= 0.99:
        return AMBER
    return BLUE


def _loss_lines(x: list[float], outline: Floats, stride: int) -> list[Plotly]:
    """Draw the losses as a line, or as a band where each point stands for several ticks."""
    if stride == 1:
        return [line(x, outline[HIGHEST], "loss", GREY, width=0.8)]
    steps = {"color": GREY, "width": 0.5, "shape": "hv"}
    return [
        line(x, outline[LOWEST], "least loss", GREY, line=steps, showlegend=False),
        line(x, outline[HIGHEST], "loss", GREY, line=steps, fill="tonexty", fillcolor=GREY),
    ]


def _alert_marks(trace: Trace) -> list[Plotly]:
    unit = Unit.of(trace.plan.settings)
    marks = trace.marks()
    data = []
    for number, (severity, marker) in enumerate(_MARKERS.items()):
        own = marks[:, marks[2] == number]
        x = own[0]
        losses = own[1]
        if not len(x):
            continue
        points = line(
            numbers(x, _DIGITS_OF_A_TIME),
            unit.real(losses),
            f"{severity} alert",
            str(marker["color"]),
            mode="markers",
            marker=marker | {"line": {"color": INK, "width": 0.7}},
            type="scattergl" if len(x) > _MOST_SVG_MARKS else "scatter",
        )
        data.append(points)
    return data


def _contributions_chart(trace: Trace) -> Plotly | None:
    """Stack the legs' parts in a book's expected shortfall over time: risks above zero, and hedges below."""
    known = [(x, by_leg) for x, by_leg in trace.contributions if any(map(math.isfinite, by_leg.values()))]
    if not known:
        return None
    x = [x for x, _ in known]
    parts = pd.DataFrame([by_leg for _, by_leg in known]).fillna(0)

    data = []
    for name, amounts, colour in _bands(parts):
        sides = {"risks": amounts.clip(lower=0), "hedges": amounts.clip(upper=0)}
        for side, part in sides.items():
            band = line(
                x,
                np.asarray(part, np.float64),
                name,
                colour,
                width=0,
                showlegend=side == "risks",
                stackgroup=side,
                fillcolor=colour,
                legendgroup=name,
            )
            data.append(band)
    level = percent(min(trace.plan.settings.levels))
    data.append(line(x, parts.sum(axis=1).to_numpy(), f"{level} expected shortfall", INK))
    legend = LEGEND_ABOVE | {"traceorder": "normal"}
    return figure(data, 380, xaxis=_time_axis(trace), yaxis=axis("contribution"), legend=legend)


def _bands(parts: pd.DataFrame) -> list[tuple[str, "pd.Series[float]", str]]:
    """Return a name, the amounts and a colour for each of the largest legs, and for the others together."""
    largest = parts.abs().sum().nlargest(len(_LEG_COLOURS)).index
    # Plotly reads markup in names.
    bands = [(html.escape(leg), parts[leg], colour) for leg, colour in zip(largest, _LEG_COLOURS, strict=False)]
    others = parts.drop(columns=largest)
    if len(others.columns):
        bands.append((f"{len(others.columns):,} others", others.sum(axis=1), GREY))
    return bands
