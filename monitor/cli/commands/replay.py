"""`tailmon replay` runs history files through the monitors, and writes what the service would have made of them."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
    under_if_used,
    with_book,
    with_flags,
)

if TYPE_CHECKING:
    from monitor.files.history import History
    from monitor.jobs.rehearsal import PastIncident
    from monitor.jobs.trace import Trace

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the estimates, alerts, incidents and report.")]

_MOST_CORES_BY_DEFAULT = 8
# How much the terminal shows.
_MOST_IN_FULL = 3  # with more series than this, each gets one line
_MOST_LISTED = 20
_MOST_ALERTS = 8
_MOST_LEGS = 8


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
    """Replay the files, write the results to `out` and print a summary. A `credit` replaces the first file's name."""
    from monitor.cli.config_file import load_config
    from monitor.files.inputs import open_histories
    from monitor.jobs.book_history import open_books
    from monitor.jobs.book_replay import replay_books
    from monitor.jobs.output import staged
    from monitor.jobs.replaying import replay_files
    from monitor.report.replay_page import write_report

    config = load_config(config_file, under_if_used("service", with_book(flags), PAGING))
    names = [f"estimates.{format}", "alerts.jsonl", "report.html", "incidents.jsonl"]
    is_parquet = format == "parquet"
    with ExitStack() as stack:
        if config.books:
            books, histories = stack.enter_context(open_books(files, config))
        else:
            books = []
            histories = stack.enter_context(open_histories(files, config))
        drafts = stack.enter_context(staged(out, names, [*files, config_file, *config.files_of_positions]))
        estimates_draft, alerts_draft, report_draft, incidents_draft = drafts
        data_drafts = (estimates_draft, alerts_draft, incidents_draft)
        if credit:
            histories[0].name = credit

        with terminal.progress_bar("Replaying") as advance:
            if books:
                zoned = any(history.zoned for history in histories)
                traces, incidents = replay_books(books, config.service, data_drafts, is_parquet, zoned, advance)
            else:
                cores = jobs or min(os.cpu_count() or 1, _MOST_CORES_BY_DEFAULT)
                traces, incidents = replay_files(histories, config, data_drafts, is_parquet, cores, advance)
                # The data files keep the keys. People are shown plainer names.
                plain_name = histories[0].plain_name
                for trace in traces:
                    trace.name = plain_name(trace.key)
                incidents = [replace(incident, key=plain_name(incident.key)) for incident in incidents]
        write_report(report_draft, traces, incidents, histories)

    terminal.tell_what_was_read(histories, as_json, [book.account for book in books])
    written = [out / name for name in names]
    if as_json:
        _show_json(histories, traces, incidents, written)
    else:
        _show_summary(traces, incidents, written)


def _show_json(
    histories: Sequence["History"], traces: Sequence["Trace"], incidents: Sequence["PastIncident"], written: list[Path]
) -> None:
    terminal.show_json(
        {
            "version": 1,
            "read": [history.account() for history in histories],
            "series": [trace.summary() for trace in traces],
            "incidents": len(incidents),
            "pages": sum(incident.pages for incident in incidents),
            "files": [str(path) for path in written],
        }
    )


def _show_summary(traces: Sequence["Trace"], incidents: Sequence["PastIncident"], written: list[Path]) -> None:
    from monitor.report import replay_tables as tables
    from monitor.report.tables import note_on_percentages

    if len(traces) > _MOST_IN_FULL:
        terminal.show(tables.overview(traces, _MOST_LISTED))
    else:
        for trace in traces:
            terminal.say()
            terminal.say(f"{tables.label(trace)}: {tables.headline(trace)}", "bold")
            terminal.show(tables.levels_in_force(trace))
            terminal.show_unless_empty(tables.contributions(trace, _MOST_LEGS))
            terminal.show(tables.breaches(trace))
    terminal.show_unless_empty(tables.worst_alerts(traces, _MOST_ALERTS))
    terminal.show_unless_empty(tables.series_with_no_limit(traces, _MOST_LISTED))
    terminal.show_unless_empty(tables.changes_of_pace(traces, _MOST_LISTED))

    terminal.say()
    if note := note_on_percentages(trace.plan.settings for trace in traces):
        terminal.note(note)
    terminal.say(tables.paging_summary(incidents), "bold")
    estimates_file, alerts_file, report_file, incidents_file = written
    terminal.say(f"Wrote {estimates_file}, {alerts_file}, {incidents_file} and {report_file}.")
