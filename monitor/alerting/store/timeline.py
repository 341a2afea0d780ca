"""What people do to an incident, and all that has happened to it, in order."""

import json
from collections.abc import Iterable
from sqlite3 import Connection, Row
from typing import Any

from monitor.alerting.store.incidents import clock_text
from monitor.incidents.incident import CRITICAL
from monitor.incidents.summaries import describe_alert
from monitor.settings.monitor import SEVERITIES

MOST_ENTRIES = 1000
# Among things of one moment.
_ORDER = {"alert": 0, "opened": 1, "escalated": 1, "resolved": 3, "notification": 4}
_BY_HAND = 2


def add_entry(sql: Connection, now: float, incident: int, event: str, by: str, text: str = "") -> None:
    sql.execute("INSERT INTO timeline VALUES (NULL, ?, ?, ?, NULL, ?, ?)", (incident, now, event, by, text))


def is_full(sql: Connection, incident: int) -> bool:
    return bool(
        sql.execute("SELECT count(*) >= ? FROM timeline WHERE incident = ?", (MOST_ENTRIES, incident)).fetchone()[0]
    )


def acknowledge(sql: Connection, now: float, incident: int, by: str) -> None:
    """The first to acknowledge keeps the credit."""
    change = "UPDATE incidents SET acknowledged = ?, acknowledged_by = ? WHERE id = ? AND acknowledged IS NULL"
    if sql.execute(change, (now, by, incident)).rowcount:
        add_entry(sql, now, incident, "acknowledged", by)


def unacknowledge(sql: Connection, now: float, incident: int, by: str, reminded: Iterable[str], due: float) -> None:
    """If it is critical, the receivers in `reminded` hear of it again when that is `due`."""
    change = "UPDATE incidents SET acknowledged = NULL, acknowledged_by = NULL WHERE id = ? AND acknowledged NOT NULL"
    if sql.execute(change, (incident,)).rowcount:
        add_entry(sql, now, incident, "unacknowledged", by)
        sql.executemany(
            "UPDATE told SET remind = min(coalesce(remind, :due), :due)"
            " WHERE incident = :incident AND receiver = :receiver AND severity = :severity",
            [{"due": due, "incident": incident, "receiver": name, "severity": CRITICAL} for name in reminded],
        )


def entries(sql: Connection, incident: Row, most_alerts: int) -> list[dict[str, Any]]:
    """Oldest first, with only the latest of its alerts and of its notifications."""
    number, found = incident["id"], list[dict[str, Any]]()

    def add(time: float, event: str, text: str, severity: int | None = None, **more: Any) -> None:
        name = None if severity is None else SEVERITIES[severity]
        found.append({"time": time, "event": event, "text": text, "severity": name, **more})

    latest = "SELECT * FROM alerts WHERE incident = ? ORDER BY number DESC LIMIT ?"
    for row in reversed(sql.execute(latest, (number, most_alerts)).fetchall()):
        add(row["received"], "alert", describe_alert(json.loads(row["message"])), row["severity"])
    for row in sql.execute("SELECT * FROM timeline WHERE incident = ? ORDER BY id", (number,)):
        add(row["time"], row["event"], row["text"], row["severity"], by=row["author"])
    if incident["resolved"] is not None:
        add(incident["resolved"], "resolved", incident["resolution"] or "", by=incident["resolved_by"])
    for row in sql.execute(
        "SELECT created, title, receiver, state, error FROM mentions JOIN notifications ON number = notification"
        " WHERE incident = ? ORDER BY notification DESC LIMIT ?",
        (number, MOST_ENTRIES),
    ):
        add(
            row["created"], "notification", row["title"], **{name: row[name] for name in ("receiver", "state", "error")}
        )
    found.sort(key=lambda each: (each["time"], _ORDER.get(each["event"], _BY_HAND)))
    return [each | {"time": clock_text(each["time"])} for each in found]
