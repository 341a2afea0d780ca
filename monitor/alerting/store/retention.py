"""Deleting what is old, a little at a time. Open episodes and undelivered notifications stay."""

from sqlite3 import Connection

IDEMPOTENCY_SECONDS = 7 * 86_400
_MOST_AT_ONCE = 5000  # rows of each table
_EXPIRED_BY_TABLE = {
    "alerts": "received < :old",
    "incidents": (
        "resolved < :old AND routed AND NOT EXISTS"
        " (SELECT 1 FROM episodes WHERE episodes.id = episode AND coalesce(episodes.resolved >= :old, 1))"
    ),
    "silences": "expires < :old",
    "notifications": "state != 'pending' AND created < :old",
    "requests": "received < :forgotten",
}


def expire(sql: Connection, now: float, retention: float) -> bool:
    """Delete some of what is older than `retention` seconds. Return whether more may be left to delete."""
    times = {"old": now - retention, "forgotten": now - IDEMPOTENCY_SECONDS}
    is_more_left = False
    for table, condition in _EXPIRED_BY_TABLE.items():
        expired = f"SELECT rowid FROM {table} WHERE {condition} LIMIT {_MOST_AT_ONCE}"
        deleted = sql.execute(f"DELETE FROM {table} WHERE rowid IN ({expired})", times).rowcount
        if deleted == _MOST_AT_ONCE:
            is_more_left = True
    return is_more_left
