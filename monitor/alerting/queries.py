"""What the API reads. Every query stays quick with ten thousand keys and a million alerts."""

import json
import math
from collections.abc import Callable, Mapping
from sqlite3 import Connection, Row
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.alerting.history import HistoryReader
from monitor.alerting.incidents import Silences, clock_text, incident_record
from monitor.settings.monitor import SEVERITIES
from monitor.stream.advice import why_no_limit

Page = dict[str, Any]
Columns = Mapping[str, NDArray[Any]]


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


def keys(sql: Connection, series: Columns, search: str | None, cursor: int, limit: int) -> Page:
    """Those that lack a limit first, and then the nearest to theirs."""
    lacking = np.array([why_no_limit(status) is not None for status in series["status"].tolist()], bool)
    order = np.lexsort((series["id"], -series["nearness"], ~lacking))
    if search:
        wanted = search.lower()
        order = order[np.array([wanted in key.lower() for key in series["key"][order].tolist()], bool)]
    items, history, page = [], HistoryReader(sql), order[cursor : cursor + limit]
    for values in zip(*(column[page].tolist() for column in series.values()), strict=True):
        row = dict(zip(series, values, strict=True))
        (gravest,) = sql.execute(
            "SELECT max(severity) FROM incidents WHERE key = ? AND resolved IS NULL", (row["key"],)
        ).fetchone()
        items.append(
            {name: row[name] for name in ("key", "tail", "kind", "tick", "status")}
            | {
                "nearness": None if math.isnan(row["nearness"]) else row["nearness"],
                "no_limit": why_no_limit(row["status"]),
                "received": clock_text(row["received"]),
                "open_severity": None if gravest is None else SEVERITIES[gravest],
                "latest": history.rows_before(row["id"], row["rows_written"], 1)[0][0],
            }
        )
    return {"items": items, "next": cursor + limit if cursor + limit < len(order) else None, "total": len(order)}


def history(
    sql: Connection, series: Columns, tail: str | None, cursor: int | None, limit: int, kept: int
) -> Page | None:
    """Of one key's `series`, among the last `kept` rows."""
    place = next((place for place, own in enumerate(series["tail"]) if tail in (None, own)), None)
    if place is None:
        return None
    written = int(series["rows_written"][place])
    end, expired = min(cursor or written, written), written - kept
    if end <= expired:
        return {"items": [], "next": None}
    rows, earlier = HistoryReader(sql).rows_before(int(series["id"][place]), end, min(limit, end - expired))
    return {"items": rows, "next": earlier if earlier > max(expired, 0) else None}


def alerts(sql: Connection, conditions: Mapping[str, Any], cursor: int | None, limit: int) -> Page:
    def record(row: Row) -> dict[str, Any]:
        return {**json.loads(row["message"]), "received": clock_text(row["received"]), "incident": row["incident"]}

    return _page(sql, "alerts", conditions, cursor, limit, record)


def incidents(sql: Connection, now: float, conditions: Mapping[str, Any], cursor: int | None, limit: int) -> Page:
    silences = Silences(sql, now)

    def record(row: Row) -> dict[str, Any]:
        return incident_record(row) | {"silenced_until": clock_text(silences.until(row["key"]))}

    return _page(sql, "incidents", conditions, cursor, limit, record)


def silences(sql: Connection, conditions: Mapping[str, Any], cursor: int | None, limit: int) -> Page:
    def record(row: Row) -> dict[str, Any]:
        times = {name: clock_text(row[name]) for name in ("created", "expires")}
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
