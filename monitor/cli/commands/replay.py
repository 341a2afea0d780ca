"""`tailmon replay`"""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from monitor.cli import terminal
from monitor.cli.flags import (
    BOOK,
    ESTIMATION,
    MEANING,
    PAGING,
    READING,
    STREAMING,
    AsJson,
    ConfigFile,
    Files,
    Flags,
    under,
    with_book,
    with_flags,
)

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the estimates, alerts, incidents and report.")]
_MOST_IN_FULL, _MOST_LISTED, _MOST_ALERTS, _MOST_LEGS = 3, 20, 8, 8


@with_flags(MEANING, BOOK, READING, ESTIMATION, STREAMING, PAGING)
def replay(
    flags: Flags,
    files: Files,
    out: Out = Path("tailmon-replay"),
    config: ConfigFile = None,
    format: Annotated[Literal["csv", "parquet"], typer.Option(help="The format of the estimates.")] = "csv",
    jobs: Annotated[int | None, typer.Option(min=1, max=256, metavar="N", help="Cores to use. Default: all.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run history tick by tick, and write the estimates, the alerts, who would be paged, and a report."""
    run(flags, files, out, config, as_json, format, jobs)


def run(
    flags: Flags,
    files: list[Path],
    out: Path,
    config_file: Path | None,
    as_json: bool,
    format: str = "csv",
    jobs: int | None = None,
    credit: str = "",
) -> None:
    from monitor.cli.config_file import load_config
    from monitor.files.inputs import open_histories
    from monitor.jobs.book_history import open_books
    from monitor.jobs.book_replay import replay_books
    from monitor.jobs.output import staged
    from monitor.jobs.replaying import replay_files
    from monitor.report import tables
    from monitor.report.replay_page import write_report

    flags = with_book(flags)
    config = load_config(config_file, under("service", flags, PAGING) if flags.keys() & PAGING else flags)
    names = [f"estimates.{format}", "alerts.jsonl", "report.html", "incidents.jsonl"]
    with ExitStack() as stack:
        if config.books:
            books, histories = stack.enter_context(open_books(files, config))
        else:
            books, histories = [], stack.enter_context(open_histories(files, config))
        drafts = stack.enter_context(staged(out, names, [*files, config_file, *config.files_of_positions]))
        if credit:
            histories[0].name = credit
        with terminal.progress_bar("Replaying") as advance:
            paths, cores = (drafts[0], drafts[1], drafts[3]), jobs or min(os.cpu_count() or 1, 8)
            if books:
                zoned = any(history.zoned for history in histories)
                traces, incidents = replay_books(books, config.service, paths, format == "parquet", zoned, advance)
            else:
                traces, incidents = replay_files(histories, config, paths, format == "parquet", cores, advance)
        if not books:
            for trace in traces:
                trace.name = histories[0].plain_name(trace.key)
            incidents = [replace(each, key=histories[0].plain_name(each.key)) for each in incidents]
        write_report(drafts[2], traces, incidents, histories)

    terminal.tell_what_was_read(histories, as_json, [book.account for book in books])
    if as_json:
        written = [str(out / name) for name in names]
        read, series = [history.account() for history in histories], [trace.summary() for trace in traces]
        paging = {"incidents": len(incidents), "pages": sum(each.pages for each in incidents)}
        terminal.show_json({"version": 1, "read": read, "series": series, **paging, "files": written})
        return
    if len(traces) > _MOST_IN_FULL:
        terminal.show(tables.overview(traces, _MOST_LISTED))
    for trace in traces if len(traces) <= _MOST_IN_FULL else ():
        terminal.say()
        terminal.say(f"{tables.label(trace)}: {tables.headline(trace)}", "bold")
        terminal.show(tables.levels_in_force(trace))
        if (legs := tables.contributions(trace, _MOST_LEGS)).rows:
            terminal.show(legs)
        terminal.show(tables.breaches(trace))
    if (worst := tables.worst_alerts(traces, _MOST_ALERTS)).rows:
        terminal.show(worst)
    if (lacking := tables.without_limits(traces, _MOST_LISTED)).rows:
        terminal.show(lacking)
    terminal.say()
    if note := tables.note_on_percentages(trace.plan.settings for trace in traces):
        terminal.note(note)
    terminal.say(tables.pages(incidents), "bold")
    terminal.say(f"Wrote {out / names[0]}, {out / names[1]}, {out / names[3]} and {out / names[2]}.")
