"""The page of a backtest."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from monitor.files.history import History
from monitor.jobs.backtests import Trial
from monitor.report import backtest_charts as charts
from monitor.report import backtest_tables as tables
from monitor.report.page import write_page

# More series than these would make the page slow to open.
_MOST_SHOWN = 200
_MOST_CHARTED = 50


def write_backtest(path: Path, trials: Sequence[Trial], histories: Sequence[History]) -> None:
    """Write the verdicts, any comparison, and a section for each of the first series.

    A trial is one series' backtest, and `histories` are the files that were read.
    """
    shown = trials[:_MOST_SHOWN]
    grids = [tables.verdicts(shown)]
    if tables.has_comparison(trials):
        grids.append(tables.comparison(trials))  # it pools every series, shown or not
    sections = [_section(trial, has_charts=place < _MOST_CHARTED) for place, trial in enumerate(shown)]
    unshown = len(trials) - len(shown)
    write_page(path, "backtest.html", histories=histories, grids=grids, sections=sections, unshown=unshown)


def _section(trial: Trial, has_charts: bool) -> dict[str, Any]:
    charted = trial.main if has_charts else []
    return {
        "title": tables.label(trial),
        "over_time": [chart for chart in map(charts.over_time, charted) if chart],
        "by_hour": [chart for chart in map(charts.by_hour, charted) if chart],
        "grids": tables.details(trial),
    }
