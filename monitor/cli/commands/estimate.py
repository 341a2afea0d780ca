"""`tailmon estimate` estimates the tail of one whole sample."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import ESTIMATION, MEANING, READING, AsJson, ConfigFile, Flags, with_flags

if TYPE_CHECKING:
    from monitor.jobs.estimation import Study


@with_flags(MEANING, READING, ESTIMATION)
def estimate(
    flags: Flags,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The sample; - for standard input.")],
    by: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Estimate apart for each value of a column, or each year, quarter or month."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write diagnostics.html to this folder.")] = None,
    config_file: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Estimate from one whole sample, with intervals and diagnostics."""
    from monitor.cli.config_file import load_config
    from monitor.files.history import History
    from monitor.jobs.estimation import PERIODS, studies_of
    from monitor.jobs.output import staged
    from monitor.report.estimate_page import write_diagnostics
    from monitor.settings.values import LARGEST_WINDOW

    # A whole sample has no window, and its tail is the plain one, unless the user says otherwise.
    defaults = {"filter": "none", "interval": "default", "window": LARGEST_WINDOW}
    config = load_config(config_file, flags, defaults)
    with History(file, config.reading, config.kind_of) as history:
        period = None
        if by in PERIODS and not history.has_column(by):  # a column that is called `year` wins over the calendar
            period = by
        elif by:
            history.group_by(by)
        studies = studies_of(history, config, period)
    if out:
        with staged(out, ["diagnostics.html"], [file, config_file]) as (draft,):
            write_diagnostics(draft, studies, [history])

    terminal.tell_what_was_read([history], as_json)
    if as_json:
        samples = [study.summary() for study in studies]
        terminal.show_json({"version": 1, "read": [history.account()], "samples": samples})
    else:
        _show_studies(studies, out)


def _show_studies(studies: Sequence["Study"], out: Path | None) -> None:
    from monitor.report.estimate_tables import estimates_grid, headline, key_to_the_terms, tail_grid

    for study in studies:
        terminal.say()
        terminal.say(f"{study.label}: {headline(study)}", "bold")
        for caution in study.cautions:
            terminal.say(f"Warning: {caution}", "yellow")
        terminal.show(estimates_grid(study))
        terminal.show_unless_empty(tail_grid(study))
    terminal.show(key_to_the_terms(studies))
    terminal.say()
    if out:
        terminal.say(f"Wrote {out / 'diagnostics.html'}.")
    else:
        terminal.say("Add --out DIR for the Hill plot and other diagnostics.")
