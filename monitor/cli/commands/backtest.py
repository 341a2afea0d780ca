"""`tailmon backtest`"""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import (
    BOOK,
    ESTIMATION,
    MEANING,
    READING,
    STREAMING,
    AsJson,
    ConfigFile,
    Files,
    Flags,
    group,
    with_book,
    with_flags,
)
from monitor.errors import SettingsError

GIVEN = group(
    "Forecasts made elsewhere, on the same row as the value that they forecast",
    var_columns=("NAME...", "VaR, one column for each --level."),
    cvar_columns=("NAME...", "CVaR, likewise."),
    expectile_columns=("NAME...", "Expectiles, likewise."),
    negative_limits=("", "These columns are P&L levels, which are negative."),
)
_MOST_VERDICTS = 20


@with_flags(MEANING, BOOK, GIVEN, READING, ESTIMATION, STREAMING)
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
    from monitor.jobs.backtests import Trial, parse_method, trials_of
    from monitor.jobs.book_history import open_books
    from monitor.jobs.book_replay import book_trials
    from monitor.jobs.output import staged
    from monitor.report import backtest_page as report

    columns = {role: flags.pop(f"{role}_columns", []) for role in ("var", "cvar", "expectile")}
    sign, methods = (
        -1 if flags.pop("negative_limits", False) else 1,
        {text: parse_method(text) for text in method or ()},
    )
    config = load_config(config_file, with_book(flags))
    if config.books and any(columns.values()):
        raise SettingsError(
            "a file's own limits are tested on one series, such as a book's P&L, and not with positions"
        )
    levels = () if config.books else config.monitors.common.levels
    given = [(role, level) for role, names in columns.items() for level, _ in zip(levels, names, strict=False)]
    if given:
        counts = {len(names) for names in columns.values() if names}
        if (
            not columns["var"]
            or counts != {len(levels)}
            or "levels" not in config.given
            or len(config.reading.columns) != 1
        ):
            raise SettingsError(
                "to test a file's own limits, name one --column of values, and a --var-column for each --level"
            )
        every = (*config.reading.columns, *(name for names in columns.values() for name in names))
        if len(set(every)) < len(every):
            raise SettingsError("the values and each forecast need a column of their own")
        config.reading = config.reading.model_copy(update={"columns": every})

    trials: list[Trial] = []
    with ExitStack() as stack:
        advance = stack.enter_context(terminal.progress_bar("Testing"))
        if config.books:
            books, histories = stack.enter_context(open_books(files, config))
            trials += book_trials(books, methods, compare)
        else:
            books, histories = [], stack.enter_context(open_histories(files, config))
            for done, history in enumerate(histories):
                history.checked_columns = 1 if given else None
                for share, trial in trials_of(history, config, methods, compare, given, sign):
                    trials.append(trial)
                    advance((done + share) / len(files))
    if out:
        with staged(out, ["backtest.html"], [*files, config_file, *config.files_of_positions]) as (draft,):
            report.write_backtest(draft, trials, histories)

    terminal.tell_what_was_read(histories, as_json, [book.account for book in books])
    if as_json:
        read, series = [history.account() for history in histories], [trial.summary() for trial in trials]
        terminal.show_json({"version": 1, "read": read, "series": series, "pooled": report.pooled(trials)})
        return
    terminal.show(report.verdicts(trials[:_MOST_VERDICTS]))
    if len(trials) == 1:
        for grid in (report.tests(trials[0]), *report.by_time(trials[0])):
            terminal.show(grid)
    if report.has_comparison(trials):
        terminal.show(report.comparison(trials))
    if out or len(trials) > 1:
        terminal.say()
        terminal.say(
            f"Wrote {out / 'backtest.html'}." if out else "Add --out DIR or --json for every test of every series."
        )
