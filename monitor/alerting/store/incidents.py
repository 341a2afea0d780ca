"""Incidents as they are stored and shown."""

import json
import math
from collections.abc import Iterable
from sqlite3 import Connection, Row
from typing import Any

import msgspec

from monitor.clock import iso_text
from monitor.incidents.incident import AlertFields, Fall, Incident
from monitor.settings.monitor import SEVERITIES

# These columns are read back into an `Incident` just as they are.
_PLAIN_COLUMNS = (
    *("key", "kind", "severity", "summary", "opened", "latest", "events", "pages", "holds", "first_tick"),
    *("resolved", "resolution", "weight", "began", "moment", "width", "may_be_closed"),
    *("paged", "renewed", "known_pages", "known_severity"),
)
_WRITTEN_COLUMNS = (*_PLAIN_COLUMNS, "paged_size", "alert", "fall")
_NAMES = ", ".join(_WRITTEN_COLUMNS)
_PLACEHOLDERS = ", ".join(f":{name}" for name in _WRITTEN_COLUMNS)
_ASSIGNMENTS = ", ".join(f"{name} = :{name}" for name in _WRITTEN_COLUMNS)

_INSERT = f"INSERT INTO incidents ({_NAMES}, routed, excerpt_due) VALUES ({_PLACEHOLDERS}, 0, 0)"
_UPDATE = (
    f"UPDATE incidents SET {_ASSIGNMENTS}, routed = 0,"
    # A new page takes back any acknowledgement.
    " acknowledged = iif(pages < :pages, NULL, acknowledged),"
    " acknowledged_by = iif(pages < :pages, NULL, acknowledged_by),"
    # Another loss calls for another excerpt.
    " excerpt_due = iif(alert IS :alert AND fall IS :fall, excerpt_due, 0) WHERE id = :id"
)
_NOTE_OPENING = "INSERT INTO timeline VALUES (NULL, :id, :opened, 'opened', :severity, NULL, :summary)"
_NOTE_ESCALATION = (
    "INSERT INTO timeline SELECT NULL, id, :latest, 'escalated', :severity, NULL, :summary FROM incidents"
    " WHERE id = :id AND (pages < :pages OR severity < :severity)"
)


def stored_incident(row: Row, with_alert: bool = True) -> Incident:
    return Incident(
        id=row["id"],
        alert=_alert_in(row) if with_alert else None,
        fall=_fall_in(row),
        is_acknowledged=row["acknowledged"] is not None,
        paged_size=math.nan if row["paged_size"] is None else row["paged_size"],  # SQLite stores NaN as NULL
        **{name: row[name] for name in _PLAIN_COLUMNS},
    )


def store_incidents(sql: Connection, changed: Iterable[Incident]) -> None:
    """Write these incidents, and note each opening or escalation in its timeline. A new incident is given its id."""
    for incident in changed:
        alert = msgspec.json.encode(incident.alert) if incident.alert else None
        fall = msgspec.json.encode(incident.fall._asdict()) if incident.fall else None
        fields = vars(incident) | {"alert": alert, "fall": fall}
        if incident.id is None:
            incident.id = sql.execute(_INSERT, fields).lastrowid
            sql.execute(_NOTE_OPENING, fields | {"id": incident.id})
        else:
            sql.execute(_NOTE_ESCALATION, fields)  # first, since it compares with the stored count of pages
            sql.execute(_UPDATE, fields)


def clock_text(seconds: float | None) -> str | None:
    """Write a time on the wall clock in ISO 8601, to the millisecond."""
    if seconds is None:
        return None
    milliseconds = round(seconds * 1000)
    return iso_text(milliseconds * 10**6)


def incident_record(row: Row) -> dict[str, Any]:
    """Return a stored incident as the API and the notifications show it."""
    fall = _fall_in(row)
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
        "fall": fall and {"kind": fall.kind, "tail": fall.tail, "loss": fall.loss, "seconds": fall.seconds},
        "episode": row["episode"],
    }


def _alert_in(incident: Row) -> AlertFields | None:
    return json.loads(incident["alert"]) if incident["alert"] else None


def _fall_in(incident: Row) -> Fall | None:
    return Fall(**msgspec.json.decode(incident["fall"])) if incident["fall"] else None
