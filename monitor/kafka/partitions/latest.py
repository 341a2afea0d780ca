"""Each key's latest estimates, which wait to be sent."""

import itertools
import time as wall
from collections.abc import Iterable, Iterator

import numpy as np

from monitor.engine.batch.rows import Rows
from monitor.engine.definitions.columns import UNDONE

# Sending an estimate costs as much as taking dozens of ticks. A worker that is behind sends one for so many ticks.
_TICKS_AN_ESTIMATE = 200


class LatestEstimates:
    def __init__(self, interval: float) -> None:
        self._interval, self._due, self._ticks = interval, 0.0, 0
        self._waiting: dict[str, tuple[Rows, int, int]] = {}  # the key that has waited longest first

    def note(self, rows: Rows) -> None:
        ordered, ends = rows.with_a_loss().by_stream()
        last = ordered[ends - 1]  # a copy, so that the batch is not kept
        keys, starts = np.unique(last.keys, return_index=True)
        spans = zip(itertools.repeat(last), starts.tolist(), [*starts[1:].tolist(), len(last)])
        self._waiting.update(zip(map(last.names.__getitem__, keys.tolist()), spans, strict=False))
        self._ticks += len(rows)

    def due(self, urgent: Iterable[str], lag: int, stopping: bool) -> Iterator[tuple[Rows, int]]:
        """The rows to send now. `lag` is about how many ticks wait to be read."""
        names = [name for name in urgent if name in self._waiting]
        if stopping or wall.monotonic() >= self._due:
            # With more ticks waiting than keys, most estimates are out of date already, and alerts come first.
            is_behind = lag > len(self._waiting) and not stopping
            names += itertools.islice(self._waiting, 1 + self._ticks // _TICKS_AN_ESTIMATE if is_behind else None)
            self._due, self._ticks = wall.monotonic() + self._interval, 0
        for name in dict.fromkeys(names):
            rows, start, end = self._waiting.pop(name)
            # One that undid a bad print has been sent already.
            yield from ((rows, row) for row in range(start, end) if rows.codes.item(row, 0) != UNDONE)
