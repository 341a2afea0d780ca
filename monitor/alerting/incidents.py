"""Incidents and silences. A key has at most one open incident of each kind."""

import json
from sqlite3 import Connection, Row
from typing import Any

from monitor.clock import iso_text
from monitor.settings.keyed import covers
from monitor.settings.monitor import SEVERITIES

WARNING = SEVERITIES.index("warning")


def raise_incident(
    sql: Connection, now: float, key: str, kind: str, summary: str, severity: int = WARNING, alert: bytes | None = None
) -> int:
    """Open one, or add to the open one. A graver event escalates it, and takes back any acknowledgement."""
    found = sql.execute(
        "SELECT id, severity FROM incidents WHERE key = ? AND kind = ? AND resolved IS NULL", (key, kind)
    ).fetchone()
    if found is None:
        cursor = sql.execute(
            "INSERT INTO incidents (key, kind, severity, summary, alert, events, opened, latest, routed)"
            " VALUES (?, ?, ?, ?, ?, 1, ?, ?, 0)",
            (key, kind, severity, summary, alert, now, now),
        )
        return int(cursor.lastrowid or 0)
    sql.execute("UPDATE incidents SET events = events + 1, latest = ? WHERE id = ?", (now, found["id"]))
    if severity > found["severity"]:
        sql.execute(
            "UPDATE incidents SET severity = ?, summary = ?, alert = ?, routed = 0, acknowledged = NULL,"
            " acknowledged_by = NULL WHERE id = ?",
            (severity, summary, alert, found["id"]),
        )
    return int(found["id"])


def resolve(sql: Connection, now: float, condition: str, *values: Any) -> None:
    sql.execute(f"UPDATE incidents SET resolved = ?, routed = 0 WHERE resolved IS NULL AND {condition}", (now, *values))


def acknowledge(sql: Connection, now: float, incident: int, by: str) -> None:
    """The first to acknowledge keeps the credit."""
    sql.execute(
        "UPDATE incidents SET acknowledged = ?, acknowledged_by = ? WHERE id = ? AND acknowledged IS NULL",
        (now, by, incident),
    )


class Silences:
    """Those in force at one moment."""

    def __init__(self, sql: Connection, now: float) -> None:
        self._rows = sql.execute(
            "SELECT pattern, expires FROM silences WHERE expires > ? ORDER BY expires DESC", (now,)
        ).fetchall()

    def until(self, key: str) -> float | None:
        return next((row["expires"] for row in self._rows if covers(row["pattern"], key)), None)


def clock_text(seconds: float | None) -> str | None:
    return None if seconds is None else iso_text(round(seconds * 1000) * 10**6)


def incident_record(row: Row) -> dict[str, Any]:
    return {
        **{name: row[name] for name in ("id", "key", "kind", "summary", "events", "acknowledged_by")},
        **{name: clock_text(row[name]) for name in ("opened", "latest", "resolved", "acknowledged")},
        "severity": SEVERITIES[row["severity"]],
        "alert": row["alert"] and json.loads(row["alert"]),
    }
