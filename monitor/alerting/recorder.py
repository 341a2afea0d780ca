"""Storing estimates and alerts, wherever they came from, and raising the incidents that they call for."""

import dataclasses
import json
import operator
from collections.abc import Iterable
from sqlite3 import Connection
from typing import Any

import msgspec

from monitor.alerting import self_checks
from monitor.alerting.blocks import TICK, Block
from monitor.alerting.headlines import describe_alert, span
from monitor.alerting.incidents import raise_incident, resolve
from monitor.alerting.self_checks import Series
from monitor.clock import NO_TIME, iso_nanoseconds
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds

_FIELDS = [field.name for field in dataclasses.fields(Series)]
_values = operator.attrgetter(*_FIELDS)
_changing_values = operator.attrgetter(*_FIELDS[2:])
_INSERT = f"INSERT INTO series ({', '.join(_FIELDS)}) VALUES ({', '.join('?' * len(_FIELDS))})"
_UPDATE = f"UPDATE series SET {', '.join(f'{name} = ?' for name in _FIELDS[2:])} WHERE id = ?"
_TRIM_EVERY = 256


class Recorder:
    """It mirrors some tables in memory, so a failed transaction calls for a new one."""

    def __init__(self, sql: Connection, settings: ServiceSettings, started: float) -> None:
        self._settings, self._started, self._max_age = settings, started, seconds(settings.max_age)
        self._series = {
            (row["key"], row["tail"]): (row["id"], Series(*row[1:]))
            for row in sql.execute(f"SELECT id, {', '.join(_FIELDS)} FROM series")
        }
        self._layouts = {tuple(json.loads(row["names"])): row["id"] for row in sql.execute("SELECT * FROM layouts")}
        silent = sql.execute("SELECT key FROM incidents WHERE kind = 'silent_feed' AND resolved IS NULL")
        self._silent = {row["key"] for row in silent}

    def add_estimates(self, sql: Connection, now: float, blocks: Iterable[Block]) -> None:
        history, updates, keep = [], [], self._settings.history_ticks
        for block in blocks:
            number, series = self._series.get((block.key, block.tail)) or self._add_series(sql, block)
            tick = int(block.numbers.item(TICK, -1))
            if (tick, block.source) == (series.tick, series.source) and len(block.times) == 1:
                continue  # a worker that has recovered repeats its latest estimate
            self._check(sql, now, series, block)
            if series.received > self._started:  # the service's own downtime is no gap in the feed
                series.longest_gap = max(series.longest_gap, now - series.received)
            series.kind, series.source, series.status = block.kind, block.source, block.status
            series.tick, series.nearness, series.received = tick, block.nearness(), now
            series.arrivals += 1
            before = series.rows_written
            series.rows_written += len(block.times)
            numbers = block.numbers[:, -keep:].tobytes()
            history.append(
                (number, series.rows_written, self._layout(sql, block), block.times[-keep:].tobytes(), numbers)
            )
            updates.append((*_changing_values(series), number))
            if series.rows_written > keep and before // _TRIM_EVERY < series.rows_written // _TRIM_EVERY:
                sql.execute(
                    "DELETE FROM history WHERE series = ? AND last_row <= ?", (number, series.rows_written - keep)
                )
        sql.executemany("INSERT INTO history VALUES (?, ?, ?, ?, ?)", history)
        sql.executemany(_UPDATE, updates)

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
                    alert["level"],
                    severity,
                    incident,
                    now,
                    message,
                ),
            )
            if fresh and (summary := self_checks.frequent_breaches(sql, alert)):
                raise_incident(sql, now, key, "frequent_breaches", summary)

    def notice_silence(self, sql: Connection, now: float) -> None:
        for _, series in self._series.values():
            quiet = now - max(series.received, self._started)
            if series.key not in self._silent and quiet > self_checks.patience(self._settings.silent_after, series):
                self._silent.add(series.key)
                summary = f"No tick for {span(now - series.received)}. Its losses are not being watched."
                raise_incident(sql, now, series.key, "silent_feed", summary)

    def forget(self, sql: Connection, now: float, key: str) -> bool:
        """Drop a key's estimates and end its incidents. Its alerts stay. False if there is no such key."""
        numbers = [self._series.pop((key, tail))[0] for tail in ("lower", "upper") if (key, tail) in self._series]
        for number in numbers:
            sql.execute("DELETE FROM history WHERE series = ?", (number,))
            sql.execute("DELETE FROM series WHERE id = ?", (number,))
        self._silent.discard(key)
        resolve(sql, now, "key = ?", key)
        return bool(numbers)

    def _is_fresh(self, now: float, time: int) -> bool:
        return time == NO_TIME or now - time / 1e9 <= self._max_age

    def _check(self, sql: Connection, now: float, series: Series, block: Block) -> None:
        if block.key in self._silent:
            self._silent.discard(block.key)
            resolve(sql, now, "key = ? AND kind = 'silent_feed'", block.key)
        findings = {"tail_jump": self_checks.tail_jump(series, block)}
        if series.source and block.source not in ("", series.source):
            findings["split_key"] = f"It arrives on both {series.source} and {block.source}, so its window is split."
        for kind, summary in findings.items():
            if summary and self._is_fresh(now, block.times.item(-1)):
                raise_incident(sql, now, block.key, kind, summary)

    def _add_series(self, sql: Connection, block: Block) -> tuple[int, Series]:
        series = Series(block.key, block.tail)
        added = self._series[block.key, block.tail] = sql.execute(_INSERT, _values(series)).lastrowid or 0, series
        return added

    def _layout(self, sql: Connection, block: Block) -> int:
        if block.names not in self._layouts:
            self._layouts[block.names] = sql.execute(
                "INSERT INTO layouts VALUES (NULL, ?)", (json.dumps(block.names),)
            ).lastrowid
        return int(self._layouts[block.names])
