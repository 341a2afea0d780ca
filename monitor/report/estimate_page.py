"""The table and the diagnostics page of whole-sample estimates."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from monitor.engine.estimating.tuning import estimates_against_k
from monitor.estimators.log_moments import positive_part
from monitor.estimators.registry import parse_measure
from monitor.estimators.sample import HILL, MOMENT
from monitor.estimators.tail_index import index_path
from monitor.files.history import History
from monitor.jobs.estimation import Study
from monitor.report.page import AMBER, BLUE, GREY, INK, RED, axis, figure, line, numbers, write_page
from monitor.report.tables import Grid, note_on_percentages
from monitor.words.glossary import STATUSES, measure_label, measure_term
from monitor.words.rarity import once_in
from monitor.words.wording import Unit, amount, count, is_relative, percent

_MOST_STUDIES, _MOST_POINTS = 40, 300


def headline(study: Study) -> str:
    filtered = (
        "; levels are for the next tick, given its volatility" if study.settings.filter_in_force != "none" else ""
    )
    return count(len(study.ranked), "loss", "losses") + filtered


def estimates_grid(study: Study) -> Grid:
    unit, rows, confidence = Unit.of(study.settings), [], f"{percent(study.settings.confidence)} interval"

    def shown(value: float, measure: str) -> str:
        return f"{value:.9g}" if measure == "matching_level" and not np.isnan(value) else unit.estimate(value, measure)

    for found in study.estimates:
        low, value, high = (shown(each, found.measure) for each in (found.low, found.value, found.high))
        interval = "-" if np.isnan(found.low) else f"{low.removesuffix(' (log)')} to {high}"
        tail = f"{found.k:,}", amount(found.gamma), STATUSES[found.status].name
        rows.append([measure_label(found.measure), percent(found.level), value, interval, *tail])
    header = ["measure", "level", "estimate", confidence, "k", "tail index", "status"]
    sentences = [
        line
        for name, level, value, interval, k, index, status in rows
        for line in (f"{name} at {level}: {value}", f"    {confidence} {interval}; k {k}; tail index {index}; {status}")
    ]
    return Grid("", header, rows, (0, 6), "", sentences)


def key_to_the_terms(studies: Sequence[Study]) -> Grid:
    found = [each for study in studies for each in study.estimates]
    paces = {f"{study.pace:.2g}" for study in studies}
    pace = studies[0].pace if len(paces) == 1 else np.nan
    terms = [
        *(measure_term(each.measure) for each in found),
        *(
            (percent(each.level), f"A loss beyond its VaR comes {once_in(1 / (1 - each.level), pace)}.")
            for each in found
        ),
        ("k", "How many of the largest losses the estimate rests on."),
        ("tail index", "The higher it is, the wilder the largest losses."),
        *(STATUSES[each.status] for each in found if each.status != "ok"),
    ]
    note = note_on_percentages(study.settings for study in studies)
    return Grid("What the terms mean", ["term", "meaning"], list(map(list, dict.fromkeys(terms))), (0, 1), note)


def _charts(study: Study) -> list[dict[str, Any]]:
    first, positive = study.estimates[len(study.settings.levels) - 1], positive_part(study.ranked)
    k, unit = first.k, Unit.of(study.settings)
    if not 2 <= k < len(positive):
        return []
    last = min(max(4 * k, len(positive) // 4), len(positive) - 1)
    sizes = np.unique(np.append(np.linspace(min(5, k), last, _MOST_POINTS).astype(int), k))
    x = sizes.tolist()
    chosen = {
        "shapes": [
            {
                "type": "line",
                "x0": k,
                "x1": k,
                "yref": "paper",
                "y0": 0,
                "y1": 1,
                "line": {"color": RED, "width": 1, "dash": "dash"},
            }
        ],
        "annotations": [
            {
                "x": k,
                "yref": "paper",
                "y": 0.97,
                "text": f" k = {k}",
                "showarrow": False,
                "xanchor": "left",
                "font": {"color": RED},
            }
        ],
        "xaxis": axis("k"),
    }
    hill, moment = (index_path(positive[: last + 1], estimator, np.nan) for estimator in (HILL, MOMENT))
    settled = np.concatenate([path[sizes[sizes >= k // 2]] for path in (hill, moment)])
    indices = figure(
        [line(x, hill[sizes], "Hill", BLUE), line(x, moment[sizes], "moment", AMBER)],
        320,
        yaxis=axis("tail index", range=[min(np.nanmin(settled), 0) - 0.05, 1.4 * np.nanmax(settled) + 0.05]),
        **chosen,
    )

    ranks = np.unique(np.geomspace(1, last, 3 * _MOST_POINTS).astype(int))
    quantiles = np.log((len(study.ranked) + 1) / ranks)
    ends = np.log((len(study.ranked) + 1) / np.array([k + 1, 1]))
    fitted = positive[k] * np.exp(hill[k] * (ends - ends[0]))
    pareto = figure(
        [
            line(
                numbers(quantiles),
                study.scale * positive[ranks - 1],
                "losses",
                INK,
                mode="markers",
                marker={"size": 4, "color": INK},
            ),
            line(numbers(ends), study.scale * fitted, "Hill's fit", RED),
        ],
        320,
        xaxis=axis("exponential quantile"),
        yaxis=axis("log loss" if unit.is_logarithmic else "loss", type="log", minorloglabels="complete"),
    )

    spec = parse_measure(first.measure)
    found = estimates_against_k(study.ranked, spec, first.level, study.settings.method, x)
    path = np.array([(each.value, each.low, each.high) for each in found]) * study.scale**spec.power
    path = unit.real(path) if spec.is_loss_level else path
    as_share = {"tickformat": "~%", "hoverformat": ".2%"} if is_relative(unit.kind) and spec.power == 1 else {}
    finite = path[sizes >= k // 2, 0][np.isfinite(path[sizes >= k // 2, 0])]
    against_k = figure(
        [
            line(x, path[:, 1], "interval", GREY),
            line(x, path[:, 2], "interval", GREY, showlegend=False),
            line(x, path[:, 0], "estimate", BLUE),
        ],
        320,
        yaxis=axis("estimate", **as_share, **({"range": [0, 2.5 * np.median(finite)]} if len(finite) else {})),
        **chosen,
    )
    return [
        {"title": "Hill plot", "hint": "Trust a k where the lines are level.", "figure": indices},
        {
            "title": "Pareto QQ plot",
            "hint": "A heavy tail follows the line; a light one bends below.",
            "figure": pareto,
        },
        {
            "title": f"{measure_term(first.measure).name} at {percent(first.level)} against k",
            "hint": "It should hardly depend on k.",
            "figure": against_k,
        },
    ]


def write_diagnostics(path: Path, studies: Sequence[Study], histories: Sequence[History]) -> None:
    sections = [
        {
            "title": study.label,
            "headline": headline(study),
            "cautions": study.cautions,
            "grid": estimates_grid(study),
            "charts": _charts(study),
        }
        for study in studies[:_MOST_STUDIES]
    ]
    rest = {"uncharted": len(studies) - len(sections), "terms": key_to_the_terms(studies)}
    write_page(path, "estimate.html", histories=histories, sections=sections, **rest)
