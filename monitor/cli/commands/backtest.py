"""`tailmon backtest` tests the limits on history, and compares methods."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import (
    BOOK,
    ESTIMATION,
    MEANING,
    READING,
    STREAMING,
    SWITCH,
    AsJson,
    ConfigFile,
    Files,
    Flags,
    group,
    with_book,
    with_flags,
)
from monitor.errors import SettingsError

if TYPE_CHECKING:
    from monitor.jobs.backtests import Trial
    from monitor.settings.config import Config

_FORECASTS = group(
    "Forecasts made elsewhere, on the same row as the value that they forecast",
    var_columns=("NAME...", "VaR, one column for each --level."),
    cvar_columns=("NAME...", "CVaR, likewise."),
    expectile_columns=("NAME...", "Expectiles, likewise."),
    negative_limits=(SWITCH, "These columns are P&L levels, which are negative."),
)
_ROLES = ("var", "cvar", "expectile")  # what a column of forecasts can hold
_MOST_VERDICTS = 20


@with_flags(MEANING, BOOK, _FORECASTS, READING, ESTIMATION, STREAMING)
def backtest(
    flags: Flags,
    files: Files,
    compare: Annotated[bool, typer.Option("--compare", help="Compare with the usual baselines.")] = False,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="SETTINGS", help="Compare with other settings, such as 'filter=ewma k=0.04'. Repeatable."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write backtest.html to this folder.")] = None,
    config_file: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Test the limits out of sample, and compare methods."""
    from monitor.cli.config_file import load_config
    from monitor.files.inputs import open_histories
    from monitor.jobs.backtests import parse_method, trials_of
    from monitor.jobs.book_history import open_books
    from monitor.jobs.book_replay import book_trials
    from monitor.jobs.output import staged
    from monitor.report.backtest_page import write_backtest
    from monitor.report.backtest_tables import pooled

    # The flags for forecasts are no settings, so they are taken out before the configuration is made.
    columns_by_role = {role: flags.pop(f"{role}_columns", []) for role in _ROLES}
    sign = -1 if flags.pop("negative_limits", False) else 1
    methods = {text: parse_method(text) for text in method or ()}
    config = load_config(config_file, with_book(flags))
    forecasts = _add_forecast_columns(config, columns_by_role)

    trials: list[Trial] = []
    book_accounts: list[str] = []
    with terminal.progress_bar("Testing") as advance:
        if config.books:
            with open_books(files, config) as (books, histories):
                trials += book_trials(books, methods, compare)
                book_accounts += [book.account for book in books]
        else:
            with open_histories(files, config) as histories:
                for files_done, history in enumerate(histories):
                    history.checked_columns = 1 if forecasts else None  # forecasts are not of the values' kind
                    for share, trial in trials_of(history, config, methods, compare, forecasts, sign):
                        trials.append(trial)
                        advance((files_done + share) / len(files))
    if out:
        with staged(out, ["backtest.html"], [*files, config_file, *config.files_of_positions]) as (draft,):
            write_backtest(draft, trials, histories)

    terminal.tell_what_was_read(histories, as_json, book_accounts)
    if as_json:
        read = [history.account() for history in histories]
        series = [trial.summary() for trial in trials]
        terminal.show_json({"version": 1, "read": read, "series": series, "pooled": pooled(trials)})
    else:
        _show_trials(trials, out)


def _add_forecast_columns(config: "Config", columns_by_role: dict[str, list[str]]) -> list[tuple[str, float]]:
    """Have the file's own forecasts read after its values, and return the role and the level of each such column."""
    forecast_columns = [name for names in columns_by_role.values() for name in names]
    if config.books:
        if forecast_columns:
            raise SettingsError(
                "a file's own limits are tested on one series, such as a book's P&L, and not with positions"
            )
        return []
    levels = config.monitors.common.levels
    if not forecast_columns:
        return []

    roles = [role for role, names in columns_by_role.items() if names]
    has_a_column_a_level = "levels" in config.given and all(len(columns_by_role[role]) == len(levels) for role in roles)
    if "var" not in roles or not has_a_column_a_level or len(config.reading.columns) != 1:
        raise SettingsError(
            "to test a file's own limits, name one --column of values, and a --var-column for each --level"
        )
    columns = (*config.reading.columns, *forecast_columns)
    if len(set(columns)) < len(columns):
        raise SettingsError("the values and each forecast need a column of their own")
    config.reading = config.reading.model_copy(update={"columns": columns})
    return [(role, level) for role in roles for level in levels]


def _show_trials(trials: Sequence["Trial"], out: Path | None) -> None:
    """Print the verdicts, every test if there is only one series, and any comparison."""
    from monitor.report import backtest_tables as tables

    terminal.show(tables.verdicts(trials[:_MOST_VERDICTS]))
    if len(trials) == 1:
        for grid in tables.details(trials[0]):
            terminal.show(grid)
    if tables.has_comparison(trials):
        terminal.show(tables.comparison(trials))
    if out:
        terminal.say()
        terminal.say(f"Wrote {out / 'backtest.html'}.")
    elif len(trials) > 1:
        terminal.say()
        terminal.say("Add --out DIR or --json for every test of every series.")
