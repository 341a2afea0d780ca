"""What follows when a notification has failed: it is tried again while it matters, and the heartbeat stops."""

from collections.abc import Collection
from sqlite3 import Connection

from monitor.alerting.delivery.backlog import STALE_SECONDS

_SECONDS_BETWEEN_TRIES = 60.0


def revive(sql: Connection, now: float, receivers: Collection[str]) -> None:
    """Give one more try to each failed notification of an open episode that its receiver has yet to hear of.

    Between tries it stays failed, so that one which is always refused holds up no other.
    """
    sql.executemany(
        "UPDATE notifications SET state = 'pending' WHERE state = 'failed' AND receiver = :receiver"
        " AND due <= :tried_before AND error != 'HTTP 410' AND EXISTS ("
        "  SELECT 1 FROM mentions JOIN told ON told.incident = mentions.incident AND told.receiver = :receiver"
        "  WHERE notification = number AND NOT is_over AND coalesce(sent_pages, 0) < told.pages)",
        [{"receiver": name, "tried_before": now - _SECONDS_BETWEEN_TRIES} for name in receivers],
    )


def stuck_receivers(sql: Connection, now: float, receivers: Collection[str]) -> list[str]:
    """Return a sentence for each receiver that has long taken nothing. A service that reaches nobody is dead."""
    stuck = [name for name in receivers if _is_stuck(sql, now, name)]
    return [f"the receiver {name!r} has taken nothing for {STALE_SECONDS / 60:.0f} minutes" for name in stuck]


def _is_stuck(sql: Connection, now: float, receiver: str) -> bool:
    # Once a notification is delivered or has failed, `due` is the time of its last try.
    query = (
        "SELECT 1 FROM notifications WHERE state IN ('pending', 'failed') AND receiver = :receiver AND attempts"
        " AND created < :long_ago AND due > ("
        "  SELECT coalesce(max(due), 0) FROM notifications WHERE state = 'delivered' AND receiver = :receiver)"
    )
    return sql.execute(query, {"receiver": receiver, "long_ago": now - STALE_SECONDS}).fetchone() is not None
