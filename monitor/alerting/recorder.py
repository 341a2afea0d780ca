"""Storing estimates and alerts, wherever they came from, and raising the incidents that they call for."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import Any

import msgspec
import numpy as np

from monitor.alerting import self_checks
from monitor.alerting.blocks import TICK, Block
from monitor.alerting.headlines import describe_alert, span
from monitor.alerting.history import HistoryWriter
from monitor.alerting.incidents import raise_incident, resolve
from monitor.alerting.series import SeriesTable, Standing
from monitor.clock import NO_TIME, iso_nanoseconds
from monitor.compiled.arrays import Ints
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds, without_horizon
from monitor.stream.advice import why_no_limit


class Recorder:
    """It mirrors some tables in memory, so a failed transaction calls for a new one."""

    def __init__(self, sql: Connection, settings: ServiceSettings, started: float) -> None:
        self._settings, self._started, self._max_age = settings, started, seconds(settings.max_age)
        self.series, self._history = SeriesTable(sql), HistoryWriter(sql, settings.history_ticks)
        silent = sql.execute("SELECT key FROM incidents WHERE kind = 'silent_feed' AND resolved IS NULL")
        self._silent = {row["key"] for row in silent}

    def add_estimates(self, sql: Connection, now: float, blocks: Iterable[Block]) -> None:
        for block in blocks:
            places = self.series.find(sql, block.tail, block.keys)
            if block.source:
                block, places = self._without_repeats(block, places)
            if not block.keys:
                continue
            series = self.series.standing(places)
            self._check(sql, now, places, series, block)
            # The service's own downtime is no gap in the feed.
            gaps = np.where(series["received"] > self._started, now - series["received"], 0)
            series["longest_gap"], series["received"] = np.maximum(series["longest_gap"], gaps), now
            series["tick"], series["nearness"] = block.numbers[TICK, block.ends - 1], block.nearness()
            series["arrivals"] += 1
            series["rows_written"] += block.counts
            changes = self.series.update(places, series, block)
            self._history.add(sql, block, series["id"], series["rows_written"], changes)
            if self._history.is_due_to_fold:
                self._fold(sql)

    def add_alerts(self, sql: Connection, now: float, alerts: Iterable[dict[str, Any]]) -> None:
        for alert in alerts:
            if sql.execute("SELECT 1 FROM alerts WHERE id = ?", (alert["id"],)).fetchone():
                continue
            key, severity, message = alert["key"], SEVERITIES.index(alert["severity"]), msgspec.json.encode(alert)
            fresh = self._is_fresh(now, iso_nanoseconds(alert["time"]) if alert["time"] else NO_TIME)
            incident = (
                raise_incident(sql, now, key, "breach", describe_alert(alert), severity, message) if fresh else None
            )
            sql.execute(
                "INSERT INTO alerts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    alert["id"],
                    key,
                    alert["tail"],
                    alert["tick"],
                    alert["measure"],
                    alert["level"] or 0,
                    severity,
                    incident,
                    now,
                    message,
                ),
            )
            if fresh and (summary := self_checks.frequent_breaches(sql, alert)):
                raise_incident(sql, now, key, "frequent_breaches", summary)

    def notice_silence(self, sql: Connection, now: float) -> None:
        series = self.series.select()
        columns = (series[name].tolist() for name in ("key", "received", "arrivals", "longest_gap"))
        for key, received, arrivals, longest_gap in zip(*columns, strict=True):
            patience = self_checks.patience(self._settings.silent_after, key, arrivals, longest_gap)
            # A horizon's rows come only as its bars close; the key's own silence tells for it.
            if now - max(received, self._started) > patience and key not in self._silent and not self._is_horizon(key):
                self._silent.add(key)
                summary = f"No tick for {span(now - received)}. Its losses are not being watched."
                raise_incident(sql, now, key, "silent_feed", summary)

    def count_without_limit(self) -> int:
        return sum(why_no_limit(status) is not None for status in self.series.select()["status"].tolist())

    def forget(self, sql: Connection, now: float, key: str) -> bool:
        """Drop a key's estimates and end its incidents. Its alerts stay. False if there is no such key."""
        self._fold(sql)
        found = False
        for name in [key, *(name for name in self.series.names() if name != key and without_horizon(name) == key)]:
            ids = self.series.remove(sql, name)
            sql.executemany("DELETE FROM history WHERE series = ?", zip(ids))
            self._silent.discard(name)
            resolve(sql, now, "key = ?", name)
            found |= bool(ids)
        return found

    def _is_horizon(self, key: str) -> bool:
        base = without_horizon(key)
        return base != key and bool(len(self.series.select(base)["id"]))

    def _fold(self, sql: Connection) -> None:
        self.series.save(sql)
        self._history.fold(sql)

    def _without_repeats(self, block: Block, places: Ints) -> tuple[Block, Ints]:
        """A worker that has recovered repeats its latest estimates."""
        repeated = block.numbers[TICK, block.ends - block.counts] == self.series.standing(places)["tick"]
        block, remaining = block.without_first_rows(repeated & (self.series.sources(places) == block.source))
        return block, places[remaining]

    def _is_fresh(self, now: float, time: int) -> bool:
        return time == NO_TIME or now - time / 1e9 <= self._max_age

    def _check(self, sql: Connection, now: float, places: Ints, series: Standing, block: Block) -> None:
        for key in self._silent.intersection(block.keys) if self._silent else ():
            self._silent.discard(key)
            resolve(sql, now, "key = ? AND kind = 'silent_feed'", key)
        findings = {"tail_jump": self_checks.tail_jumps(series, block)}
        if block.source:
            findings["split_key"] = self_checks.splits(self.series.sources(places), block.source)
        for kind, summaries in findings.items():
            for place, summary in summaries.items():
                if self._is_fresh(now, block.times.item(block.ends[place] - 1)):
                    raise_incident(sql, now, block.keys[place], kind, summary)
