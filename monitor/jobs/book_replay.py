"""Replaying and backtesting books."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd

from monitor.backtesting.forecasts import BASELINES, assess, changed, ours
from monitor.books.keeper import Keeper
from monitor.clock import NO_TIME
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import plan_for
from monitor.errors import InputError, SettingsError
from monitor.files.cells.times import as_index
from monitor.interface.alerts import alert_fields_in
from monitor.interface.monitor import Monitor
from monitor.interface.results import table
from monitor.jobs.backtests import OURS, Trial
from monitor.jobs.book_history import BookHistory
from monitor.jobs.estimates_file import EstimatesFile
from monitor.jobs.rehearsal import Paging, Rehearsal
from monitor.jobs.trace import Trace
from monitor.settings.monitor import Settings
from monitor.settings.service import ServiceSettings

_MOST_POINTS = 10_000
_OWN_PAST = "its own past P&L"


def _note_contributions(trace: Trace, keeper: Keeper, rows: Rows) -> None:
    if "cvar" in trace.plan.settings.measures:
        time = int(rows.times[-1])
        x = float(rows.numbers[columns.TICK, -1]) if time == NO_TIME else time / 1e6
        trace.contributions.append((x, keeper.contributions(min(trace.plan.settings.levels))))


def replay_books(
    books: Sequence[BookHistory],
    service: ServiceSettings,
    paths: Sequence[Path],
    parquet: bool,
    zoned: bool,
    on_progress: Callable[[float], None],
) -> tuple[list[Trace], Paging]:
    """Replay one book after another, and write the estimates, alerts, incidents and episodes to `paths`."""
    traces = [Trace(book.config.name, plan_for(book.config.settings), is_book=True) for book in books]
    names = list(dict.fromkeys(name for trace in traces for name in trace.plan.places))
    rehearsal = Rehearsal(service)
    encode = msgspec.json.Encoder().encode_lines
    estimates_path, alerts_path, incidents_path, episodes_path = paths
    with (
        closing(EstimatesFile(estimates_path, parquet, ["tick", *names], zoned)) as estimates,
        alerts_path.open("wb") as file,
    ):
        for done, (book, trace) in enumerate(zip(books, traces, strict=True)):
            for keeper, rows, share in book.stretches():
                shown = rows.with_a_loss()
                alerts = alert_fields_in(rows)
                if len(shown):
                    for encoder in estimates.encoders(shown, shown.positions.argsort()):
                        estimates.write(encoder())
                    file.write(encode(alerts))
                    rehearsal.take(shown, alerts)
                    trace.add(shown, alerts, _MOST_POINTS)
                    _note_contributions(trace, keeper, shown)
                on_progress((done + share) / len(books))
            if not trace.losses:
                raise InputError(
                    f"the book {trace.key!r} holds nothing while it has prices; check the positions' dates"
                )
    paging = rehearsal.finish()
    paging.write(incidents_path, episodes_path)
    return traces, paging


def _rows_of(book: BookHistory, settings: Settings) -> pd.DataFrame:
    if settings.drift:
        raise SettingsError("a book cannot have drift")
    parts = [rows.with_a_loss() for _, rows, _ in book.stretches(settings)]
    is_timed = book.ticks.times[0] != NO_TIME
    tables = [table(rows, rows.plans, as_index(rows.times, False) if is_timed else None) for rows in parts if len(rows)]
    if not tables:
        raise InputError("it holds nothing while it has prices; check the positions' dates")
    return pd.concat(tables, ignore_index=not is_timed)


def book_trials(
    books: Sequence[BookHistory], methods: Mapping[str, Mapping[str, Any]], baselines: bool
) -> Iterator[Trial]:
    for book in books:
        try:
            yield _trial(book, methods, baselines)
        except InputError as error:
            raise InputError(f"the book {book.config.name!r}: {error}") from None


def _trial(book: BookHistory, methods: Mapping[str, Mapping[str, Any]], baselines: bool) -> Trial:
    def run(settings: Settings) -> pd.DataFrame:
        return _rows_of(book, settings)

    def run_on_its_own_past(settings: Settings) -> pd.DataFrame:
        return Monitor(**changed(settings, {"differences": False}).spelled_out()).update_many(-losses)

    settings = book.config.settings
    losses, own = ours(run, settings)
    forecasts = {OURS: own}
    for name, changes in methods.items():
        forecasts[name] = ours(run, changed(settings, changes, f"--method {name!r}"))[1]
    if baselines:
        forecasts[_OWN_PAST] = ours(run_on_its_own_past, settings)[1]
        # The other baselines read only the row before, which a trade makes out of date.
        forecasts |= {name: baseline(run, settings) for name, baseline in BASELINES.items() if "GARCH" in name}
    return Trial(book.config.name, settings, assess(losses, forecasts), book.config.name)
