"""Deleting what is old, a little at a time. Open incidents and undelivered notifications stay."""

from sqlite3 import Connection

IDEMPOTENCY_SECONDS = 7 * 86_400
_MOST_AT_ONCE = 5000


def expire(sql: Connection, now: float, retention: float) -> bool:
    """True if more is left to delete."""
    conditions = {
        "alerts": "received < :old",
        "incidents": "resolved < :old AND routed",
        "silences": "expires < :old",
        "notifications": "state != 'pending' AND created < :old",
        "requests": "received < :forgotten",
    }
    times = {"old": now - retention, "forgotten": now - IDEMPOTENCY_SECONDS}
    deleted = [
        sql.execute(
            f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE {condition} LIMIT {_MOST_AT_ONCE})",
            times,
        ).rowcount
        for table, condition in conditions.items()
    ]
    return _MOST_AT_ONCE in deleted
