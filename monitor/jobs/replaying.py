"""Running history files through monitors, a chunk at a time.

The engine and Arrow's CSV writer both let go of the GIL, so threads are enough to use every core.
"""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import shared_columns
from monitor.engine.keys import MOST_KEYS, Keys
from monitor.files.history import History, OutOfOrder, Piece
from monitor.files.inputs import checked_ticks
from monitor.incidents.habits import compile_signs
from monitor.incidents.incident import AlertFields
from monitor.interface.alerts import alert_fields_in
from monitor.jobs.estimates_file import EstimatesFile
from monitor.jobs.rehearsal import Paging, Rehearsal
from monitor.jobs.trace import Trace
from monitor.settings.config import Config

_POINTS_IN_ALL = 500_000
_MOST_POINTS = 10_000
_FEWEST_POINTS = 200
_TOO_MANY_KEYS = f"there are over {MOST_KEYS:,} keys; is --key-column the right column?"


class _Replayer:
    def __init__(self, config: Config, estimates: EstimatesFile, alerts: IO[bytes], jobs: int) -> None:
        self._keys = Keys(config.monitors.__getitem__, MOST_KEYS, _TOO_MANY_KEYS)
        self._estimates = estimates
        self._alerts = alerts
        self._threads = ThreadPoolExecutor(jobs) if jobs > 1 else None
        self._encoding: deque[Future[Any]] = deque()
        self.rehearsal = Rehearsal(config.service)
        self.traces: dict[tuple[str, str], Trace] = {}

    def close(self) -> None:
        if self._threads:
            self._threads.shutdown(cancel_futures=True)

    def take(self, history: History, pieces: Sequence[Piece]) -> None:
        """Run one chunk of a file, and write and trace what comes of it."""
        ticks = checked_ticks(self._keys, history, pieces)
        compile_signs()  # here, since on a first run another process is still compiling the loop
        rows, ends = self._keys.run(ticks, threads=self._threads).by_stream()
        # The output is in the order of the times, or else of the lines, and then of the streams.
        moments = np.concatenate([piece.lines if piece.times is None else piece.times for piece in pieces])
        shown = rows.with_a_loss()
        earlier = len(self._encoding)
        for encode in self._estimates.encoders(shown, np.argsort(moments[shown.positions], kind="stable")):
            if self._threads:
                self._encoding.append(self._threads.submit(encode))
            else:
                self._estimates.write(encode())
        self.write_encoded(earlier)  # while the threads encode this chunk

        # The row of each alert.
        fired = np.repeat(np.arange(len(rows)), rows.numbers[columns.ALERTS].astype(int))
        alerts = alert_fields_in(rows)
        for place in np.argsort(moments[rows.positions[fired]], kind="stable").tolist():
            self._alerts.write(msgspec.json.encode(alerts[place]) + b"\n")
        self.rehearsal.take(shown, alerts)
        row_spans = itertools.pairwise([0, *ends.tolist()])
        alert_spans = itertools.pairwise([0, *np.searchsorted(fired, ends).tolist()])
        for own_rows, own_alerts in zip(row_spans, alert_spans, strict=True):
            self._trace(rows[slice(*own_rows)], alerts[slice(*own_alerts)])

    def write_encoded(self, count: int | None = None) -> None:
        """Write the first `count` of the parts that threads are encoding, or all of them."""
        for _ in range(len(self._encoding) if count is None else count):
            self._estimates.write(self._encoding.popleft().result())

    def _trace(self, rows: Rows, alerts: list[AlertFields]) -> None:
        key = rows.key(0)
        plan = rows.plan(0)
        if (key, plan.tail) not in self.traces:
            self.traces[key, plan.tail] = Trace(key, plan)
        points = min(max(_POINTS_IN_ALL // len(self._keys), _FEWEST_POINTS), _MOST_POINTS)
        self.traces[key, plan.tail].add(rows, alerts, points)


def replay_files(
    histories: Sequence[History],
    config: Config,
    paths: Sequence[Path],
    parquet: bool,
    jobs: int,
    on_progress: Callable[[float], None],
) -> tuple[list[Trace], Paging]:
    """Write the estimates, the alerts, the incidents and the episodes to `paths`.

    The output does not depend on `jobs`.
    """
    zoned = any(history.zoned for history in histories)
    estimates_path, alerts_path, incidents_path, episodes_path = paths
    names = ["tick", *shared_columns(config.monitors)]
    # A file that proves to be out of order is read again, sorted, and so all the output starts afresh.
    while True:
        with (
            suppress(OutOfOrder),
            closing(EstimatesFile(estimates_path, parquet, names, zoned)) as estimates,
            alerts_path.open("wb") as alerts,
            closing(_Replayer(config, estimates, alerts, jobs)) as replayer,
        ):
            for done, history in enumerate(histories):
                for pieces in filter(None, history.chunks()):
                    replayer.take(history, pieces)
                    on_progress((done + history.progress) / len(histories))
            replayer.write_encoded()
            paging = replayer.rehearsal.finish()
            paging.write(incidents_path, episodes_path)
            return list(replayer.traces.values()), paging
