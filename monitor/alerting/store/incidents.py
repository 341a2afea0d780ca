"""Incidents as they are stored and shown, and silences."""

import json
import math
from collections.abc import Iterable, Iterator
from sqlite3 import Connection, Row
from typing import Any

import msgspec

from monitor.clock import iso_text
from monitor.incidents.incident import AlertFields, Incident
from monitor.settings.keyed import covers
from monitor.settings.monitor import SEVERITIES

# These columns are read back into an `Incident` just as they are.
_PLAIN_COLUMNS = ("key", "kind", "severity", "summary", "opened", "latest", "events", "pages", "holds", "first_tick")
_WRITTEN_COLUMNS = (*_PLAIN_COLUMNS, "paged_size", "resolved", "resolution", "alert")
_NAMES = ", ".join(_WRITTEN_COLUMNS)
_PLACEHOLDERS = ", ".join(f":{name}" for name in _WRITTEN_COLUMNS)
_ASSIGNMENTS = ", ".join(f"{name} = :{name}" for name in _WRITTEN_COLUMNS)

_INSERT = f"INSERT INTO incidents ({_NAMES}, routed, excerpt_due) VALUES ({_PLACEHOLDERS}, 0, 0)"
_UPDATE = (
    f"UPDATE incidents SET {_ASSIGNMENTS},"
    # A new page takes back any acknowledgement.
    " acknowledged = iif(pages < :pages, NULL, acknowledged),"
    " acknowledged_by = iif(pages < :pages, NULL, acknowledged_by),"
    # Another alert calls for another excerpt.
    " excerpt_due = iif(alert IS :alert, excerpt_due, 0),"
    # A new page or a resolution has yet to be routed to the receivers.
    " routed = routed AND pages = :pages AND :resolved IS NULL WHERE id = :id"
)
_NOTE_OPENING = "INSERT INTO timeline VALUES (NULL, :id, :opened, 'opened', :severity, NULL, :summary)"
_NOTE_ESCALATION = (
    "INSERT INTO timeline SELECT NULL, id, :latest, 'escalated', :severity, NULL, :summary FROM incidents"
    " WHERE id = :id AND pages < :pages"
)


def open_incidents(sql: Connection) -> Iterator[Incident]:
    for row in sql.execute("SELECT * FROM incidents WHERE resolved IS NULL"):
        yield Incident(
            id=row["id"],
            alert=_alert_in(row),
            is_acknowledged=row["acknowledged"] is not None,
            paged_size=math.nan if row["paged_size"] is None else row["paged_size"],  # SQLite stores NaN as NULL
            **{name: row[name] for name in _PLAIN_COLUMNS},
        )


def store_incidents(sql: Connection, changed: Iterable[Incident]) -> None:
    """Write these incidents, and note each opening or escalation in its timeline. A new incident is given its id."""
    for incident in changed:
        alert = msgspec.json.encode(incident.alert) if incident.alert else None
        fields = vars(incident) | {"alert": alert}
        if incident.id is None:
            incident.id = sql.execute(_INSERT, fields).lastrowid
            sql.execute(_NOTE_OPENING, fields | {"id": incident.id})
        else:
            sql.execute(_NOTE_ESCALATION, fields)  # first, since it compares with the stored count of pages
            sql.execute(_UPDATE, fields)


class Silences:
    """The silences that are in force at one moment. It is false if there are none."""

    def __init__(self, sql: Connection, now: float) -> None:
        self._rows = sql.execute(
            "SELECT pattern, expires FROM silences WHERE starts <= :now AND expires > :now ORDER BY expires DESC",
            {"now": now},
        ).fetchall()

    def __bool__(self) -> bool:
        return bool(self._rows)

    def until(self, key: str) -> float | None:
        """Return when the last of the silences that cover this key expires, or None if none covers it."""
        for row in self._rows:
            if covers(row["pattern"], key):
                expires: float = row["expires"]
                return expires
        return None


def clock_text(seconds: float | None) -> str | None:
    """Write a time on the wall clock in ISO 8601, to the millisecond."""
    if seconds is None:
        return None
    milliseconds = round(seconds * 1000)
    return iso_text(milliseconds * 10**6)


def incident_record(row: Row) -> dict[str, Any]:
    """Return a stored incident as the API and the notifications show it."""
    return {
        "id": row["id"],
        "key": row["key"],
        "kind": row["kind"],
        "summary": row["summary"],
        "events": row["events"],
        "pages": row["pages"],
        "resolution": row["resolution"],
        "acknowledged_by": row["acknowledged_by"],
        "resolved_by": row["resolved_by"],
        "opened": clock_text(row["opened"]),
        "latest": clock_text(row["latest"]),
        "resolved": clock_text(row["resolved"]),
        "acknowledged": clock_text(row["acknowledged"]),
        "severity": SEVERITIES[row["severity"]],
        "alert": _alert_in(row),
    }


def _alert_in(incident: Row) -> AlertFields | None:
    return json.loads(incident["alert"]) if incident["alert"] else None
