"""The rows around an incident. A copy is stored with it, since a fast feed's history lasts only minutes."""

import json
import time as wall
from sqlite3 import Connection, Row
from typing import Any

import msgspec
import numpy as np

from monitor.alerting.store.history import HistoryReader, rows_kept
from monitor.alerting.store.series import SeriesTable
from monitor.clock import NO_TIME, SECOND, iso_nanoseconds
from monitor.incidents.blocks import TICK, as_rows

_ROWS_BEFORE, _ROWS_AFTER = 120, 30
_AGAIN_AFTER_SECONDS = 60.0
_MOST_AT_ONCE, _MOST_SECONDS_AT_ONCE = 50, 0.02  # ticks wait meanwhile


class Excerpt(msgspec.Struct):
    """Columns, as the bytes of little-endian arrays."""

    kind: str
    tail: str
    names: list[str]
    times: bytes
    numbers: bytes

    def page(self) -> dict[str, Any]:
        times, numbers = np.frombuffer(self.times, "<i8"), np.frombuffer(self.numbers, "<f8")
        rows = as_rows(self.names, numbers.reshape(len(self.names), -1), times)
        return {"kind": self.kind, "tail": self.tail, "items": rows}


def _from_history(history: HistoryReader, table: SeriesTable, incident: Row, keep: int) -> Excerpt | None:
    alert, series = json.loads(incident["alert"] or "{}"), table.select(incident["key"])
    place = next((place for place, tail in enumerate(series["tail"]) if tail == alert.get("tail", tail)), None)
    if place is None:
        return None
    moment = iso_nanoseconds(alert["time"]) if alert.get("time") else round(incident["opened"] * SECOND)
    names, times, numbers, before = list[str](), [], [], 0
    for stretch in history.stretches(int(series["id"][place]), rows_kept(int(series["rows_written"][place]), keep)):
        shown = [name for name in stretch.names if name in ("tick", "loss") or name.startswith("limit_")]
        if before >= _ROWS_BEFORE or shown != (names or shown):
            break
        is_before = stretch.times <= moment
        if alert and (not alert["time"] or stretch.times[0] == NO_TIME):
            is_before = stretch.numbers[TICK] <= alert["tick"]
        names, before = shown, before + int(is_before.sum())
        times.append(stretch.times)
        numbers.append(stretch.numbers[list(map(stretch.names.index, names))])
    if not before:
        return None
    near = slice(max(before - _ROWS_BEFORE, 0), before + _ROWS_AFTER)
    columns = np.concatenate(times[::-1])[near].astype("<i8"), np.hstack(numbers[::-1])[:, near].astype("<f8")
    return Excerpt(series["kind"][place], series["tail"][place], names, *(each.tobytes() for each in columns))


def best_excerpt(
    sql: Connection, history: HistoryReader, table: SeriesTable, incident: Row, keep: int
) -> Excerpt | None:
    """Of the stored one and what the history still has, the longer."""
    row = sql.execute("SELECT contents FROM excerpts WHERE incident = ?", (incident["id"],)).fetchone()
    stored, fresh = row and msgspec.msgpack.decode(row[0], type=Excerpt), _from_history(history, table, incident, keep)
    usable = list(filter(None, (fresh, stored)))
    is_about_an_earlier_alert = incident["excerpt_due"] == 0
    return max(usable[:1] if is_about_an_earlier_alert else usable, key=lambda each: len(each.times), default=None)


def store_due_excerpts(sql: Connection, now: float, table: SeriesTable, keep: int) -> None:
    """A few at a time: once at the start, and again when there are rows from afterwards."""
    due = "SELECT * FROM incidents WHERE excerpt_due <= ? ORDER BY excerpt_due LIMIT ?"
    incidents = sql.execute(due, (now, _MOST_AT_ONCE)).fetchall()
    if not incidents:
        return
    history, deadline = HistoryReader(sql), wall.monotonic() + _MOST_SECONDS_AT_ONCE
    for incident in incidents:
        if excerpt := best_excerpt(sql, history, table, incident, keep):
            sql.execute(
                "INSERT OR REPLACE INTO excerpts VALUES (?, ?)", (incident["id"], msgspec.msgpack.encode(excerpt))
            )
        again = None if incident["excerpt_due"] else now + _AGAIN_AFTER_SECONDS
        sql.execute("UPDATE incidents SET excerpt_due = ? WHERE id = ?", (again, incident["id"]))
        if wall.monotonic() > deadline:
            return
