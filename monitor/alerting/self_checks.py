"""Signs that the monitor itself, and not the market, needs a look. Each gives incidents' summaries."""

import functools
import math
from collections.abc import Iterable
from sqlite3 import Connection
from typing import Any

import numpy as np
from scipy.special import bdtrc

from monitor.alerting.blocks import GAMMA, TICK, Block, K
from monitor.alerting.series import Standing
from monitor.settings.keyed import matches
from monitor.settings.values import seconds
from monitor.stream.wording import percent

_BASE_TICKS, _JUMP_DEVIATIONS, _LEAST_INDEX = 100, 3.0, 0.25
_RECENT_TICKS, _CHANCE = 250, 1e-6
_ARRIVALS_TO_LEARN, _GAPS_OF_PATIENCE, _LEAST_PATIENCE = 20, 3, 300.0


def tail_jumps(series: Standing, block: Block) -> dict[int, str]:
    """By the key's place. Compares the index with that of up to a hundred ticks before, and moves that base on."""
    found, counts = {}, block.counts
    # Every hundredth row of each key, and its last.
    for offset in range(0, counts.max() - 1 + _BASE_TICKS, _BASE_TICKS):
        own = np.flatnonzero(offset < counts - 1 + _BASE_TICKS)
        rows = (block.ends - counts + np.minimum(offset, counts - 1))[own]
        tick, gamma, k = (block.numbers[column, rows] for column in (TICK, GAMMA, K))
        base, age = series["base_gamma"][own], tick - series["base_tick"][own]
        # Over so few ticks the window hardly changes, so even one standard error would be much.
        with np.errstate(all="ignore"):
            error = np.maximum(np.minimum(gamma, base), _LEAST_INDEX) / np.sqrt(np.minimum(k, series["base_k"][own]))
        jumped = (age > 0) & (age <= 3 * _BASE_TICKS) & (np.abs(gamma - base) > _JUMP_DEVIATIONS * error)
        for i in np.flatnonzero(jumped).tolist():
            found[int(own[i])] = (
                f"The tail index went from {base[i]:.2f} to {gamma[i]:.2f} within {age[i]:.0f} ticks. "
                "Check for bad values."
            )
        moves = ~np.isnan(gamma) & (jumped | np.isnan(base) | (age < 0) | (age >= _BASE_TICKS))
        for name, values in (("base_tick", tick), ("base_gamma", gamma), ("base_k", k)):
            series[name][own[moves]] = values[moves]
    return found


def splits(last_sources: Iterable[str], source: str) -> dict[int, str]:
    """By the key's place."""
    return {
        place: f"It arrives on both {last} and {source}, so its window is split."
        for place, last in enumerate(last_sources)
        if last not in ("", source)
    }


@functools.lru_cache(maxsize=256)
def _too_many(level: float) -> int:
    return next((n for n in range(1, _RECENT_TICKS) if bdtrc(n - 1, _RECENT_TICKS, 1 - level) < _CHANCE), _RECENT_TICKS)


def frequent_breaches(sql: Connection, alert: dict[str, Any]) -> str | None:
    """Run after the alert is stored. Only VaR promises a rate."""
    if alert["measure"] != "var" or alert.get("estimate") is not None:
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


def patience(silent_after: dict[str, str], key: str, arrivals: int, longest_gap: float) -> float:
    """How many seconds of silence are too many."""
    setting = next((span for pattern, span in silent_after.items() if matches(key, pattern)), "auto")
    if setting == "auto" and arrivals >= _ARRIVALS_TO_LEARN:
        return max(_GAPS_OF_PATIENCE * longest_gap, _LEAST_PATIENCE)
    return math.inf if setting in ("auto", "never") else seconds(setting)
