"""Limits that break far more often than they promise."""

import functools
import itertools
import math
from collections import deque

from scipy.special import bdtrc

from monitor.incidents.incident import AlertFields
from monitor.settings.values import without_horizon
from monitor.words.rarity import DAILY, pace_of
from monitor.words.wording import percent

_FEWEST_TICKS = 250
_CHANCE = 1e-6
# On a dense feed a bad spell is over in moments, and chance has more tries. So it must last, and be much too bad.
_DENSE_SPAN = 3600.0
_MOST_DOUBLINGS = 5
_DENSE_CHANCE = 1e-12
_DENSE_TIMES = 4


@functools.lru_cache(maxsize=1024)
def _too_many(level: float, ticks: int, is_dense: bool) -> int:
    """Return the fewest breaches in so many ticks that chance does not explain."""
    chance = _DENSE_CHANCE if is_dense else _CHANCE
    least = math.ceil(_DENSE_TIMES * ticks * (1 - level)) if is_dense else 1
    for breaches in range(least, ticks):
        if bdtrc(breaches - 1, ticks, 1 - level) < chance:
            return breaches
    return ticks


def _ticks_to_look_back(pace: float) -> int:
    """Return how many ticks are judged together. On a dense feed they double until they last about an hour."""
    if pace < DAILY and pace * _FEWEST_TICKS < _DENSE_SPAN:
        doublings = math.ceil(math.log2(_DENSE_SPAN / (pace * _FEWEST_TICKS)))
        return _FEWEST_TICKS << min(doublings, _MOST_DOUBLINGS)
    return _FEWEST_TICKS


class Frequency:
    def __init__(self) -> None:
        self.feeds: set[str] = set()  # every key that has been counted
        self._recent: dict[tuple[str, str], deque[tuple[int, float]]] = {}  # each series' alerts: tick and level

    def count(self, alert: AlertFields) -> str | None:
        """Count an alert, and return a summary if it is one too many. Only VaR promises a rate."""
        if alert["measure"] != "var" or alert.get("estimate") is not None or alert["level"] is None:
            return None
        self.feeds.add(without_horizon(alert["key"]))
        tick = alert["tick"]
        level = alert["level"]
        pace = pace_of(alert)
        ticks = _ticks_to_look_back(pace)
        recent = self._recent.setdefault((alert["key"], alert["tail"]), deque())
        if recent and tick < recent[-1][0]:
            recent.clear()  # the series has begun again
        recent.append((tick, level))
        while recent[0][0] <= tick - ticks:
            recent.popleft()

        most = _too_many(level, ticks, is_dense=pace < DAILY)
        if len(recent) < most:
            return None
        latest = itertools.islice(reversed(recent), 3 * most)
        breaches = sum(1 for _, own_level in latest if own_level >= level)
        if breaches < most:
            return None
        expected = float(f"{ticks * (1 - level):.2g}")
        return (
            f"{most:,} breaches of the {percent(level)} VaR in the last {ticks:,} ticks, where "
            f"{expected:g} were expected. The limits are too low for now."
        )

    def forget(self, key: str) -> None:
        self.feeds.discard(key)
        for tail in ("lower", "upper"):
            self._recent.pop((key, tail), None)
