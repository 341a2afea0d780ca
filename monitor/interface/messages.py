"""A row of estimates as a message. docs/schemas/estimate.json describes it."""

import math
from collections.abc import Iterable
from typing import Any

from monitor.clock import NO_TIME, SECOND, iso_text
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan
from monitor.engine.definitions.state import Stream
from monitor.engine.filters.pace import time_per_tick
from monitor.engine.filters.volatility import SEED_MOVES

ESTIMATE_VERSION = 1


def _warmup_ticks(plan: Plan) -> int:
    """Count the ticks before the first estimate: the warm-up, and those that never enter the window."""
    settings = plan.settings
    ticks = settings.warmup_in_force
    if (settings.kind == "price" or settings.differences) and not plan.span:
        ticks += 1  # the opening value has no loss
    if settings.drift:
        ticks += 1  # the first loss only sets the level
    if settings.filter_in_force != "none":
        ticks += SEED_MOVES
    return ticks


def _standing(plan: Plan, scores: Iterable[int], pace: float, is_warming: bool) -> dict[str, Any]:
    fields: dict[str, Any] = dict(zip(plan.scores, scores, strict=True))
    fields["seconds_a_tick"] = None if math.isnan(pace) else pace
    if is_warming:
        fields["warmup_ticks"] = _warmup_ticks(plan)
    return fields


def standing_of(stream: Stream) -> dict[str, Any]:
    """Return what a stream's next message would say of how its limits have held, its pace and its warm-up."""
    levels = (stream.levels[place] for place in stream.layout.limits.tolist())
    scores = (getattr(level, name) for level in levels for name in columns.SCORES)
    pace = time_per_tick.py_func(stream.bar.clock if stream.span else stream.clock) / SECOND  # type: ignore[attr-defined]
    return _standing(stream.plan, scores, pace, stream.window.admitted < stream.warmup)


def estimate_message(rows: Rows, row: int) -> dict[str, Any] | None:
    """Return a row as a message with the columns of `estimates.csv`, or None for an opening price or open bar."""
    plan = rows.plan(row)
    numbers = rows.numbers[:, row].tolist()
    time = int(rows.times[row])
    if math.isnan(numbers[columns.LOSS]) or rows.codes[row, 0] == columns.OPEN_BAR:
        return None
    message: dict[str, Any] = {
        "version": ESTIMATE_VERSION,
        "time": None if time == NO_TIME else iso_text(time),
        "key": rows.key(row),
        "tail": plan.tail,
        "tick": int(numbers[columns.TICK]),
        "kind": plan.settings.kind,
        **{name: numbers[place] if math.isfinite(numbers[place]) else None for name, place in plan.places.items()},
        "status": rows.status(row),
    }
    scores = (int(numbers[place]) for place in plan.scores.values())
    message |= _standing(plan, scores, numbers[columns.PACE], "warming_up" in message["status"])
    if rows.remarks:
        holdings = rows.remarks[rows.positions[row]].holdings
        if holdings is not None:
            message["holdings"] = holdings
    for name in plan.breach_columns:
        message[name] = bool(message[name])
    for name in ("k", "pot_k"):
        if message.get(name):
            message[name] = int(message[name])
    if rows.codes[row, 0] == columns.UNDONE:
        message["undone_ticks"] = int(numbers[columns.UNDONE_TICKS])
    return message
