"""The report of a replay."""

import html
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from monitor.files.history import History
from monitor.jobs import trace as rows
from monitor.jobs.rehearsal import PastIncident
from monitor.jobs.trace import Trace
from monitor.report import tables
from monitor.report.page import (
    AMBER,
    BLUE,
    GREY,
    INK,
    RED,
    SEVERITY_COLOURS,
    SEVERITY_SHAPES,
    axis,
    figure,
    line,
    numbers,
    write_page,
)
from monitor.words.wording import Unit, is_relative, percent

MOST_CHARTS, _MOST_LISTED, _MOST_INCIDENTS = 24, 500, 20
_MOST_SVG_MARKS, _MOST_LEGS = 20_000, 20
_LEG_COLOURS = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#8c6d31", "#6a51a3"


def _chart(trace: Trace) -> dict[str, Any]:
    settings, unit = trace.plan.settings, Unit.of(trace.plan.settings)
    outline = unit.real(trace.outline)
    limits = outline[rows.LIMITS][outline[rows.LIMITS] > 0]
    x = numbers(trace.outline[rows.X], 15)
    if trace.stride == 1:
        data = [line(x, outline[rows.HIGHEST], "loss", GREY, line={"color": GREY, "width": 0.8})]
    else:
        band = {"line": {"color": GREY, "width": 0.5, "shape": "hv"}}
        data = [
            line(x, outline[rows.LOWEST], "least loss", GREY, showlegend=False, **band),
            line(x, outline[rows.HIGHEST], "loss", GREY, fill="tonexty", fillcolor=GREY, **band),
        ]
    for level, limit in zip(settings.levels, outline[rows.LIMITS :], strict=True):
        colour = RED if level >= 0.999 else AMBER if level >= 0.99 else BLUE
        data.append(line(x, limit, f"VaR {percent(level)}", colour, line={"color": colour, "width": 0.9}))
    marks = trace.marks()
    for number, (severity, colour) in enumerate(SEVERITY_COLOURS.items()):
        own = marks[:, marks[2] == number]
        if own.size:
            marker = {"color": colour, "size": 5 + 3 * number, "symbol": SEVERITY_SHAPES[severity]}
            marker["line"] = {"color": INK, "width": 0.7}
            kind = "scattergl" if own.shape[1] > _MOST_SVG_MARKS else "scatter"
            data.append(
                line(
                    numbers(own[0], 15),
                    unit.real(own[1]),
                    f"{severity} alert",
                    colour,
                    mode="markers",
                    marker=marker,
                    type=kind,
                )
            )
    data.append(line(x, trace.outline[rows.GAMMA], "tail index", INK, yaxis="y2", showlegend=False))
    return figure(
        data,
        520,
        xaxis=axis("" if trace.timed else "tick", type="date" if trace.timed else "linear", anchor="y2"),
        yaxis=axis("loss", domain=[0.27, 1]),
        meta={"usual": np.median(limits) if len(limits) else None, "is_share": is_relative(settings.kind)},
        yaxis2=axis(
            "tail index",
            domain=[0, 0.21],
            rangemode="tozero" if np.any(trace.outline[rows.GAMMA] > 0) else "normal",
        ),
    )


def _contributions_chart(trace: Trace) -> dict[str, Any] | None:
    """Plotly reads markup in names, so the legs are escaped."""
    known = [(x, shares) for x, shares in trace.contributions if any(map(math.isfinite, shares.values()))]
    if not known:
        return None
    shares = pd.DataFrame([each for _, each in known]).fillna(0)
    largest = shares.abs().sum().nlargest(len(_LEG_COLOURS)).index
    bands = [(html.escape(leg), shares[leg], colour) for leg, colour in zip(largest, _LEG_COLOURS, strict=False)]
    if shares.shape[1] > len(largest):
        bands.append((f"{shares.shape[1] - len(largest):,} others", shares.drop(columns=largest).sum(axis=1), GREY))
    x, data = [x for x, _ in known], []
    for name, amounts, colour in bands:
        for side, part in (("risks", amounts.clip(lower=0)), ("hedges", amounts.clip(upper=0))):
            look = {"stackgroup": side, "fillcolor": colour, "line": {"width": 0, "color": colour}, "legendgroup": name}
            data.append(line(x, part.to_numpy(), name, colour, showlegend=side == "risks", **look))
    level = percent(min(trace.plan.settings.levels))
    data.append(line(x, shares.sum(axis=1).to_numpy(), f"{level} expected shortfall", INK))
    xaxis = axis("" if trace.timed else "tick", type="date" if trace.timed else "linear")
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"}
    return figure(data, 380, xaxis=xaxis, yaxis=axis("contribution"), legend=legend)


def write_report(
    path: Path, traces: Sequence[Trace], incidents: Sequence[PastIncident], histories: Sequence[History]
) -> None:
    sections = [
        {
            "title": tables.label(trace),
            "headline": tables.headline(trace),
            "figure": _chart(trace),
            "stride": trace.stride,
            "grids": [tables.levels_in_force(trace), tables.breaches(trace)],
            "legs_figure": _contributions_chart(trace),
            "legs": tables.contributions(trace, _MOST_LEGS),
            "alerts": tables.worst_alerts([trace]),
        }
        for trace in tables.gravest_first(traces)[:MOST_CHARTS]
    ]
    overview = tables.overview(traces, _MOST_LISTED) if len(traces) > 1 else None
    write_page(
        path,
        "replay.html",
        histories=histories,
        overview=overview,
        lacking=tables.without_limits(traces, _MOST_LISTED),
        percentages=tables.note_on_percentages(trace.plan.settings for trace in traces),
        pages=tables.pages(incidents),
        incidents=tables.gravest_incidents(incidents, _MOST_INCIDENTS),
        sections=sections,
        uncharted=len(traces) - len(sections),
    )
