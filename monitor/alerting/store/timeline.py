"""What people do to an incident, and all that has happened to it, in order."""

import json
from collections.abc import Iterable, Iterator
from sqlite3 import Connection, Row
from typing import Any

from monitor.alerting.store.incidents import clock_text
from monitor.incidents.incident import CRITICAL
from monitor.incidents.summaries import describe_alert
from monitor.settings.monitor import SEVERITIES

MOST_ENTRIES = 1000
# The order among entries of one moment. What people did has no line here, and takes `_RANK_BY_HAND`.
_RANKS = {"alert": 0, "opened": 1, "escalated": 1, "resolved": 3, "notification": 4}
_RANK_BY_HAND = 2

_IT_AND_ITS_EPISODE = "(id = :id OR episode = :episode AND resolved IS NULL)"
_NOTE_IN_EACH = (
    f"INSERT INTO timeline SELECT NULL, id, :now, :event, NULL, :by, '' FROM incidents WHERE {_IT_AND_ITS_EPISODE}"
)

Entry = dict[str, Any]


def add_entry(sql: Connection, now: float, incident: int, event: str, by: str, text: str = "") -> None:
    sql.execute("INSERT INTO timeline VALUES (NULL, ?, ?, ?, NULL, ?, ?)", (incident, now, event, by, text))


def is_full(sql: Connection, incident: int) -> bool:
    (count,) = sql.execute("SELECT count(*) FROM timeline WHERE incident = ?", (incident,)).fetchone()
    return bool(count >= MOST_ENTRIES)


def acknowledge(sql: Connection, now: float, incident: Row, by: str) -> None:
    """Record that someone is on an incident and its episode. If someone already is, the first keeps the credit."""
    values = {"now": now, "by": by, "event": "acknowledged", "id": incident["id"], "episode": incident["episode"]}
    change = "SET acknowledged = :now, acknowledged_by = :by WHERE acknowledged IS NULL"
    sql.execute(f"{_NOTE_IN_EACH} AND acknowledged IS NULL", values)
    sql.execute(f"UPDATE incidents {change} AND {_IT_AND_ITS_EPISODE}", values)
    sql.execute(f"UPDATE episodes {change} AND id = :episode", values)


def unacknowledge(sql: Connection, now: float, incident: Row, by: str, reminded: Iterable[str], due: float) -> None:
    """Take back an acknowledgement. If the episode is critical, the receivers in `reminded` hear of it by `due`."""
    values = {"now": now, "by": by, "event": "unacknowledged", "id": incident["id"], "episode": incident["episode"]}
    change = "SET acknowledged = NULL, acknowledged_by = NULL WHERE acknowledged IS NOT NULL"
    sql.execute(f"{_NOTE_IN_EACH} AND acknowledged IS NOT NULL", values)
    sql.execute(f"UPDATE incidents {change} AND {_IT_AND_ITS_EPISODE}", values)
    if sql.execute(f"UPDATE episodes {change} AND id = :episode", values).rowcount:
        sql.executemany(
            "UPDATE told SET remind = min(coalesce(remind, :due), :due)"
            " WHERE incident = :episode AND receiver = :receiver AND severity = :severity",
            [values | {"due": due, "receiver": name, "severity": CRITICAL} for name in reminded],
        )


def entries(sql: Connection, incident: Row, most_alerts: int) -> list[Entry]:
    """Return an incident's timeline, oldest first. It has only the latest of the alerts and of the notifications."""
    timeline = [
        *_alert_entries(sql, incident, most_alerts),
        *_change_entries(sql, incident),
        *_notification_entries(sql, incident),
    ]
    timeline.sort(key=lambda entry: (entry["time"], _RANKS.get(entry["event"], _RANK_BY_HAND)))
    return [entry | {"time": clock_text(entry["time"])} for entry in timeline]


def _entry(time: float, event: str, text: str, severity: int | None = None, **more: Any) -> Entry:
    severity_name = None if severity is None else SEVERITIES[severity]
    return {"time": time, "event": event, "text": text, "severity": severity_name, **more}


def _alert_entries(sql: Connection, incident: Row, most: int) -> Iterator[Entry]:
    query = "SELECT * FROM alerts WHERE incident = ? ORDER BY number DESC LIMIT ?"
    newest_first = sql.execute(query, (incident["id"], most)).fetchall()
    for row in reversed(newest_first):
        text = describe_alert(json.loads(row["message"]))
        yield _entry(row["received"], "alert", text, row["severity"])


def _change_entries(sql: Connection, incident: Row) -> Iterator[Entry]:
    """Yield the incident's opening and escalations, what people did to it, and its resolution."""
    for row in sql.execute("SELECT * FROM timeline WHERE incident = ? ORDER BY id", (incident["id"],)):
        yield _entry(row["time"], row["event"], row["text"], row["severity"], by=row["author"])
    if incident["resolved"] is not None:
        yield _entry(incident["resolved"], "resolved", incident["resolution"] or "", by=incident["resolved_by"])


def _notification_entries(sql: Connection, incident: Row) -> Iterator[Entry]:
    query = (
        "SELECT created, title, receiver, state, error FROM mentions JOIN notifications ON number = notification"
        " WHERE incident = ? ORDER BY notification DESC LIMIT ?"
    )
    for created, title, receiver, state, error in sql.execute(query, (incident["episode"], MOST_ENTRIES)):
        yield _entry(created, "notification", title, receiver=receiver, state=state, error=error)
