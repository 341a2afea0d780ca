"""The rows around an incident. A copy is stored with it, since a fast feed's history lasts only minutes."""

import json
import time as wall
from sqlite3 import Connection, Row
from typing import Any

import msgspec
import numpy as np

from monitor.alerting.store.history import HistoryReader, Stretch, rows_kept
from monitor.alerting.store.series import SeriesTable, place_of_tail
from monitor.clock import NO_TIME, SECOND, iso_nanoseconds
from monitor.compiled.arrays import Flags
from monitor.incidents.blocks import TICK, as_rows
from monitor.incidents.incident import AlertFields

_ROWS_BEFORE = 120
_ROWS_AFTER = 30
_AGAIN_AFTER_SECONDS = 60.0
# Ticks wait while excerpts are stored, so each round is short.
_MOST_AT_ONCE = 50
_MOST_SECONDS_AT_ONCE = 0.02
# An incident's `excerpt_due` is this when it opens, and again whenever it comes to be about another alert.
_DUE_AT_ONCE = 0


class Excerpt(msgspec.Struct):
    """The losses and limits around an incident. `times` and `numbers` are the bytes of little-endian arrays."""

    kind: str
    tail: str
    names: list[str]
    times: bytes
    numbers: bytes  # one named column after another

    def page(self) -> dict[str, Any]:
        """Return it as the API shows it."""
        times = np.frombuffer(self.times, "<i8")
        numbers = np.frombuffer(self.numbers, "<f8").reshape(len(self.names), -1)
        return {"kind": self.kind, "tail": self.tail, "items": as_rows(self.names, numbers, times)}


def store_due_excerpts(sql: Connection, now: float, table: SeriesTable, keep: int) -> None:
    """Store a few of the excerpts that are due. Each is stored at once, and again when there are later rows."""
    query = "SELECT * FROM incidents WHERE excerpt_due <= ? ORDER BY excerpt_due LIMIT ?"
    incidents = sql.execute(query, (now, _MOST_AT_ONCE)).fetchall()
    if not incidents:
        return
    history = HistoryReader(sql)
    deadline = wall.monotonic() + _MOST_SECONDS_AT_ONCE
    for incident in incidents:
        if excerpt := best_excerpt(sql, history, table, incident, keep):
            contents = msgspec.msgpack.encode(excerpt)
            sql.execute("INSERT OR REPLACE INTO excerpts VALUES (?, ?)", (incident["id"], contents))
        is_first_time = incident["excerpt_due"] == _DUE_AT_ONCE
        next_due = now + _AGAIN_AFTER_SECONDS if is_first_time else None
        sql.execute("UPDATE incidents SET excerpt_due = ? WHERE id = ?", (next_due, incident["id"]))
        if wall.monotonic() > deadline:
            return


def best_excerpt(
    sql: Connection, history: HistoryReader, table: SeriesTable, incident: Row, keep: int
) -> Excerpt | None:
    """Return the longer of the incident's stored excerpt and the one that the history can still give."""
    stored = _stored_excerpt(sql, incident)
    fresh = _excerpt_from_history(history, table, incident, keep)
    if fresh is None:
        return stored
    is_stored_for_an_earlier_alert = incident["excerpt_due"] == _DUE_AT_ONCE
    if stored is None or is_stored_for_an_earlier_alert:
        return fresh
    return stored if len(stored.times) > len(fresh.times) else fresh


def _stored_excerpt(sql: Connection, incident: Row) -> Excerpt | None:
    row = sql.execute("SELECT contents FROM excerpts WHERE incident = ?", (incident["id"],)).fetchone()
    return None if row is None else msgspec.msgpack.decode(row["contents"], type=Excerpt)


def _excerpt_from_history(history: HistoryReader, table: SeriesTable, incident: Row, keep: int) -> Excerpt | None:
    """Cut the rows around the incident out of its series' history. Return None if none are left from up to then."""
    alert = json.loads(incident["alert"] or "{}")
    fall = json.loads(incident["fall"] or "{}")
    series = table.select(incident["key"])
    place = place_of_tail(series, alert.get("tail") or fall.get("tail"))
    if place is None:
        return None
    moment = round(incident["moment" if fall else "opened"] * SECOND)
    if alert.get("time"):
        moment = iso_nanoseconds(alert["time"])
    kept = rows_kept(int(series["rows_written"][place]), keep)

    # Go back from the newest row, until enough rows come before the incident or the columns change.
    names: list[str] = []
    time_pieces = []
    number_pieces = []
    rows_before = 0
    for stretch in history.stretches(int(series["id"][place]), kept):
        charted = [name for name in stretch.names if name in ("tick", "loss") or name.startswith("limit_")]
        if rows_before >= _ROWS_BEFORE or (names and charted != names):
            break
        names = charted
        rows_before += int(_is_up_to_incident(stretch, alert, moment).sum())
        time_pieces.append(stretch.times)
        number_pieces.append(stretch.numbers[[stretch.names.index(name) for name in names]])
    if not rows_before:
        return None

    near = slice(max(rows_before - _ROWS_BEFORE, 0), rows_before + _ROWS_AFTER)
    times = np.concatenate(time_pieces[::-1])[near].astype("<i8")
    numbers = np.hstack(number_pieces[::-1])[:, near].astype("<f8")
    return Excerpt(series["kind"][place], series["tail"][place], names, times.tobytes(), numbers.tobytes())


def _is_up_to_incident(stretch: Stretch, alert: AlertFields, moment: int) -> Flags:
    """Mark the rows that are no later than the incident: by their times, or by their ticks where times are lacking."""
    if alert and (not alert["time"] or stretch.times[0] == NO_TIME):
        return np.asarray(stretch.numbers[TICK] <= alert["tick"])
    return stretch.times <= moment
