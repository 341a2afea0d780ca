"""Each series' past rows of estimates.

A batch is first one row of the table `recent`, however many series it has: writing a row for each would touch a page
of the file for each. Now and then `recent` is folded into `history`, which is by series. A series' rows are numbered
from 1.
"""

import itertools
import json
from collections.abc import Iterator
from sqlite3 import Connection
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.clock import LATEST, NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.incidents.blocks import Block, as_rows
from monitor.incidents.habits import Arrival

# Every reader looks through `recent`, so it stays small.
_MOST_RECENT_ROWS, _MOST_RECENT_BATCHES = 65_536, 256
# A row in `recent` is these two integers, and then its numbers.
_NUMBER, _TIME, _FIRST_NUMBER = range(3)


class HistoryWriter:
    """It mirrors some counts in memory, so a failed transaction calls for a new one."""

    def __init__(self, sql: Connection, keep: int) -> None:
        self._keep = keep
        self._layouts = {tuple(json.loads(row["names"])): row["id"] for row in sql.execute("SELECT * FROM layouts")}
        self._batches, self._rows = sql.execute("SELECT count(*), total(length(series)) / 8 FROM recent").fetchone()

    def add(self, sql: Connection, block: Block, series: Ints, rows_written: Ints, arrival: Arrival) -> None:
        """For each of the block's keys, its series' id and how many rows that has with these."""
        words = np.empty((len(block.times), _FIRST_NUMBER + len(block.names)), "<i8")
        words[:, _NUMBER] = np.repeat(rows_written - block.ends, block.counts) + np.arange(1, len(words) + 1)
        words[:, _TIME], words.view("<f8")[:, _FIRST_NUMBER:] = block.times, block.numbers.T
        owners = np.repeat(series, block.counts).astype("<i8")
        labels = block.tail, block.kind, block.source, block.status_texts, block.statuses.astype("<u4").tobytes()
        changes = msgspec.msgpack.encode((arrival.now, arrival.is_history, *labels))
        sql.execute(
            "INSERT INTO recent VALUES (NULL, ?, ?, ?, ?)", (self._layout(sql, block.names), owners, words, changes)
        )
        self._batches, self._rows = self._batches + 1, self._rows + len(words)

    def unfolded(self, sql: Connection) -> Iterator[tuple[Block, Ints, Arrival]]:
        """The batches in `recent`, oldest first, each with its series' ids in place of their keys."""
        names = {number: names for names, number in self._layouts.items()}
        for batch in sql.execute("SELECT * FROM recent ORDER BY id"):
            now, is_history, tail, kind, source, texts, statuses = msgspec.msgpack.decode(batch["changes"])
            owners = np.frombuffer(batch["series"], "<i8")
            words = np.frombuffer(batch["rows"], "<i8").reshape(len(owners), -1)
            ends = np.flatnonzero(np.diff(owners, append=-1)) + 1
            rows = words.view("<f8")[:, _FIRST_NUMBER:].T.copy(), words[:, _TIME], texts
            places = np.frombuffer(statuses, "<u4").astype(np.int64)
            block = Block(tail, kind, source, names[batch["layout"]], [], ends, *rows, places)
            yield block, owners[ends - 1], Arrival(now, is_history)

    @property
    def is_due_to_fold(self) -> bool:
        return bool(self._batches >= _MOST_RECENT_BATCHES or self._rows >= _MOST_RECENT_ROWS)

    def fold(self, sql: Connection) -> None:
        batches = sql.execute("SELECT layout, series, rows FROM recent ORDER BY id").fetchall()
        blocks: list[tuple[int, int, int, bytes, bytes]] = []
        for layout in {batch["layout"] for batch in batches}:
            own = [batch for batch in batches if batch["layout"] == layout]
            owners, words = (np.frombuffer(b"".join(batch[part] for batch in own), "<i8") for part in (1, 2))
            order = np.argsort(owners, kind="stable")
            owners, words = owners[order], words.reshape(len(owners), -1)[order]
            breaks = np.flatnonzero((np.diff(owners) != 0) | (np.diff(words[:, _NUMBER]) != 1)) + 1
            for start, end in itertools.pairwise([0, *breaks.tolist(), len(owners)]):
                kept = words[max(start, end - self._keep) : end]
                times, numbers = kept[:, _TIME].tobytes(), kept[:, _FIRST_NUMBER:].tobytes("F")
                blocks.append((owners.item(start), kept.item(-1, _NUMBER), layout, times, numbers))
        sql.execute("DELETE FROM recent")
        sql.executemany("INSERT INTO history VALUES (?, ?, ?, ?, ?)", blocks)
        expired = [(series, last - self._keep) for series, last, *_ in blocks if last > self._keep]
        sql.executemany("DELETE FROM history WHERE series = ? AND last_row <= ?", expired)
        self._batches = self._rows = 0

    def _layout(self, sql: Connection, names: tuple[str, ...]) -> int:
        if names not in self._layouts:
            self._layouts[names] = sql.execute("INSERT INTO layouts VALUES (NULL, ?)", (json.dumps(names),)).lastrowid
        return int(self._layouts[names])


