"""Incidents as they are stored and shown, and silences."""

import json
import math
from collections.abc import Iterable, Iterator
from sqlite3 import Connection, Row
from typing import Any

import msgspec

from monitor.clock import iso_text
from monitor.incidents.incident import Incident
from monitor.settings.keyed import covers
from monitor.settings.monitor import SEVERITIES

_PLAIN = ("key", "kind", "severity", "summary", "opened", "latest", "events", "pages", "holds", "first_tick")
_STORED = (*_PLAIN, "paged_size", "resolved", "resolution")
_INSERT = (
    f"INSERT INTO incidents ({', '.join(_STORED)}, alert, routed, excerpt_due)"
    f" VALUES (:{', :'.join(_STORED)}, :alert, 0, 0)"
)
# A new page takes back any acknowledgement.
_UPDATE = (
    f"UPDATE incidents SET {', '.join(f'{name} = :{name}' for name in _STORED)}, alert = :alert,"
    " acknowledged = iif(pages < :pages, NULL, acknowledged),"
    " acknowledged_by = iif(pages < :pages, NULL, acknowledged_by),"
    " excerpt_due = iif(alert IS :alert, excerpt_due, 0),"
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
            **{name: row[name] for name in ("id", *_PLAIN)},
            alert=row["alert"] and json.loads(row["alert"]),
            paged_size=math.nan if row["paged_size"] is None else row["paged_size"],
        )


def store_incidents(sql: Connection, changed: Iterable[Incident]) -> None:
    """A new one gets its id."""
    for incident in changed:
        fields = vars(incident) | {"alert": incident.alert and msgspec.json.encode(incident.alert)}
        if incident.id is None:
            incident.id = fields["id"] = sql.execute(_INSERT, fields).lastrowid
            sql.execute(_NOTE_OPENING, fields)
        else:
            sql.execute(_NOTE_ESCALATION, fields)
            sql.execute(_UPDATE, fields)


class Silences:
    """Those in force at one moment."""

    def __init__(self, sql: Connection, now: float) -> None:
        self._rows = sql.execute(
            "SELECT pattern, expires FROM silences WHERE starts <= :now AND expires > :now ORDER BY expires DESC",
            {"now": now},
        ).fetchall()

    def __bool__(self) -> bool:
        return bool(self._rows)

    def until(self, key: str) -> float | None:
        return next((row["expires"] for row in self._rows if covers(row["pattern"], key)), None)


def clock_text(seconds: float | None) -> str | None:
    return None if seconds is None else iso_text(round(seconds * 1000) * 10**6)


def incident_record(row: Row) -> dict[str, Any]:
    return {
        **{
            name: row[name]
            for name in (
                "id",
                "key",
                "kind",
                "summary",
                "events",
                "pages",
                "resolution",
                "acknowledged_by",
                "resolved_by",
            )
        },
        **{name: clock_text(row[name]) for name in ("opened", "latest", "resolved", "acknowledged")},
        "severity": SEVERITIES[row["severity"]],
        "alert": row["alert"] and json.loads(row["alert"]),
    }
