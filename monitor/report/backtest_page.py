"""Backtests as tables, and their page."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from monitor.backtesting.timing import Tally
from monitor.backtesting.verdict import SIZE
from monitor.files.history import History
from monitor.jobs.backtests import Trial
from monitor.report.backtest_charts import by_hour, over_time
from monitor.report.page import write_page
from monitor.report.tables import Grid, tail_label
from monitor.words.wording import percent

_MOST_SHOWN, _MOST_CHARTED = 200, 50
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
}


def label(trial: Trial) -> str:
    return tail_label(trial.name, trial.settings)


def verdicts(trials: Sequence[Trial]) -> Grid:
    rows = [
        [label(trial), percent(found.level), f"{found.ticks:,}", found.verdict]
        for trial in trials
        for found in trial.main
    ]
    return Grid("Verdict", ["key", "level", "ticks", "VaR"], rows, (0, 3))


def tests(trial: Trial) -> Grid:
    def shown(p_value: float) -> str:
        return "- " if math.isnan(p_value) else f"{p_value:.3f}{'*' if p_value < SIZE else ' '}"

    rows = [
        [question, *(shown(found.tests[name].p_value if name in found.tests else math.nan) for found in trial.main)]
        for name, question in _QUESTIONS.items()
        if any(name in found.tests for found in trial.main)
    ]
    if any(found.traffic_light for found in trial.main):
        rows.append(["Basel traffic light, last 250 ticks", *(found.traffic_light or "" for found in trial.main)])
    note = (
        f"A p-value below {SIZE} (*) answers no; chance alone does that one time in twenty. A dash: too few breaches."
    )
    if all(found.calibration for found in trial.main):
        factors = [found.calibration or () for found in trial.main]
        rows.append(
            ["Calibration: least, last and largest factor", *(" ".join(f"{f:.2f}" for f in each) for each in factors)]
        )
        note += " Calibration steers the number of breaches, so it is a factor far from 1 that shows a poor model."
    return Grid(
        f"Tests of {label(trial)}", ["p-value", *(percent(found.level) for found in trial.main)], rows, note=note
    )


def by_time(trial: Trial) -> list[Grid]:
    """None for daily data."""

    def shown(tally: Tally | None, tests: int) -> str:
        return f"{tally.ratio:.2f}{'*' if tally.is_off(tests) else ' '}" if tally else "- "

    first, hours = trial.main[0], [found.by_hour or {} for found in trial.main]
    rows = [
        [f"{hour:02}:00", f"{tally.ticks:,}", *(shown(each.get(hour), len(each)) for each in hours)]
        for hour, tally in hours[0].items()
    ]
    if first.after_closures:
        ratios = (shown(found.after_closures, 1) for found in trial.main)
        rows.append(["After a closure", f"{first.after_closures.ticks:,}", *ratios])
    header = ["hour, UTC", "ticks", *(percent(found.level) for found in trial.main)]
    note = "Breaches over the number expected, so 1 is right. *: off by more than chance explains."
    return [Grid(f"When {label(trial)} breaks its limits", header, rows, note=note)] if rows else []


def pooled(trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """For each level and method, over all the series. Scores are relative to the first method's."""
    rows = []
    for level in sorted({found.level for trial in trials for found in trial.main}):
        for name in trials[0].results:
            pairs = [
                pair
                for trial in trials
                for pair in zip(trial.results[name], trial.main, strict=True)
                if pair[0].level == level
            ]
            differences = [found.against(main)["pinball"] for found, main in pairs]
            ratios = [
                found.scores["pinball"] / main.scores["pinball"] for found, main in pairs if main.scores["pinball"]
            ]
            joint = [
                found.scores["fissler_ziegel"] - main.scores["fissler_ziegel"]
                for found, main in pairs
                if "fissler_ziegel" in found.scores.keys() & main.scores.keys()
            ]
            rows.append(
                {
                    "level": level,
                    "method": name,
                    "series": len(pairs),
                    "breaches_over_expected": sum(each.breaches for each, _ in pairs)
                    / sum(each.expected for each, _ in pairs),
                    "independent": sum(not each.tests["independence"].p_value < SIZE for each, _ in pairs),
                    "pinball_ratio": float(np.mean(ratios)) if ratios else None,
                    "fissler_ziegel_difference": float(np.mean(joint)) if joint else None,
                    "better": sum(each.p_value < SIZE and each.statistic < 0 for each in differences),
                    "worse": sum(each.p_value < SIZE and each.statistic > 0 for each in differences),
                }
            )
    return rows


def comparison(trials: Sequence[Trial]) -> Grid:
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
    return Grid("Pooled", ["level", "method", "breaches", "independent", "pinball", "FZ", "DM"], rows, (0, 1), note)


def has_comparison(trials: Sequence[Trial]) -> bool:
    return len(trials) > 1 or len(trials[0].results) > 1


def write_backtest(path: Path, trials: Sequence[Trial], histories: Sequence[History]) -> None:
    shown = trials[:_MOST_SHOWN]
    grids = [
        verdicts(shown),
        *([comparison(trials)] if has_comparison(trials) else []),
    ]
    sections = [
        {
            "title": label(trial),
            "over_time": list(filter(None, map(over_time, trial.main))) if place < _MOST_CHARTED else [],
            "by_hour": list(filter(None, map(by_hour, trial.main))) if place < _MOST_CHARTED else [],
            "grids": [tests(trial), *by_time(trial)],
        }
        for place, trial in enumerate(shown)
    ]
    unshown = len(trials) - len(shown)
    write_page(path, "backtest.html", histories=histories, grids=grids, sections=sections, unshown=unshown)