class Stretch(NamedTuple):
    first: int  # its first row's number
    names: list[str]
    times: Ints
    numbers: Floats


def rows_kept(written: int, keep: int) -> range:
    return range(max(written - keep, 0) + 1, written + 1)


class HistoryReader:
    """For one transaction."""

    def __init__(self, sql: Connection) -> None:
        self._sql = sql
        self._names = {row["id"]: json.loads(row["names"]) for row in sql.execute("SELECT * FROM layouts")}
        self._batches = sql.execute("SELECT id, layout, series FROM recent ORDER BY id").fetchall()
        self._owners = np.frombuffer(b"".join(batch["series"] for batch in self._batches), "<i8")
        self._starts = np.cumsum([0, *(len(batch["series"]) // 8 for batch in self._batches)])

    def stretches(self, series: int, kept: range) -> Iterator[Stretch]:
        """Those of the rows with these numbers that are still there, newest first."""
        end = kept.stop - 1
        for last_row, layout, times, numbers in itertools.chain(self._recent(series), self._folded(series, end)):
            stop = max(len(times) - (last_row - end), 0)
            if stop > len(times) or end < kept.start:
                return  # the rows between were not kept
            start = max(stop - (end + 1 - kept.start), 0)
            end -= stop - start
            if stop > start:
                yield Stretch(end + 1, self._names[layout], times[start:stop], numbers[:, start:stop])

    def latest_rows(
        self, series: int, kept: range, limit: int, since: int = NO_TIME, until: int = LATEST
    ) -> tuple[list[dict[str, Any]], int | None]:
        """Oldest first; and the number of the row before them, if there may be more."""
        rows: list[dict[str, Any]] = []
        for first, names, times, numbers in self.stretches(series, kept):
            places = np.flatnonzero((times >= since) & (times <= until))[len(rows) - limit :]
            rows[:0] = as_rows(names, numbers[:, places], times[places])
            if len(rows) == limit:
                return rows, before if (before := first + int(places[0]) - 1) in kept else None
            if NO_TIME < times[0] < since:
                break
        return rows, None

    def _recent(self, series: int) -> Iterator[tuple[int, int, Ints, Floats]]:
        """Newest first: each stretch's last row's number, its layout, its times and its numbers."""
        places = np.flatnonzero(self._owners == series)
        batches = np.searchsorted(self._starts, places, "right") - 1
        for number, first, count in zip(
            *np.array(np.unique(batches, True, False, True))[:, ::-1].tolist(), strict=True
        ):
            batch = self._batches[number]
            size = 8 * (_FIRST_NUMBER + len(self._names[batch["layout"]]))
            with self._sql.blobopen("recent", "rows", batch["id"], readonly=True) as blob:
                blob.seek(size * int(places[first] - self._starts[number]))
                words = np.frombuffer(blob.read(size * count), "<i8").reshape(count, -1)
            yield words.item(-1, _NUMBER), batch["layout"], words[:, _TIME], words.view("<f8")[:, _FIRST_NUMBER:].T

    def _folded(self, series: int, end: int) -> Iterator[tuple[int, int, Ints, Floats]]:
        for block in self._sql.execute(
            "SELECT last_row, layout, times, numbers FROM history WHERE series = :series AND last_row <="
            " coalesce((SELECT min(last_row) FROM history WHERE series = :series AND last_row >= :end), :end)"
            " ORDER BY last_row DESC",
            {"series": series, "end": end},
        ):
            times, numbers = np.frombuffer(block["times"], "<i8"), np.frombuffer(block["numbers"], "<f8")
            yield block["last_row"], block["layout"], times, numbers.reshape(-1, len(times))
