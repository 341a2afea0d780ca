"""`tailmon replay` runs history files through the monitors, and writes what the service would have made of them."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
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
    from monitor.jobs.rehearsal import Paging
    from monitor.jobs.trace import Trace

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the estimates, alerts, pages and report.")]

_MOST_CORES_BY_DEFAULT = 8
# How much the terminal shows.
_MOST_IN_FULL = 3  # with more series than this, each gets one line
_MOST_LISTED = 20
_MOST_ALERTS = 8
_MOST_LEGS = 8
_NO_ZONE = "Warning: the times name no zone, so the calendar took them for UTC. If they are local, give --timezone."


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
    names = [f"estimates.{format}", "alerts.jsonl", "report.html", "incidents.jsonl", "episodes.jsonl"]
    is_parquet = format == "parquet"
    with ExitStack() as stack:
        if config.books:
            books, histories = stack.enter_context(open_books(files, config))
        else:
            books = []
            histories = stack.enter_context(open_histories(files, config))
        drafts = stack.enter_context(staged(out, names, [*files, config_file, *config.files_of_positions]))
        estimates_draft, alerts_draft, report_draft, *paging_drafts = drafts
        data_drafts = (estimates_draft, alerts_draft, *paging_drafts)
        if credit:
            histories[0].name = credit

        with terminal.progress_bar("Replaying") as advance:
            if books:
                zoned = any(history.zoned for history in histories)
                traces, paging = replay_books(books, config.service, data_drafts, is_parquet, zoned, advance)
            else:
                cores = jobs or min(os.cpu_count() or 1, _MOST_CORES_BY_DEFAULT)
                traces, paging = replay_files(histories, config, data_drafts, is_parquet, cores, advance)
                # The data files keep the keys. People are shown plainer names.
                plain_name = histories[0].plain_name
                for trace in traces:
                    trace.name = plain_name(trace.key)
                paging = paging.with_names(plain_name)
        write_report(report_draft, traces, paging, histories)

    terminal.tell_what_was_read(histories, as_json, [book.account for book in books])
    has_silences = any(incident.kind == "silent_feed" for incident in paging.incidents)
    if has_silences and config.service.keyed.calendars() and not all(history.zoned for history in histories):
        terminal.complain(_NO_ZONE, "yellow")
    written = [out / name for name in names]
    if as_json:
        _show_json(histories, traces, paging, written)
    else:
        _show_summary(traces, paging, written)


def _show_json(
    histories: Sequence["History"], traces: Sequence["Trace"], paging: "Paging", written: list[Path]
) -> None:
    terminal.show_json(
        {
            "version": 1,
            "read": [history.account() for history in histories],
            "series": [trace.summary() for trace in traces],
            "incidents": len(paging.incidents),
            "episodes": len(paging.episodes),
            "pages": paging.pages,
            "bar_in_seconds": paging.bar or None,
            "files": [str(path) for path in written[:-1]],  # programs may count on there being four
            "episodes_file": str(written[-1]),
        }
    )


def _show_summary(traces: Sequence["Trace"], paging: "Paging", written: list[Path]) -> None:
    from monitor.report import paging_tables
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
    terminal.say(paging_tables.summary(paging), "bold")
    for remark in paging_tables.remarks(paging):
        terminal.say(remark)
    estimates_file, alerts_file, report_file, incidents_file, episodes_file = written
    terminal.say(f"Wrote {estimates_file}, {alerts_file}, {incidents_file}, {episodes_file} and {report_file}.")
