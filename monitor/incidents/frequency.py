"""Limits that break far more often than they promise."""

import functools
import itertools
import math
from collections import deque

from scipy.special import bdtrc

from monitor.incidents.incident import AlertFields
from monitor.words.rarity import DAILY, pace_of
from monitor.words.wording import percent

_FEWEST_TICKS, _CHANCE = 250, 1e-6
# On a dense feed a bad spell is over in moments, and chance has more tries. So it must last, and be much too bad.
_DENSE_SPAN, _MOST_DOUBLINGS, _DENSE_CHANCE, _DENSE_TIMES = 3600.0, 5, 1e-12, 4


@functools.lru_cache(maxsize=1024)
def _too_many(level: float, ticks: int, is_dense: bool) -> int:
    chance, least = (_DENSE_CHANCE, _DENSE_TIMES * ticks * (1 - level)) if is_dense else (_CHANCE, 1)
    return next((n for n in range(math.ceil(least), ticks) if bdtrc(n - 1, ticks, 1 - level) < chance), ticks)


class Frequency:
    def __init__(self) -> None:
        self._recent: dict[tuple[str, str], deque[tuple[int, float]]] = {}  # each series' alerts: tick and level

    def count(self, alert: AlertFields) -> str | None:
        """Returns a summary if this alert is one too many. Only VaR promises a rate."""
        if alert["measure"] != "var" or alert.get("estimate") is not None or alert["level"] is None:
            return None
        tick, level, pace = alert["tick"], alert["level"], pace_of(alert)
        is_dense, ticks = pace < DAILY, _FEWEST_TICKS
        if is_dense and pace * ticks < _DENSE_SPAN:
            ticks <<= min(math.ceil(math.log2(_DENSE_SPAN / (pace * ticks))), _MOST_DOUBLINGS)
        recent = self._recent.setdefault((alert["key"], alert["tail"]), deque())
        if recent and tick < recent[-1][0]:
            recent.clear()  # the series has begun again
        recent.append((tick, level))
        while recent[0][0] <= tick - ticks:
            recent.popleft()
        most = _too_many(level, ticks, is_dense)
        if len(recent) < most or sum(own >= level for _, own in itertools.islice(reversed(recent), 3 * most)) < most:
            return None
        return (
            f"{most:,} breaches of the {percent(level)} VaR in the last {ticks:,} ticks, where "
            f"{float(f'{ticks * (1 - level):.2g}'):g} were expected. The limits are too low for now."
        )

    def forget(self, key: str) -> None:
        for tail in ("lower", "upper"):
            self._recent.pop((key, tail), None)
