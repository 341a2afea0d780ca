"""Whole-sample estimates as tables of text."""

import math
from collections.abc import Sequence

from monitor.jobs.estimation import Study
from monitor.report.tables import Grid, note_on_percentages
from monitor.words.glossary import STATUSES, measure_label, measure_term
from monitor.words.rarity import once_in
from monitor.words.wording import Unit, amount, count, percent


def headline(study: Study) -> str:
    """Say how many losses the estimates rest on, and what a filter makes them mean."""
    losses = count(len(study.ranked), "loss", "losses")
    if study.settings.filter_in_force == "none":
        return losses
    return f"{losses}; levels are for the next tick, given its volatility"


def _figure(value: float, measure: str, unit: Unit) -> str:
    if measure == "matching_level" and not math.isnan(value):
        return f"{value:.9g}"  # a probability so near 1 that fewer digits would hide it
    return unit.estimate(value, measure)


def estimates_grid(study: Study) -> Grid:
    """Show each estimate with its confidence interval and the tail that it rests on."""
    unit = Unit.of(study.settings)
    confidence = f"{percent(study.settings.confidence)} interval"
    rows = []
    sentences = []
    for estimate in study.estimates:
        name = measure_label(estimate.measure)
        level = percent(estimate.level)
        value = _figure(estimate.value, estimate.measure, unit)
        interval = "-"
        if not math.isnan(estimate.low):
            low = _figure(estimate.low, estimate.measure, unit).removesuffix(" (log)")
            interval = f"{low} to {_figure(estimate.high, estimate.measure, unit)}"
        k = f"{estimate.k:,}"
        tail_index = amount(estimate.gamma)
        status = STATUSES[estimate.status].name
        rows.append([name, level, value, interval, k, tail_index, status])
        sentences.append(f"{name} at {level}: {value}")
        sentences.append(f"    {confidence} {interval}; k {k}; tail index {tail_index}; {status}")
    header = ["measure", "level", "estimate", confidence, "k", "tail index", "status"]
    return Grid("", header, rows, word_columns=(0, 6), sentences=sentences)


def tail_grid(study: Study) -> Grid:
    """Show each tail index that the estimates rest on, with its interval and any Pareto fit."""
    measures_by_figures: dict[tuple[str, ...], list[str]] = {}
    for estimate in study.estimates:
        if math.isnan(estimate.gamma):
            continue
        interval = "-"
        if not math.isnan(estimate.gamma_low):
            interval = f"{amount(estimate.gamma_low)} to {amount(estimate.gamma_high)}"
        figures = amount(estimate.gamma), interval, *map(amount, (estimate.threshold, estimate.shape, estimate.scale))
        measures_by_figures.setdefault(figures, []).append(estimate.measure)

    rows = [[", ".join(dict.fromkeys(measures)), *figures] for figures, measures in measures_by_figures.items()]
    confidence = f"{percent(study.settings.confidence)} interval"
    header = ["measures", "tail index", confidence, "threshold", "Pareto shape", "Pareto scale"]
    note = "The threshold and the scale are log losses." if Unit.of(study.settings).is_logarithmic else ""
    return Grid("The tail that they rest on", header, rows, note=note)


def key_to_the_terms(studies: Sequence[Study]) -> Grid:
    """Explain, once each, the measures, levels and statuses that these studies show."""
    estimates = [estimate for study in studies for estimate in study.estimates]
    have_one_pace = len({f"{study.pace:.2g}" for study in studies}) == 1
    pace = studies[0].pace if have_one_pace else math.nan

    terms: list[tuple[str, str]] = [measure_term(estimate.measure) for estimate in estimates]
    for estimate in estimates:
        how_often = once_in(1 / (1 - estimate.level), pace)
        terms.append((percent(estimate.level), f"A loss beyond its VaR comes {how_often}."))
    terms.append(("k", "How many of the largest losses the estimate rests on."))
    terms.append(("tail index", "The higher it is, the wilder the largest losses."))
    terms += [STATUSES[estimate.status] for estimate in estimates if estimate.status != "ok"]

    rows = [list(term) for term in dict.fromkeys(terms)]
    note = note_on_percentages(study.settings for study in studies)
    return Grid("What the terms mean", ["term", "meaning"], rows, word_columns=(0, 1), note=note)
