"""How seldom a loss is to be expected. Who is paged, and what they are told, both rest on this."""

import math
from collections.abc import Mapping
from typing import Any

from monitor.words.wording import is_relative

DAILY = 0.75 * 86_400  # seconds a tick
# A dense feed's window is minutes long, and says little about a year. Market returns fall off about as the third to
# the fifth power, so rarity is held between those: always from above, and from below for a loss far past its limit.
_THINNEST_TAIL = 5
_HEAVIEST_TAIL = 3
_FAR_PAST = 10.0
_CRASH = 0.05  # a share of the position. So much in one tick, and far past the limit, is rare at any pace

_SECONDS_IN = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
# No window supports a figure beyond these.
_MOST_YEARS = 100
_MOST_TICKS = 10**9


def pace_of(alert: Mapping[str, Any]) -> float:
    """Return the seconds from tick to tick of an alert's feed, or NaN where the alert does not show it."""
    once_in = alert.get("once_in_seconds")
    return float(once_in / alert["return_period"]) if once_in and alert["return_period"] else math.nan


def _times_its_limit(alert: Mapping[str, Any]) -> float:
    """Return an alert's loss over its limit. It is NaN unless that limit is the VaR of a dense market feed."""
    is_past_a_var = alert["measure"] == "var" and alert["level"] is not None and alert["limit"] > 0
    is_dense_market = is_relative(alert["kind"]) and pace_of(alert) < DAILY
    return min(float(alert["loss"] / alert["limit"]), 1e9) if is_past_a_var and is_dense_market else math.nan


def is_a_crash(alert: Mapping[str, Any]) -> bool:
    """Tell whether a loss on a dense feed is so large, and so far past its limit, that it is rare at any pace."""
    return _times_its_limit(alert) >= _FAR_PAST and alert["loss"] >= _CRASH


def ticks_between(alert: Mapping[str, Any]) -> float:
    """Return how many ticks are expected between losses like this one, or infinity if the window gives no idea."""
    ticks = float(alert["return_period"] or math.inf)
    times = _times_its_limit(alert)
    if math.isnan(times):
        return ticks
    at_limit = 1 / (1 - float(alert["level"]))
    ticks = min(ticks, at_limit * times**_THINNEST_TAIL)
    return ticks if times < _FAR_PAST else max(ticks, at_limit * times**_HEAVIEST_TAIL)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def describe_span(seconds: float) -> str:
    """Write a length of time to two significant digits, such as `1.4 days`."""
    unit = next((unit for unit, size in _SECONDS_IN.items() if seconds >= size), "second")
    number = f"{seconds / _SECONDS_IN[unit]:.2g}"
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"


def once_in(ticks: float, pace: float) -> str:
    """Say how seldom one in so many ticks comes. It is said in time if `pace`, the seconds a tick, is known."""
    seconds = ticks * pace
    if seconds > _MOST_YEARS * _SECONDS_IN["year"]:
        return f"less than once in {_MOST_YEARS:,} years"
    for unit, size in _SECONDS_IN.items():
        if seconds >= 2 * size:
            return f"once in {_rounded(seconds / size)} {unit}s"
    return f"once in {_rounded(ticks)} ticks" if ticks < _MOST_TICKS else "less than once in a billion ticks"


def rarity(alert: Mapping[str, Any]) -> str:
    """Say how seldom an alert's loss is to be expected."""
    ticks = ticks_between(alert)
    pace = pace_of(alert)
    if is_a_crash(alert) and ticks * pace < 2 * _SECONDS_IN["year"]:
        return "less than once a year"
    return "beyond anything in its window" if math.isinf(ticks) else once_in(ticks, pace)
