"""A backtest's results as tables of text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from monitor.backtesting.assessment import Backtest
from monitor.backtesting.timing import Tally
from monitor.backtesting.verdict import SIZE
from monitor.jobs.backtests import Trial
from monitor.report.tables import Grid, tail_label
from monitor.words.wording import percent

_QUESTIONS = {
    "binomial": "Exact binomial: the right number of breaches?",
    "kupiec": "Kupiec: the same, by likelihood",
    "independence": "Christoffersen: no runs of breaches?",
    "conditional_coverage": "Conditional coverage: both of these?",
    "duration": "Duration: no bunching over longer spans?",
    "dynamic_quantile": "Dynamic quantile: not foreseeable?",
    "mcneil_frey": "McNeil-Frey: breaches no larger than CVaR?",
    "acerbi_szekely": "Acerbi-Szekely: CVaR high enough?",
    "identification": "Identification: the right expectile?",
    "expectile_shortfall": "XES: as large as the losses bore out?",
    "tail_spread": "TGV: breaches as far apart as it said?",
}
_RATIOS = {
    "expectile_shortfall": "XES: realised over forecast; 1 is right",
    "tail_spread": "TGV: realised over forecast; 1 is right",
}
_NO_FIGURE = "- "  # the space stands where a figure may have a star


def label(trial: Trial) -> str:
    return tail_label(trial.name, trial.settings)


def verdicts(trials: Sequence[Trial]) -> Grid:
    """Give the verdict on each level of each series."""
    rows = [
        [label(trial), percent(backtest.level), f"{backtest.ticks:,}", backtest.verdict]
        for trial in trials
        for backtest in trial.main
    ]
    return Grid("Verdict", ["key", "level", "ticks", "VaR"], rows, word_columns=(0, 3))


def details(trial: Trial) -> list[Grid]:
    """Show every test of one series, and when it breaks its limits if its ticks have times of day."""
    grids = [_tests(trial)]
    by_time = _breaches_by_time(trial)
    if by_time.rows:
        grids.append(by_time)
    return grids


def _levels(trial: Trial) -> list[str]:
    return [percent(backtest.level) for backtest in trial.main]


def _starred(figure: str, is_off: bool) -> str:
    return f"{figure}*" if is_off else f"{figure} "


def _p_value(backtest: Backtest, test: str) -> str:
    outcome = backtest.tests.get(test)
    if outcome is None or math.isnan(outcome.p_value):
        return _NO_FIGURE
    return _starred(f"{outcome.p_value:.3f}", outcome.p_value < SIZE)


def _realised_ratio(backtest: Backtest, test: str) -> str:
    outcome = backtest.tests.get(test)
    if outcome is None or math.isnan(outcome.statistic):
        return _NO_FIGURE
    return _starred(f"{outcome.statistic:.2f}", outcome.p_value < SIZE)


def _calibration(backtest: Backtest) -> str:
    return " ".join(f"{factor:.2f}" for factor in backtest.calibration or ())


def _tests(trial: Trial) -> Grid:
    backtests = trial.main
    rows = []
    for test, question in _QUESTIONS.items():
        if any(test in backtest.tests for backtest in backtests):
            rows.append([question, *(_p_value(backtest, test) for backtest in backtests)])
    for test, title in _RATIOS.items():
        if any(test in backtest.tests for backtest in backtests):
            rows.append([title, *(_realised_ratio(backtest, test) for backtest in backtests)])
    if any(backtest.traffic_light for backtest in backtests):
        lights = [backtest.traffic_light or "" for backtest in backtests]
        rows.append(["Basel traffic light, last 250 ticks", *lights])

    note = (
        f"A p-value below {SIZE} (*) answers no; chance alone does that one time in twenty. A dash: too few breaches."
    )
    if all(backtest.calibration for backtest in backtests):
        rows.append(["Calibration: least, last and largest factor", *map(_calibration, backtests)])
        note += " Calibration steers the number of breaches, so it is a factor far from 1 that shows a poor model."
    return Grid(f"Tests of {label(trial)}", ["p-value", *_levels(trial)], rows, note=note)


def _ratio(tally: Tally | None, tallies_compared: int) -> str:
    if not tally:
        return _NO_FIGURE
    return _starred(f"{tally.ratio:.2f}", tally.is_off(tallies_compared))


def _breaches_by_time(trial: Trial) -> Grid:
    """Show the breaches over the number expected, in each hour of the day and after closures."""
    hours_by_level = [backtest.by_hour or {} for backtest in trial.main]
    rows = []
    for hour, tally in hours_by_level[0].items():
        ratios = [_ratio(hours.get(hour), len(hours)) for hours in hours_by_level]
        rows.append([f"{hour:02}:00", f"{tally.ticks:,}", *ratios])

    after_closures = trial.main[0].after_closures
    if after_closures:
        ratios = [_ratio(backtest.after_closures, 1) for backtest in trial.main]
        rows.append(["After a closure", f"{after_closures.ticks:,}", *ratios])
    note = "Breaches over the number expected, so 1 is right. *: off by more than chance explains."
    return Grid(f"When {label(trial)} breaks its limits", ["hour, UTC", "ticks", *_levels(trial)], rows, note=note)


def has_comparison(trials: Sequence[Trial]) -> bool:
    """Tell whether there are several series or several methods to compare."""
    return len(trials) > 1 or len(trials[0].results) > 1


def pooled(trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """Return a row of figures for each level and method, over all the series."""
    levels = sorted({backtest.level for trial in trials for backtest in trial.main})
    rows = []
    for level in levels:
        for method in trials[0].results:
            pairs = [
                (backtest, main)
                for trial in trials
                for backtest, main in zip(trial.results[method], trial.main, strict=True)
                if backtest.level == level
            ]
            rows.append({"level": level, "method": method, **_pooled_figures(pairs)})
    return rows


def _pooled_figures(pairs: Sequence[tuple[Backtest, Backtest]]) -> dict[str, Any]:
    """Pool one method's backtests. Each is paired with the main method's, and its scores are relative to that."""
    pinball_ratios = []
    joint_differences = []
    significant = []
    for backtest, main in pairs:
        if main.scores["pinball"]:
            pinball_ratios.append(backtest.scores["pinball"] / main.scores["pinball"])
        if "fissler_ziegel" in backtest.scores and "fissler_ziegel" in main.scores:
            joint_differences.append(backtest.scores["fissler_ziegel"] - main.scores["fissler_ziegel"])
        difference = backtest.against(main)["pinball"]
        if difference.p_value < SIZE:
            significant.append(difference.statistic)

    backtests = [backtest for backtest, _ in pairs]
    breaches = sum(backtest.breaches for backtest in backtests)
    expected = sum(backtest.expected for backtest in backtests)
    with_runs = [backtest for backtest in backtests if backtest.tests["independence"].p_value < SIZE]
    return {
        "series": len(backtests),
        "breaches_over_expected": breaches / expected,
        "independent": len(backtests) - len(with_runs),
        "pinball_ratio": float(np.mean(pinball_ratios)) if pinball_ratios else None,
        "fissler_ziegel_difference": float(np.mean(joint_differences)) if joint_differences else None,
        "better": sum(1 for statistic in significant if statistic < 0),
        "worse": sum(1 for statistic in significant if statistic > 0),
    }


def comparison(trials: Sequence[Trial]) -> Grid:
    """Show the pooled figures of each level and method."""
    rows = [
        [
            percent(row["level"]),
            row["method"],
            f"{row['breaches_over_expected']:.2f}",
            f"{row['independent']} of {row['series']}",
            "-" if row["pinball_ratio"] is None else f"{row['pinball_ratio']:.3f}",
            "-" if row["fissler_ziegel_difference"] is None else f"{row['fissler_ziegel_difference']:+.3f}",
            f"{row['better']} / {row['worse']}",
        ]
        for row in pooled(trials)
    ]
    note = (
        "Breaches are over the number expected, so 1 is right. Pinball and Fissler-Ziegel (FZ) scores are relative to "
        "the first method's, and lower is better. DM counts the series where pinball is significantly better / worse."
    )
    header = ["level", "method", "breaches", "independent", "pinball", "FZ", "DM"]
    return Grid("Pooled", header, rows, word_columns=(0, 1), note=note)
