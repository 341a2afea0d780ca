"""The market's minutes, from which a broad fall is known. They are stored when the table `series` is."""

import math
from sqlite3 import Connection

import numpy as np

from monitor.incidents.breadth import REMEMBERED_MINUTES
from monitor.incidents.market import Market


def load_market(sql: Connection, market: Market) -> None:
    query = "SELECT minute, keys, scores, falling, losses, log_spans FROM market WHERE tail = ?"
    for tail, breadth in market.tails.items():
        rows = list(map(tuple, sql.execute(query, (tail,))))
        if rows:
            columns = np.array(rows, np.int64).T
            breadth.add(columns[0], columns[1:])


def save_market(sql: Connection, now: float, market: Market) -> None:
    """Write the minutes that have changed, and forget those that are too old to matter."""
    for tail, breadth in market.tails.items():
        if market.unsaved_from[tail] == math.inf:
            continue
        newest = min(breadth.merged()[0].item(-1), int(now // 60))  # a stray time must not empty the table
        breadth.forget_before(newest - REMEMBERED_MINUTES)
        minutes, sums = breadth.merged()
        is_unsaved = minutes >= market.unsaved_from[tail]
        rows = zip(minutes[is_unsaved].tolist(), *sums[:, is_unsaved].tolist(), strict=True)
        sql.executemany("INSERT OR REPLACE INTO market VALUES (?, ?, ?, ?, ?, ?, ?)", ((tail, *row) for row in rows))
        sql.execute("DELETE FROM market WHERE tail = ? AND minute < ?", (tail, newest - REMEMBERED_MINUTES))
        market.unsaved_from[tail] = math.inf
