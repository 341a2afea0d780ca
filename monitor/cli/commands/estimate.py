"""`tailmon estimate`"""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import ESTIMATION, MEANING, READING, AsJson, ConfigFile, Flags, with_flags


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
    from monitor.report.estimate_page import estimates_grid, headline, key_to_the_terms, write_diagnostics
    from monitor.settings.values import LARGEST_WINDOW

    # A whole sample has no window, and its tail is the plain one, unless the user says otherwise.
    config = load_config(config_file, flags, {"filter": "none", "interval": "default", "window": LARGEST_WINDOW})
    with History(file, config.reading, config.kind_of) as history:
        period = by if by in PERIODS and not history.has_column(by) else None
        if by and not period:
            history.group_by(by)
        studies = studies_of(history, config, period)
    if out:
        with staged(out, ["diagnostics.html"], [file, config_file]) as (draft,):
            write_diagnostics(draft, studies, [history])

    terminal.tell_what_was_read([history], as_json)
    if as_json:
        terminal.show_json({"version": 1, "read": [history.account()], "samples": [s.summary() for s in studies]})
        return
    for study in studies:
        terminal.say()
        terminal.say(f"{study.label}: {headline(study)}", "bold")
        for caution in study.cautions:
            terminal.say(f"Warning: {caution}", "yellow")
        terminal.show(estimates_grid(study))
    terminal.show(key_to_the_terms(studies))
    terminal.say()
    terminal.say(
        f"Wrote {out / 'diagnostics.html'}." if out else "Add --out DIR for the Hill plot and other diagnostics."
    )
