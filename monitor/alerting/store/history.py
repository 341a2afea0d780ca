"""Each series' past rows of estimates.

A batch is first one row of the table `recent`, however many series it has: writing a row for each would touch a page
of the file for each. Now and then `recent` is folded into `history`, which is by series. A series' rows are numbered
from 1. A layout is a list of columns' names, stored once and known by its id.
"""

import itertools
import json
from collections.abc import Iterator
from sqlite3 import Connection, Row
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.clock import LATEST, NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.incidents.blocks import Block, as_rows
from monitor.incidents.habits import Arrival

# Every reader looks through `recent`, so it stays small.
_MOST_RECENT_ROWS = 65_536
_MOST_RECENT_BATCHES = 256

# In `recent`, a row of estimates is a run of little-endian words: two integers, and then its estimates as floats.
_WORD_BYTES = 8
_ROW_NUMBER = 0
_TIME = 1
_FIRST_FLOAT = 2


class _BatchDetails(NamedTuple):
    """What the column `changes` of `recent` holds: all else that is needed to go through a batch again."""

    received: float
    is_history: bool
    tail: str
    kind: str
    source: str
    status_texts: list[str]
    statuses: bytes  # each row's place among those texts, in four bytes


class _Run(NamedTuple):
    """Consecutive rows of one series, as they are stored."""

    last_row: int
    layout: int
    times: Ints
    numbers: Floats


class Stretch(NamedTuple):
    """Consecutive rows of one series that have the same columns."""

    first_row: int
    names: list[str]
    times: Ints
    numbers: Floats  # an array for each name


def rows_kept(written: int, keep: int) -> range:
    """Return the numbers of the last `keep` rows of a series that has had `written` rows."""
    return range(max(written - keep, 0) + 1, written + 1)


def _floats_in(words: Ints) -> Floats:
    """View the estimates in these rows of words, as an array for each name."""
    return words.view("<f8")[:, _FIRST_FLOAT:].T


