"""Deciding who must hear what. That becomes news, which waits a moment for the outbox."""

from collections.abc import Sequence
from sqlite3 import Connection, Row

import msgspec

from monitor.alerting.delivery.receivers.receiver import Receiver
from monitor.alerting.store.incidents import Silences, incident_record
from monitor.incidents.incident import CRITICAL, next_reminder
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds

_RECHECK_SECONDS = 60.0


def route(sql: Connection, now: float, receivers: Sequence[Receiver], settings: ServiceSettings) -> None:
    """Compare each changed incident with what every receiver has been told of it."""
    silences = Silences(sql, now)
    remind_after = None if settings.remind_after == OFF else seconds(settings.remind_after)
    for row in sql.execute("SELECT * FROM incidents WHERE NOT routed ORDER BY id").fetchall():
        silenced = silences.until(row["key"]) is not None
        over = row["resolved"] is not None
        if silenced and not over:
            continue  # if it outlasts the silence, it is news then
        told = dict(map(tuple, sql.execute("SELECT receiver, pages FROM told WHERE incident = ?", (row["id"],))))
        for receiver in receivers:
            name = receiver.name
            has_new_page = row["pages"] > told.get(name, 0)
            is_news = has_new_page and not silenced and receiver.settings.wants(row["key"], row["severity"])
            if is_news:
                _add_news(sql, now, name, "escalated" if name in told else "opened", row)
                reminds = row["severity"] == CRITICAL and not receiver.tracks_incidents
                _note_told(sql, now, name, row, now + remind_after if reminds and remind_after else None)
            if over and (is_news or name in told) and receiver.hears_of_resolution:
                _add_news(sql, now, name, "resolved", row)
        sql.execute("UPDATE incidents SET routed = 1 WHERE id = ?", (row["id"],))
    _remind(sql, now, {receiver.name for receiver in receivers}, silences, remind_after)


def route_open_incidents_again(sql: Connection) -> None:
    """Have a receiver that is new, or whose settings have changed, hear of what is already open."""
    sql.execute("UPDATE incidents SET routed = 0 WHERE resolved IS NULL")


def _add_news(sql: Connection, now: float, receiver: str, event: str, incident: Row) -> None:
    record = msgspec.json.encode(incident_record(incident))
    sql.execute("INSERT INTO news VALUES (NULL, ?, ?, ?, ?)", (receiver, event, record, now))


def _note_told(sql: Connection, now: float, receiver: str, incident: Row, remind: float | None) -> None:
    sql.execute(
        "INSERT INTO told (incident, receiver, severity, pages, paged, remind) VALUES (?, ?, ?, ?, ?, ?)"
        " ON CONFLICT (incident, receiver) DO UPDATE SET severity = excluded.severity, pages = excluded.pages,"
        " paged = excluded.paged, remind = excluded.remind",
        (incident["id"], receiver, incident["severity"], incident["pages"], now, remind),
    )


def _remind(sql: Connection, now: float, names: set[str], silences: Silences, remind_after: float | None) -> None:
    """Add the reminders that are due, and set when each is next due."""
    for row in sql.execute(
        "SELECT incidents.*, receiver, paged FROM told JOIN incidents ON id = incident WHERE remind <= ?", (now,)
    ).fetchall():
        if row["resolved"] or row["acknowledged"] or row["receiver"] not in names or remind_after is None:
            due = None
        elif silences.until(row["key"]):
            due = now + _RECHECK_SECONDS
        else:
            _add_news(sql, now, row["receiver"], "reminder", row)
            due = next_reminder(now, row["paged"], remind_after)
        sql.execute("UPDATE told SET remind = ? WHERE incident = ? AND receiver = ?", (due, row["id"], row["receiver"]))
