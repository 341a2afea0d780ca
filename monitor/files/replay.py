"""Running history files through monitors, a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from monitor.errors import InputError
from monitor.files.estimates_file import EstimatesFile, Outcome
from monitor.files.history import History, OutOfOrder, Piece
from monitor.files.inputs import naming_the_row
from monitor.files.trace import Trace
from monitor.settings.keyed import KeyedSettings
from monitor.stream import ticks
from monitor.stream.alerts import alerts_from
from monitor.stream.engine import NO_TIMES, Engine
from monitor.stream.group import MOST_KEYS
from monitor.stream.layout import layouts_for

_POINTS_IN_ALL, _MOST_POINTS, _FEWEST_POINTS = 500_000, 10_000, 200
_SMALLEST_TASK = 2000


class _Run:
    def __init__(self, settings: KeyedSettings) -> None:
        self.settings = settings
        self.series: dict[str, list[tuple[Engine, Trace]]] = {}

    def admit(self, pieces: Sequence[Piece]) -> None:
        for key in (piece.key for piece in pieces if piece.key not in self.series):
            if len(self.series) >= MOST_KEYS:
                raise InputError(f"there are over {MOST_KEYS:,} keys; is --key-column the right column?")
            ticks.check_key(key)
            self.series[key] = [(Engine(layout), Trace(key, layout)) for layout in layouts_for(self.settings[key])]

    def take(self, history: History, pieces: Sequence[Piece]) -> list[Outcome]:
        most_points = min(max(_POINTS_IN_ALL // len(self.series), _FEWEST_POINTS), _MOST_POINTS)
        outcomes = []
        for piece in pieces:
            times = NO_TIMES if piece.times is None else piece.times
            for engine, trace in self.series[piece.key]:
                with naming_the_row(history, piece):
                    ticks.check_batch(engine, piece.values, times, None)
                out, codes = engine.run(piece.values, times)
                outcomes.append(
                    Outcome(piece, engine.layout, out, codes, alerts_from(out, engine.layout, piece.key, times))
                )
                trace.add(outcomes[-1], most_points)
        return outcomes


def _tasks(pieces: Sequence[Piece]) -> Iterator[list[Piece]]:
    task, size = [], 0
    for piece in pieces:
        task.append(piece)
        size += len(piece.values)
        if size >= _SMALLEST_TASK:
            yield task
            task, size = [], 0
    yield task


@contextmanager
def _spreading(jobs: int) -> Iterator[Callable[..., Iterable[Any]]]:
    # Threads suffice: the kernels and Arrow let go of the interpreter's lock.
    with ThreadPoolExecutor(jobs) as pool:
        yield pool.map if jobs > 1 else map


def replay_files(
    histories: Sequence[History],
    settings: KeyedSettings,
    paths: tuple[Path, Path],
    parquet: bool,
    jobs: int,
    on_progress: Callable[[float], None],
) -> list[Trace]:
    """Write the estimates and the alerts to `paths`. The output does not depend on `jobs`."""
    layouts = [layout for each in settings.every() for layout in layouts_for(each)]
    zoned = any(history.zoned for history in histories)
    while True:
        run = _Run(settings)
        try:
            with (
                closing(EstimatesFile(paths[0], parquet, layouts, zoned)) as estimates,
                paths[1].open("wb") as alerts,
                _spreading(jobs) as spread,
            ):
                for done, history in enumerate(histories):
                    for pieces in filter(None, history.chunks()):
                        run.admit(pieces)
                        parts = spread(lambda task, run=run, history=history: run.take(history, task), _tasks(pieces))
                        outcomes = [outcome for part in parts for outcome in part]
                        estimates.write(outcomes, spread)
                        alerts.write(_alert_lines(outcomes))
                        on_progress((done + history.progress) / len(histories))
        except OutOfOrder:
            continue
        return [trace for pairs in run.series.values() for _, trace in pairs]


def _alert_lines(outcomes: Sequence[Outcome]) -> bytes:
    alerts = [alert for outcome in outcomes for alert in outcome.alerts]
    alerts.sort(key=lambda alert: alert.tick if alert.time is None else alert.time.value)
    return msgspec.json.Encoder().encode_lines([alert.to_dict() for alert in alerts])