class HistoryWriter:
    """Adds batches to `recent`, and folds them into `history`, where each series keeps its last `keep` rows.

    It mirrors some counts in memory, so a failed transaction calls for a new one.
    """

    def __init__(self, sql: Connection, keep: int) -> None:
        self._keep = keep
        self._layouts = {tuple(json.loads(row["names"])): row["id"] for row in sql.execute("SELECT * FROM layouts")}
        batches, id_bytes = sql.execute("SELECT count(*), total(length(series)) FROM recent").fetchone()
        self._recent_batches = batches
        self._recent_rows = id_bytes / _WORD_BYTES

    def add(self, sql: Connection, block: Block, series: Ints, rows_written: Ints, arrival: Arrival) -> None:
        """Store a block in `recent`.

        For each of the block's keys, `series` has the id of its series, and `rows_written` how many rows that has
        had, counting these.
        """
        count = len(block.times)
        words = np.empty((count, _FIRST_FLOAT + len(block.names)), "<i8")
        # Each key's rows are numbered on from its earlier ones, so that its last gets `rows_written`.
        words[:, _ROW_NUMBER] = np.repeat(rows_written - block.ends, block.counts) + np.arange(1, count + 1)
        words[:, _TIME] = block.times
        _floats_in(words)[:] = block.numbers
        series_ids = np.repeat(series, block.counts).astype("<i8")
        details = _BatchDetails(
            received=arrival.now,
            is_history=arrival.is_history,
            tail=block.tail,
            kind=block.kind,
            source=block.source,
            status_texts=block.status_texts,
            statuses=block.statuses.astype("<u4").tobytes(),
        )
        sql.execute(
            "INSERT INTO recent VALUES (NULL, ?, ?, ?, ?)",
            (self._layout_id(sql, block.names), series_ids, words, msgspec.msgpack.encode(details)),
        )
        self._recent_batches += 1
        self._recent_rows += count

    def unfolded(self, sql: Connection) -> Iterator[tuple[Block, Ints, Arrival]]:
        """Yield the batches in `recent`, oldest first. A block has no keys, and comes with its series' ids instead."""
        names_by_layout = {layout: names for names, layout in self._layouts.items()}
        for batch in sql.execute("SELECT * FROM recent ORDER BY id"):
            details = _BatchDetails(*msgspec.msgpack.decode(batch["changes"]))
            series_ids = np.frombuffer(batch["series"], "<i8")
            words = np.frombuffer(batch["rows"], "<i8").reshape(len(series_ids), -1)
            last_places = np.flatnonzero(np.diff(series_ids, append=-1))  # of each series' rows
            block = Block(
                tail=details.tail,
                kind=details.kind,
                source=details.source,
                names=names_by_layout[batch["layout"]],
                keys=[],
                ends=last_places + 1,
                numbers=_floats_in(words).copy(),
                times=words[:, _TIME],
                status_texts=details.status_texts,
                statuses=np.frombuffer(details.statuses, "<u4").astype(np.int64),
            )
            yield block, series_ids[last_places], Arrival(details.received, details.is_history)

    @property
    def is_due_to_fold(self) -> bool:
        return bool(self._recent_batches >= _MOST_RECENT_BATCHES or self._recent_rows >= _MOST_RECENT_ROWS)

    def fold(self, sql: Connection) -> None:
        """Move all of `recent` into `history`, and delete the runs there that have grown too old."""
        batches = sql.execute("SELECT layout, series, rows FROM recent ORDER BY id").fetchall()
        runs = []
        expired = []
        for layout in {batch["layout"] for batch in batches}:
            series_ids, words = _rows_by_series([batch for batch in batches if batch["layout"] == layout])
            for start, end in itertools.pairwise(_edges_of_runs(series_ids, words)):
                kept = words[max(start, end - self._keep) : end]
                series = series_ids.item(start)
                last_row = kept.item(-1, _ROW_NUMBER)
                times = kept[:, _TIME].tobytes()
                numbers = kept[:, _FIRST_FLOAT:].tobytes(order="F")
                runs.append((series, last_row, layout, times, numbers))
                if last_row > self._keep:
                    expired.append((series, last_row - self._keep))
        sql.execute("DELETE FROM recent")
        sql.executemany("INSERT INTO history VALUES (?, ?, ?, ?, ?)", runs)
        sql.executemany("DELETE FROM history WHERE series = ? AND last_row <= ?", expired)
        self._recent_batches = 0
        self._recent_rows = 0

    def _layout_id(self, sql: Connection, names: tuple[str, ...]) -> int:
        """Return the id of this list of columns' names, storing it if it is new."""
        if names not in self._layouts:
            self._layouts[names] = sql.execute("INSERT INTO layouts VALUES (NULL, ?)", (json.dumps(names),)).lastrowid
        return int(self._layouts[names])


def _rows_by_series(batches: list[Row]) -> tuple[Ints, Ints]:
    """Join batches of one layout, and sort their rows by series. Return each row's series' id, and its words."""
    series_ids = np.frombuffer(b"".join(batch["series"] for batch in batches), "<i8")
    words = np.frombuffer(b"".join(batch["rows"] for batch in batches), "<i8").reshape(len(series_ids), -1)
    order = np.argsort(series_ids, kind="stable")
    return series_ids[order], words[order]


def _edges_of_runs(series_ids: Ints, words: Ints) -> list[int]:
    """Return where each run of one series' consecutive rows starts, and then where the last run ends."""
    series_changes = np.diff(series_ids) != 0
    number_jumps = np.diff(words[:, _ROW_NUMBER]) != 1
    later_starts = np.flatnonzero(series_changes | number_jumps) + 1
    return [0, *later_starts.tolist(), len(series_ids)]


