"""Signs that the monitor itself, and not the market, needs a look. Each gives an incident's summary, or None."""

import functools
import math
from dataclasses import dataclass
from sqlite3 import Connection
from typing import Any

from scipy.special import bdtrc

from monitor.alerting.blocks import GAMMA, TICK, Block, K
from monitor.settings.keyed import matches
from monitor.settings.values import seconds
from monitor.stream.wording import percent

_BASE_TICKS, _JUMP_DEVIATIONS, _LEAST_INDEX = 100, 3.0, 0.25
_RECENT_TICKS, _CHANCE = 250, 1e-6
_ARRIVALS_TO_LEARN, _GAPS_OF_PATIENCE, _LEAST_PATIENCE = 20, 3, 300.0


@dataclass(slots=True)
class Series:
    """A row of the `series` table, less its id."""

    key: str
    tail: str
    kind: str = ""
    source: str = ""
    tick: int = 0
    status: str = ""
    nearness: float | None = None
    received: float = 0.0
    arrivals: int = 0
    longest_gap: float = 0.0
    base_tick: int = 0
    base_gamma: float | None = None
    base_k: float | None = None
    rows_written: int = 0


def tail_jump(series: Series, block: Block) -> str | None:
    """Compares the index with that of up to a hundred ticks before, and moves that base on."""
    found, last = None, len(block.times) - 1
    for column in (*range(0, last, _BASE_TICKS), last):
        tick, gamma, k = (block.numbers.item(row, column) for row in (TICK, GAMMA, K))
        base, age = series.base_gamma, tick - series.base_tick
        # Over so few ticks the window hardly changes, so even one standard error would be much.
        jumped = False
        if base is not None and series.base_k and 0 < age <= 3 * _BASE_TICKS:
            error = max(min(gamma, base), _LEAST_INDEX) / math.sqrt(min(k, series.base_k))
            jumped = abs(gamma - base) > _JUMP_DEVIATIONS * error
        if jumped:
            found = f"The tail index went from {base:.2f} to {gamma:.2f} within {age:.0f} ticks. Check for bad values."
        if not math.isnan(gamma) and (jumped or base is None or not 0 <= age < _BASE_TICKS):
            series.base_tick, series.base_gamma, series.base_k = int(tick), gamma, k
    return found


@functools.lru_cache(maxsize=256)
def _too_many(level: float) -> int:
    return next((n for n in range(1, _RECENT_TICKS) if bdtrc(n - 1, _RECENT_TICKS, 1 - level) < _CHANCE), _RECENT_TICKS)


def frequent_breaches(sql: Connection, alert: dict[str, Any]) -> str | None:
    """Run after the alert is stored. Only VaR promises a rate."""
    if alert["measure"] != "var":
        return None
    level, most = alert["level"], _too_many(alert["level"])
    (breaches,) = sql.execute(
        "SELECT count(*) FROM (SELECT tail, tick, measure, level FROM alerts"
        " WHERE key = ? ORDER BY number DESC LIMIT ?)"
        " WHERE tail = ? AND measure = 'var' AND level >= ? AND tick BETWEEN ? AND ?",
        (alert["key"], 3 * most, alert["tail"], level, alert["tick"] - _RECENT_TICKS + 1, alert["tick"]),
    ).fetchone()
    if breaches < most:
        return None
    return (
        f"{breaches} breaches of the {percent(level)} VaR in the last {_RECENT_TICKS} ticks, where "
        f"{_RECENT_TICKS * (1 - level):.2g} were expected. The limits are too low for now."
    )


def patience(silent_after: dict[str, str], series: Series) -> float:
    """How many seconds of silence are too many."""
    setting = next((span for pattern, span in silent_after.items() if matches(series.key, pattern)), "auto")
    if setting == "auto" and series.arrivals >= _ARRIVALS_TO_LEARN:
        return max(_GAPS_OF_PATIENCE * series.longest_gap, _LEAST_PATIENCE)
    return math.inf if setting in ("auto", "never") else seconds(setting)
