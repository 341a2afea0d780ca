"""Numbers and alerts in words, the same in the terminal, the report and a notification."""

import math
from collections.abc import Mapping

from monitor.settings.monitor import Settings

_SECONDS_IN = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def is_relative(kind: str) -> bool:
    """Whether a loss is a share of the position, and so reads best as a percentage."""
    return kind in ("price", "return", "log-return")


def amount(value: float | None, relative: bool = False) -> str:
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "unbounded"
    if relative and 1e-6 <= abs(value) < 1e3:
        return f"{100 * value:,.2f}%" if abs(value) >= 1e-3 else f"{100 * value:.3g}%"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}" if number < 1e9 else "over a billion"


def rarity(return_period: float | None, once_in_seconds: float | None = None) -> str:
    if return_period is None:
        return "beyond anything in the window"
    text = f"1 in {_rounded(return_period)} ticks"
    for unit, seconds in _SECONDS_IN.items() if return_period < 1e9 else ():
        if once_in_seconds and once_in_seconds >= 2 * seconds:
            return f"{text} ({_rounded(once_in_seconds / seconds)} {unit}s)"
    return text


def losers(legs: Mapping[str, float], most: int = 3) -> str:
    return ", ".join(f"{leg} {amount(loss)}" for leg, loss in list(legs.items())[:most])


def method(settings: Settings, is_book: bool = False) -> str:
    filtered = "no filter" if settings.filter_in_force == "none" else f"{settings.filter_in_force.upper()} filter"
    extras = ", drift" * settings.drift + ", calibrated" * settings.calibrate_in_force
    source = {"price": "log returns of prices", "pnl": "P&L", "loss": "losses"}.get(settings.kind, f"{settings.kind}s")
    source = "a book, in money" if is_book else "changes in " * settings.differences + source
    return f"{source}, window {settings.window}, {filtered}{extras}"