class HistoryReader:
    """Reads a series' rows from `recent` and `history` alike. It is good for one transaction."""

    def __init__(self, sql: Connection) -> None:
        self._sql = sql
        self._names_by_layout = {row["id"]: json.loads(row["names"]) for row in sql.execute("SELECT * FROM layouts")}
        self._batches = sql.execute("SELECT id, layout, series FROM recent ORDER BY id").fetchall()
        # The series of every row in `recent`, and where each batch starts among those rows.
        self._series_ids = np.frombuffer(b"".join(batch["series"] for batch in self._batches), "<i8")
        batch_lengths = [len(batch["series"]) // _WORD_BYTES for batch in self._batches]
        self._batch_starts = np.cumsum([0, *batch_lengths])

    def stretches(self, series: int, kept: range) -> Iterator[Stretch]:
        """Yield the series' rows whose numbers are in `kept`, newest stretch first, as far back as they are stored."""
        newest_wanted = kept.stop - 1
        for run in itertools.chain(self._recent_runs(series), self._folded_runs(series, newest_wanted)):
            if newest_wanted < kept.start:
                return
            if run.last_row < newest_wanted:
                return  # the rows between were not kept
            first_in_run = run.last_row - len(run.times) + 1
            if first_in_run > newest_wanted:
                continue
            first_row = max(first_in_run, kept.start)
            wanted = slice(first_row - first_in_run, newest_wanted - first_in_run + 1)
            yield Stretch(first_row, self._names_by_layout[run.layout], run.times[wanted], run.numbers[:, wanted])
            newest_wanted = first_row - 1

    def latest_rows(
        self, series: int, kept: range, limit: int, since: int = NO_TIME, until: int = LATEST
    ) -> tuple[list[dict[str, Any]], int | None]:
        """Return the last `limit` of the rows in `kept` whose times are in the range, oldest first.

        With them comes the number of the row before them, or None if there can be no more.
        """
        rows: list[dict[str, Any]] = []
        for first_row, names, times, numbers in self.stretches(series, kept):
            still_wanted = limit - len(rows)
            places = np.flatnonzero((times >= since) & (times <= until))[-still_wanted:]
            rows = as_rows(names, numbers[:, places], times[places]) + rows
            if len(rows) == limit:
                row_before = first_row + int(places[0]) - 1
                return rows, (row_before if row_before in kept else None)
            if NO_TIME < times[0] < since:
                break
        return rows, None

    def _recent_runs(self, series: int) -> Iterator[_Run]:
        """Yield the series' rows from each batch in `recent`, newest first. Only its part of a batch is read."""
        places = np.flatnonzero(self._series_ids == series)
        batch_of_each_row = np.searchsorted(self._batch_starts, places, "right") - 1
        batch_numbers, firsts, counts = np.unique(batch_of_each_row, return_index=True, return_counts=True)
        parts = list(zip(batch_numbers.tolist(), firsts.tolist(), counts.tolist(), strict=True))
        for batch_number, first, count in reversed(parts):
            batch = self._batches[batch_number]
            row_bytes = _WORD_BYTES * (_FIRST_FLOAT + len(self._names_by_layout[batch["layout"]]))
            place_in_batch = int(places[first] - self._batch_starts[batch_number])
            with self._sql.blobopen("recent", "rows", batch["id"], readonly=True) as blob:
                blob.seek(row_bytes * place_in_batch)
                words = np.frombuffer(blob.read(row_bytes * count), "<i8").reshape(count, -1)
            yield _Run(words.item(-1, _ROW_NUMBER), batch["layout"], words[:, _TIME], _floats_in(words))

    def _folded_runs(self, series: int, newest_wanted: int) -> Iterator[_Run]:
        """Yield the series' runs in `history`, going back from the one that holds the row `newest_wanted`."""
        rows = self._sql.execute(
            "SELECT last_row, layout, times, numbers FROM history WHERE series = :series AND last_row <="
            " coalesce((SELECT min(last_row) FROM history WHERE series = :series AND last_row >= :end), :end)"
            " ORDER BY last_row DESC",
            {"series": series, "end": newest_wanted},
        )
        for row in rows:
            times = np.frombuffer(row["times"], "<i8")
            numbers = np.frombuffer(row["numbers"], "<f8").reshape(-1, len(times))
            yield _Run(row["last_row"], row["layout"], times, numbers)
