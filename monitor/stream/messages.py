"""A row of estimates as a message. docs/schemas/estimate.json describes it."""

import math
from typing import Any

from monitor.clock import NO_TIME, iso_text
from monitor.engine import columns
from monitor.engine.rows import Rows

ESTIMATE_VERSION = 1


def estimate_message(rows: Rows, row: int) -> dict[str, Any] | None:
    """With the columns of `estimates.csv`. An opening price has none, nor has an open bar."""
    plan, numbers, time = rows.plan(row), rows.numbers[:, row].tolist(), int(rows.times[row])
    if math.isnan(numbers[columns.LOSS]) or rows.codes[row, 0] == columns.OPEN_BAR:
        return None
    message = {
        "version": ESTIMATE_VERSION,
        "time": None if time == NO_TIME else iso_text(time),
        "key": rows.key(row),
        "tail": plan.tail,
        "tick": int(numbers[columns.TICK]),
        "kind": plan.settings.kind,
        **{name: numbers[place] if math.isfinite(numbers[place]) else None for name, place in plan.places.items()},
        "status": rows.status(row),
    }
    message.update((name, bool(message[name])) for name in plan.breach_columns)
    message.update((name, int(numbers[plan.places[name]])) for name in ("k", "pot_k") if message.get(name))
    if rows.codes[row, 0] == columns.UNDONE:
        message["undone_ticks"] = int(numbers[columns.UNDONE_TICKS])
    return message
