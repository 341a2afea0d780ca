"""The diagnostics page of whole-sample estimates, whose charts help to judge the choice of k."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from monitor.compiled.arrays import Floats, Ints
from monitor.engine.estimating.tuning import estimates_against_k
from monitor.estimators.log_moments import positive_part
from monitor.estimators.sample import HILL, MOMENT
from monitor.estimators.tail_index import index_path
from monitor.files.history import History
from monitor.jobs.estimation import Study
from monitor.report.estimate_tables import estimates_grid, headline, key_to_the_terms, tail_grid
from monitor.report.page import AMBER, BLUE, GREY, INK, RED, Plotly, axis, figure, line, numbers, write_page
from monitor.words.glossary import measure_term
from monitor.words.wording import Unit, is_relative, percent

_MOST_STUDIES = 40
_MOST_POINTS = 300
_HEIGHT = 320


def write_diagnostics(path: Path, studies: Sequence[Study], histories: Sequence[History]) -> None:
    """Write the page, with the estimates and three charts for each of the first series."""
    sections = [
        {
            "title": study.label,
            "headline": headline(study),
            "cautions": study.cautions,
            "grid": estimates_grid(study),
            "tail": tail_grid(study),
            "charts": _charts(study),
        }
        for study in studies[:_MOST_STUDIES]
    ]
    write_page(
        path,
        "estimate.html",
        histories=histories,
        sections=sections,
        uncharted=len(studies) - len(sections),
        terms=key_to_the_terms(studies),
    )


def _charts(study: Study) -> list[dict[str, Any]]:
    """Draw the charts of the first measure at the last level. There are none if it found no tail."""
    estimate = study.estimates[len(study.settings.levels) - 1]
    k = estimate.k
    positive = positive_part(study.ranked)
    if not 2 <= k < len(positive):
        return []

    largest_k = min(max(4 * k, len(positive) // 4), len(positive) - 1)
    evenly_spaced = np.linspace(min(5, k), largest_k, _MOST_POINTS).astype(int)
    ks = np.unique(np.append(evenly_spaced, k))
    tail = positive[: largest_k + 1]
    hill = index_path(tail, HILL, np.nan)
    moment = index_path(tail, MOMENT, np.nan)
    return [
        {
            "title": "Hill plot",
            "hint": "Trust a k where the lines are level.",
            "figure": _hill_plot(hill[ks], moment[ks], ks, k),
        },
        {
            "title": "Pareto QQ plot",
            "hint": "A heavy tail follows the line; a light one bends below.",
            "figure": _pareto_plot(study, tail, k, hill[k]),
        },
        {
            "title": f"{measure_term(estimate.measure).name} at {percent(estimate.level)} against k",
            "hint": "It should hardly depend on k.",
            "figure": _estimate_plot(study, estimate.measure, estimate.level, ks, k),
        },
    ]


def _against_k(data: list[Plotly], yaxis: Plotly, k: int) -> Plotly:
    """Make a figure with k along its foot, and a dashed line at the k that was chosen."""
    dashed = {"color": RED, "width": 1, "dash": "dash"}
    mark = {"type": "line", "x0": k, "x1": k, "yref": "paper", "y0": 0, "y1": 1, "line": dashed}
    caption = {
        "x": k,
        "yref": "paper",
        "y": 0.97,
        "text": f" k = {k}",
        "showarrow": False,
        "xanchor": "left",
        "font": {"color": RED},
    }
    return figure(data, _HEIGHT, yaxis=yaxis, shapes=[mark], annotations=[caption], xaxis=axis("k"))


def _is_settled(ks: Ints, k: int) -> Any:
    """Mark the points that may set the scale of a chart. Those at a small k swing too widely."""
    return ks >= k // 2


def _hill_plot(hill: Floats, moment: Floats, ks: Ints, k: int) -> Plotly:
    is_settled = _is_settled(ks, k)
    settled = np.concatenate([hill[is_settled], moment[is_settled]])
    bottom = min(np.nanmin(settled), 0) - 0.05
    top = 1.4 * np.nanmax(settled) + 0.05
    x = ks.tolist()
    data = [line(x, hill, "Hill", BLUE), line(x, moment, "moment", AMBER)]
    return _against_k(data, axis("tail index", range=[bottom, top]), k)


def _pareto_plot(study: Study, tail: Floats, k: int, gamma: float) -> Plotly:
    """Plot the largest losses against exponential quantiles, with the line that Hill's index `gamma` gives."""
    n = len(study.ranked)
    ranks = np.unique(np.geomspace(1, len(tail) - 1, 3 * _MOST_POINTS).astype(int))
    quantiles = np.log((n + 1) / ranks)
    losses = study.scale * tail[ranks - 1]
    dots = line(numbers(quantiles), losses, "losses", INK, mode="markers", marker={"size": 4, "color": INK})

    ends = np.log((n + 1) / np.array([k + 1, 1]))
    fitted = tail[k] * np.exp(gamma * (ends - ends[0]))
    fit = line(numbers(ends), study.scale * fitted, "Hill's fit", RED)

    title = "log loss" if Unit.of(study.settings).is_logarithmic else "loss"
    yaxis = axis(title, type="log", minorloglabels="complete")
    return figure([dots, fit], _HEIGHT, xaxis=axis("exponential quantile"), yaxis=yaxis)


def _estimate_plot(study: Study, measure: str, level: float, ks: Ints, k: int) -> Plotly:
    """Plot a measure and its confidence interval against k."""
    unit = Unit.of(study.settings)
    spec = study.settings.spec(measure)
    x = ks.tolist()
    estimates = estimates_against_k(study.ranked, spec, level, study.settings.method, x)
    table = np.array([(each.value, each.low, each.high) for each in estimates]) * study.scale**spec.power
    if spec.is_loss_level:
        table = unit.real(table)
    values, lows, highs = table.T

    yaxis = axis("estimate")
    if is_relative(unit.kind) and spec.power == 1:
        yaxis |= {"tickformat": "~%", "hoverformat": ".2%"}
    settled = values[_is_settled(ks, k) & np.isfinite(values)]
    if len(settled):
        yaxis["range"] = [0, 2.5 * np.median(settled)]
    data = [
        line(x, lows, "interval", GREY),
        line(x, highs, "interval", GREY, showlegend=False),
        line(x, values, "estimate", BLUE),
    ]
    return _against_k(data, yaxis, k)
