"""Storing estimates and alerts, wherever they came from, and the incidents that the watch makes of them."""

from collections.abc import Iterable, Sequence
from sqlite3 import Connection

import msgspec
import numpy as np

from monitor.alerting.store.history import HistoryWriter
from monitor.alerting.store.incidents import open_incidents, store_incidents
from monitor.alerting.store.series import SeriesTable
from monitor.clock import SECOND, iso_nanoseconds
from monitor.compiled.arrays import Ints
from monitor.incidents.blocks import TICK, Block
from monitor.incidents.habits import Arrival
from monitor.incidents.incident import AlertFields
from monitor.incidents.self_checks import SELF_CHECKS
from monitor.incidents.watch import Watch
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings
from monitor.settings.values import without_horizon
from monitor.words.advice import why_no_limit

_ALERTS_RECALLED = 20_000  # at a start, for the count of recent breaches


class Recorder:
    """It mirrors some tables in memory, so a failed transaction calls for a new one."""

    def __init__(self, sql: Connection, settings: ServiceSettings) -> None:
        self.watch = Watch(settings, open_incidents(sql))
        self.series, self._history = SeriesTable(sql, self.watch.habits), HistoryWriter(sql, settings.history_ticks)
        for block, ids, arrival in self._history.unfolded(sql):
            places = self.series.places_of_ids(ids)
            self.series.update(places, block)
            self.watch.relearn(block, places, arrival)
        self.watch.resume()
        last_opened = "SELECT key, kind, max(opened) FROM incidents WHERE kind IN (?, ?) GROUP BY key, kind"
        self.watch.self_checks.recall(sql.execute(last_opened, SELF_CHECKS))
        latest = sql.execute("SELECT message FROM alerts ORDER BY number DESC LIMIT ?", (_ALERTS_RECALLED,)).fetchall()
        for (message,) in reversed(latest):
            self.watch.frequency.count(msgspec.json.decode(message))

    def take(self, sql: Connection, blocks: Iterable[Block], alerts: Sequence[AlertFields], arrival: Arrival) -> None:
        placed = [pair for block in blocks if (pair := self._add_rows(sql, block, arrival))]
        known = "SELECT 1 FROM alerts WHERE id = ?"
        new = list({each["id"]: each for each in alerts if not sql.execute(known, (each["id"],)).fetchone()}.values())
        homes = self.watch.take(placed, new, arrival)
        self.store_incidents(sql)
        sql.executemany(
            "INSERT INTO alerts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                (
                    *(alert["id"], alert["key"], alert["tail"], alert["tick"], alert["measure"], alert["level"] or 0),
                    *(SEVERITIES.index(alert["severity"]), home and home.id, arrival.now, msgspec.json.encode(alert)),
                    iso_nanoseconds(alert["time"]) / SECOND if alert["time"] else arrival.now,
                )
                for alert, home in zip(new, homes, strict=True)
            ),
        )
        if self._history.is_due_to_fold:
            self._fold(sql)

    def store_incidents(self, sql: Connection) -> None:
        store_incidents(sql, self.watch.incidents.take_changes())

    def count_without_limit(self) -> int:
        statuses = self.series.columns["status"][self.watch.habits.places_of()]
        return sum(why_no_limit(status) is not None for status in statuses.tolist())

    def forget(self, sql: Connection, now: float, key: str) -> bool:
        """Drop a key's estimates and end its incidents. Its alerts stay. False if there is no such key."""
        self._fold(sql)
        found = False
        for name in {key, *(name for name in self.watch.habits.keys if without_horizon(name) == key)}:
            ids = self.series.select(name)["id"].tolist()
            sql.execute("DELETE FROM series WHERE key = ?", (name,))
            sql.execute("DELETE FROM books WHERE name = ?", (name,))
            sql.executemany("DELETE FROM history WHERE series = ?", zip(ids))
            self.watch.forget(now, name)
            found |= bool(ids)
        self.store_incidents(sql)
        return found

    def _add_rows(self, sql: Connection, block: Block, arrival: Arrival) -> tuple[Block, Ints] | None:
        places = self.series.find(sql, block)
        if block.source:
            block, places = self._without_repeats(block, places)
            self._notice_splits(block, places, arrival)
        if not block.keys:
            return None
        self.series.update(places, block)
        columns = self.series.columns
        self._history.add(sql, block, columns["id"][places], columns["rows_written"][places], arrival)
        return block, places

    def _fold(self, sql: Connection) -> None:
        self.series.save(sql)
        self._history.fold(sql)

    def _without_repeats(self, block: Block, places: Ints) -> tuple[Block, Ints]:
        """A worker that has recovered repeats its latest estimates."""
        columns = self.series.columns
        repeated = block.numbers[TICK, block.ends - block.counts] == columns["tick"][places]
        block, remaining = block.without_first_rows(repeated & (columns["source"][places] == block.source))
        return block, places[remaining]

    def _notice_splits(self, block: Block, places: Ints, arrival: Arrival) -> None:
        sources = self.series.columns["source"][places]
        for i in np.flatnonzero((sources != "") & (sources != block.source)).tolist():
            if self.watch.is_live(block.times.item(block.ends[i] - 1), arrival):
                summary = (
                    f"It came on {sources[i]}, and now on {block.source}. Each partition has a window of its own, "
                    "and a new one has no limit until it has warmed up."
                )
                self.watch.incidents.report(arrival.now, block.keys[i], "split_key", summary)
