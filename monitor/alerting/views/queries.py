"""What the API reads. Every query stays quick with ten thousand keys and a million alerts."""

import json
from collections.abc import Callable, Mapping
from sqlite3 import Connection, Row
from typing import Any

from monitor.alerting.store.episodes import episode_record
from monitor.alerting.store.history import HistoryReader, rows_kept
from monitor.alerting.store.incidents import clock_text, incident_record
from monitor.alerting.store.series import Columns
from monitor.alerting.store.silences import Silences
from monitor.settings.monitor import SEVERITIES

Page = dict[str, Any]  # its `items`, and the cursor of the `next` page
# Each condition is SQL with one placeholder, and maps to the value for that. One whose value is None does not apply.
Conditions = Mapping[str, Any]

_DAY_SECONDS = 86_400


def _page(
    sql: Connection,
    table: str,
    conditions: Conditions,
    cursor: int | None,
    limit: int,
    as_item: Callable[[Row], dict[str, Any]],
) -> Page:
    """Return a page of the table's rows that meet the conditions, newest first, from just past the cursor.

    A condition may call `folded(text)`, to ignore case.
    """
    sql.create_function("folded", 1, str.casefold, deterministic=True)  # SQLite's own knows only ASCII
    conditions = {**conditions, "rowid < ?": cursor}
    applied = {condition: value for condition, value in conditions.items() if value is not None}
    where = " AND ".join(applied) if applied else "1"
    query = f"SELECT rowid AS place, * FROM {table} WHERE {where} ORDER BY rowid DESC LIMIT ?"
    rows = sql.execute(query, (*applied.values(), limit + 1)).fetchall()  # the extra row shows that there are more
    shown = rows[:limit]
    next_cursor = shown[-1]["place"] if len(rows) > limit else None
    return {"items": [as_item(row) for row in shown], "next": next_cursor}


def history(
    sql: Connection, series: Columns, place: int, keep: int, cursor: int | None, limit: int, span: tuple[int, int]
) -> Page:
    """Return a page of the last `keep` rows of the series at `place`. The cursor is the number of its newest row."""
    kept = rows_kept(int(series["rows_written"][place]), keep)
    if cursor:
        kept = range(kept.start, min(cursor + 1, kept.stop))
    since, until = span
    rows, row_before = HistoryReader(sql).latest_rows(int(series["id"][place]), kept, limit, since, until)
    return {"items": rows, "next": row_before}


def alerts(sql: Connection, conditions: Conditions, cursor: int | None, limit: int) -> Page:
    def as_item(row: Row) -> dict[str, Any]:
        return {**json.loads(row["message"]), "received": clock_text(row["received"]), "incident": row["incident"]}

    table = "alerts"
    is_narrow = conditions.get("key = ?") is not None and conditions.get("moment >= ?") is not None
    if is_narrow:
        # Left to choose, SQLite would walk all of the key's alerts, to be spared the sorting.
        table = "alerts INDEXED BY alerts_by_moment"
    return _page(sql, table, conditions, cursor, limit, as_item)


def incident_item(row: Row, in_force: Silences) -> dict[str, Any]:
    """Return a stored incident as the API lists it: its record, and until when it is silenced."""
    return incident_record(row) | {"silenced_until": clock_text(in_force.until(row))}


def incidents(sql: Connection, now: float, conditions: Conditions, cursor: int | None, limit: int) -> Page:
    in_force = Silences(sql, now)
    return _page(sql, "incidents", conditions, cursor, limit, lambda row: incident_item(row, in_force))


def episodes(sql: Connection, now: float, conditions: Conditions, cursor: int | None, limit: int) -> Page:
    in_force = Silences(sql, now)

    def as_item(row: Row) -> dict[str, Any]:
        return episode_record(row) | {"silenced_until": clock_text(_silenced_until(sql, row["id"], in_force))}

    return _page(sql, "episodes", conditions, cursor, limit, as_item)


def _silenced_until(sql: Connection, episode: int, in_force: Silences) -> float | None:
    """Return until when all of an episode's open incidents are silenced, or None if one is not."""
    if not in_force:
        return None
    ends = []
    for row in sql.execute(
        "SELECT key, kind, episode FROM incidents WHERE episode = ? AND resolved IS NULL", (episode,)
    ):
        end = in_force.until(row)
        if end is None:
            return None
        ends.append(end)
    return min(ends, default=None)


def silences(sql: Connection, conditions: Conditions, cursor: int | None, limit: int) -> Page:
    def as_item(row: Row) -> dict[str, Any]:
        return {
            "id": row["id"],
            "pattern": row["pattern"],
            "kinds": row["kinds"] and row["kinds"].split(),
            "episode": row["episode"],
            "comment": row["comment"],
            "by": row["author"],
            "created": clock_text(row["created"]),
            "starts": clock_text(row["starts"]),
            "expires": clock_text(row["expires"]),
        }

    return _page(sql, "silences", conditions, cursor, limit, as_item)


def notifications(sql: Connection, conditions: Conditions, cursor: int | None, limit: int) -> Page:
    def as_item(row: Row) -> dict[str, Any]:
        item = {name: row[name] for name in ("id", "receiver", "type", "title", "state", "attempts", "error")}
        return item | {"created": clock_text(row["created"])}

    return _page(sql, "notifications", conditions, cursor, limit, as_item)


def _number(sql: Connection, query: str, *values: Any) -> int:
    """Return the one number that a query gives, or 0 if it gives none."""
    row = sql.execute(query, values).fetchone()
    return 0 if row is None else int(row[0])


def counts(sql: Connection, now: float) -> dict[str, Any]:
    """Count the keys, the alerts, what is open and the undelivered notifications."""
    open_incidents = dict.fromkeys(SEVERITIES, 0)
    for severity, count in sql.execute("SELECT severity, count(*) FROM incidents WHERE resolved IS NULL GROUP BY 1"):
        open_incidents[SEVERITIES[severity]] = count
    # Alerts' numbers rise with the time of receipt, so two look-ups stand in for counting.
    last_alert = _number(sql, "SELECT seq FROM sqlite_sequence WHERE name = 'alerts'")
    first_of_last_day = _number(
        sql, "SELECT number FROM alerts WHERE received >= ? ORDER BY received LIMIT 1", now - _DAY_SECONDS
    )
    return {
        "keys": _number(sql, "SELECT count(DISTINCT key) FROM series"),
        "alerts": last_alert,
        "alerts_last_day": last_alert - first_of_last_day + 1 if first_of_last_day else 0,
        "open_incidents": open_incidents,
        "open_episodes": _number(sql, "SELECT count(*) FROM episodes WHERE resolved IS NULL"),
        "unacknowledged": _number(sql, "SELECT count(*) FROM episodes WHERE resolved IS NULL AND acknowledged IS NULL"),
        "unpaged_incidents": _number(sql, "SELECT count(*) FROM incidents WHERE resolved IS NULL AND episode IS NULL"),
        "pending_notifications": _number(sql, "SELECT count(*) FROM notifications WHERE state = 'pending'"),
        "failed_notifications": _number(sql, "SELECT count(*) FROM notifications WHERE state = 'failed'"),
    }
