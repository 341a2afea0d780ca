"""Each key's latest estimates, which wait to be sent."""

import itertools
import time as wall
from collections.abc import Iterable, Iterator

import numpy as np

from monitor.engine.batch.rows import Rows
from monitor.engine.definitions.columns import FALL_RARITY, UNDONE

# Sending an estimate costs as much as taking dozens of ticks. A worker that is behind sends one for so many ticks.
_TICKS_AN_ESTIMATE = 200
_MOST_PORTIONS = 100  # of one round of estimates
_SMALLEST_PORTION = 16
_NOTE = 0  # the place of the tick's note among a row's codes


def rows_with_news(rows: Rows) -> list[int]:
    """Return the rows that undo a bad print or deepen a rare fall.

    They cannot wait, or a later estimate would take their place.
    """
    (rarities,) = rows.columns(["fall_once_in_seconds"]).values()
    found: list[int] = np.flatnonzero((rows.codes[:, _NOTE] == UNDONE) | (rarities > 0)).tolist()
    return found


def _has_news(rows: Rows, row: int) -> bool:
    """Tell of one row what `rows_with_news` does of all."""
    deepens_a_fall = rows.plan(row).watches_surges and rows.numbers.item(FALL_RARITY, row) > 0
    return deepens_a_fall or rows.codes.item(row, _NOTE) == UNDONE


class LatestEstimates:
    """Keeps the last row of each of a key's streams, and lets them go once in `interval` seconds."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._due_at = 0.0
        self._round = 0  # how many keys were to send when the estimates last fell due
        self._owed = 0  # how many of those have yet to
        self._ticks_since_sent = 0
        # By key, some rows, and where the key's own start and end among them. The key that has waited longest is first.
        self._waiting: dict[str, tuple[Rows, int, int]] = {}

    def note(self, rows: Rows) -> None:
        """Keep the last rows of each key in a batch, in place of any that were waiting."""
        by_stream, stream_ends = rows.with_a_loss().by_stream()
        last_rows = by_stream[stream_ends - 1]  # a copy, so that the batch is not kept
        keys, first_rows = np.unique(last_rows.keys, return_index=True)
        starts = first_rows.tolist()
        ends = [*starts[1:], len(last_rows)]
        # `map` and `zip` take no Python step for each key, of which a batch may have very many.
        names = map(last_rows.names.__getitem__, keys.tolist())
        spans = zip(itertools.repeat(last_rows), starts, ends)
        self._waiting.update(zip(names, spans, strict=False))
        self._ticks_since_sent += len(rows)

    def due(self, urgent: Iterable[str], new_ticks: int, lag: int, stopping: bool) -> Iterator[tuple[Rows, int]]:
        """Yield the rows to send now, and forget them.

        Those of the `urgent` keys go whatever the time. `new_ticks` have come since the last call, and about `lag`
        more wait to be read.
        """
        names = [name for name in urgent if name in self._waiting]
        names += itertools.islice(self._waiting, len(self._waiting) if stopping else self._portion(new_ticks, lag))
        for name in dict.fromkeys(names):  # each once, in order
            rows, start, end = self._waiting.pop(name)
            for row in range(start, end):
                if not _has_news(rows, row):  # one that has was sent already
                    yield rows, row

    def _portion(self, new_ticks: int, lag: int) -> int:
        """Return how many keys send their estimates now. A round goes in portions, or alerts would wait for it."""
        now = wall.monotonic()
        if now >= self._due_at:
            self._round = self._quota(lag)
            self._owed = self._round
            self._due_at = now + self._interval
            self._ticks_since_sent = 0
        # One for each new tick keeps up with any feed, and the rest ends a round when the feed pauses.
        portion = min(new_ticks + max(self._round // _MOST_PORTIONS, _SMALLEST_PORTION), self._owed)
        self._owed -= portion
        return portion

    def _quota(self, lag: int) -> int:
        """Return how many keys may send their estimates in this round."""
        # With more ticks waiting than keys, most estimates are out of date already, and alerts come first.
        is_behind = lag > len(self._waiting)
        if is_behind:
            return 1 + self._ticks_since_sent // _TICKS_AN_ESTIMATE
        return len(self._waiting)
