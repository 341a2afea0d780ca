"""What the API reads. Every query stays quick with ten thousand keys and a million alerts."""

import json
from collections.abc import Callable, Mapping
from sqlite3 import Connection, Row
from typing import Any

from monitor.alerting.store.history import HistoryReader, rows_kept
from monitor.alerting.store.incidents import Silences, clock_text, incident_record
from monitor.alerting.store.series import Columns
from monitor.settings.monitor import SEVERITIES

Page = dict[str, Any]


def _page(
    sql: Connection,
    table: str,
    conditions: Mapping[str, Any],
    cursor: int | None,
    limit: int,
    record: Callable[[Row], dict[str, Any]],
) -> Page:
    """Newest first. Each condition has one placeholder, and is left out where its value is None."""
    used = {text: value for text, value in {**conditions, "rowid < ?": cursor}.items() if value is not None}
    rows = sql.execute(
        f"SELECT rowid AS place, * FROM {table} WHERE {' AND '.join(used) or 1} ORDER BY rowid DESC LIMIT ?",
        (*used.values(), limit + 1),
    ).fetchall()
    return {"items": list(map(record, rows[:limit])), "next": rows[limit - 1]["place"] if len(rows) > limit else None}


def history(
    sql: Connection, series: Columns, place: int, keep: int, cursor: int | None, limit: int, span: tuple[int, int]
) -> Page:
    """Of one of the `series`, among its last `keep` rows."""
    kept = rows_kept(int(series["rows_written"][place]), keep)
    kept = range(kept.start, min(cursor + 1, kept.stop)) if cursor else kept
    rows, earlier = HistoryReader(sql).latest_rows(int(series["id"][place]), kept, limit, *span)
    return {"items": rows, "next": earlier}


def alerts(sql: Connection, conditions: Mapping[str, Any], cursor: int | None, limit: int) -> Page:
    def record(row: Row) -> dict[str, Any]:
        return {**json.loads(row["message"]), "received": clock_text(row["received"]), "incident": row["incident"]}

    # SQLite would walk all of a key's alerts, to be spared the sorting.
    is_narrow = conditions.get("key = ?") is not None and conditions.get("moment >= ?") is not None
    return _page(sql, "alerts" + " INDEXED BY alerts_by_moment" * is_narrow, conditions, cursor, limit, record)


def incidents(sql: Connection, now: float, conditions: Mapping[str, Any], cursor: int | None, limit: int) -> Page:
    silences = Silences(sql, now)
    sql.create_function("folded", 1, str.casefold, deterministic=True)  # SQLite's own knows only ASCII

    def record(row: Row) -> dict[str, Any]:
        return incident_record(row) | {"silenced_until": clock_text(silences.until(row["key"]))}

    return _page(sql, "incidents", conditions, cursor, limit, record)


def silences(sql: Connection, conditions: Mapping[str, Any], cursor: int | None, limit: int) -> Page:
    def record(row: Row) -> dict[str, Any]:
        times = {name: clock_text(row[name]) for name in ("created", "starts", "expires")}
        return {"id": row["id"], "pattern": row["pattern"], "comment": row["comment"], "by": row["author"], **times}

    return _page(sql, "silences", conditions, cursor, limit, record)


def notifications(sql: Connection, conditions: Mapping[str, Any], cursor: int | None, limit: int) -> Page:
    def record(row: Row) -> dict[str, Any]:
        plain = {name: row[name] for name in ("id", "receiver", "type", "title", "state", "attempts", "error")}
        return plain | {"created": clock_text(row["created"])}

    return _page(sql, "notifications", conditions, cursor, limit, record)


def counts(sql: Connection, now: float) -> dict[str, Any]:
    def one(query: str, *values: Any) -> int:
        return int((sql.execute(query, values).fetchone() or [0])[0] or 0)

    by_severity = dict(
        map(tuple, sql.execute("SELECT severity, count(*) FROM incidents WHERE resolved IS NULL GROUP BY 1"))
    )
    # Numbers rise with the time of receipt, so two look-ups stand in for counting.
    stored = one("SELECT seq FROM sqlite_sequence WHERE name = 'alerts'")
    first_today = one("SELECT number FROM alerts WHERE received >= ? ORDER BY received LIMIT 1", now - 86_400)
    return {
        "keys": one("SELECT count(DISTINCT key) FROM series"),
        "alerts": stored,
        "alerts_last_day": stored - first_today + 1 if first_today else 0,
        "open_incidents": {name: by_severity.get(i, 0) for i, name in enumerate(SEVERITIES)},
        "pending_notifications": one("SELECT count(*) FROM notifications WHERE state = 'pending'"),
        "failed_notifications": one("SELECT count(*) FROM notifications WHERE state = 'failed'"),
    }
