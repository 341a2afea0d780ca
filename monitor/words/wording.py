"""Numbers in words, the same in the terminal, the report and a notification."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from monitor.errors import SettingsError
from monitor.estimators.registry import parse_measure
from monitor.settings.monitor import Settings

_FEWEST_PRICE_DIGITS = 7
_MOST_PRICE_DIGITS = 13


def is_relative(kind: str) -> bool:
    """Tell whether a loss of this kind is a share of the position, and so reads best as a percentage."""
    return kind in ("price", "return", "log-return")


def amount(value: float | None) -> str:
    """Write a number to four significant digits, or whole if it is in the thousands or more."""
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "unbounded"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"


def _share(value: float) -> str:
    if not math.isfinite(value):
        return amount(value)
    return f"{100 * value:,.2f}%" if 1e-3 <= abs(value) < 1e3 else f"{100 * value:.3g}%"


def _price(price: float, digits: int) -> str:
    rounded = float(f"{price:.{digits}g}")
    return f"{rounded:,.{_MOST_PRICE_DIGITS}g}"


class Unit(NamedTuple):
    """What a stream's losses mean. The engine's are logarithmic for a price, and people count the move itself."""

    kind: str
    tail: str

    @classmethod
    def of(cls, settings: Settings) -> "Unit":
        return cls(settings.kind, settings.tails[0])

    @property
    def is_logarithmic(self) -> bool:
        return self.kind in ("price", "log-return")

    def real(self, losses: Any) -> Any:
        """Turn a loss, or an array of them, into the real move: for a price, a halving is 0.5."""
        if not self.is_logarithmic:
            return losses
        with np.errstate(over="ignore"):
            return np.expm1(losses) if self.tail == "upper" else -np.expm1(-losses) + 0.0

    def loss(self, value: float | None) -> str:
        """Write a loss or a limit: as a percentage if it is a share of the position, and otherwise as an amount."""
        return _share(float(self.real(value))) if value is not None and is_relative(self.kind) else amount(value)

    def estimate(self, value: float | None, measure: str) -> str:
        """Write the value of a measure in the unit that suits it."""
        try:
            spec = parse_measure(measure)
        except SettingsError:  # a distortion that only a worker has registered
            return amount(value) if "power=" in measure else self.loss(value)
        if spec.is_loss_level:
            return self.loss(value)
        if value is None or not math.isfinite(value) or spec.power != 1 or not is_relative(self.kind):
            return amount(value)
        # A spread is no move of the price, so it stays in logs.
        return f"{_share(value)} (log)" if self.is_logarithmic else _share(value)

    def price_before(self, loss: float, price: float | None) -> float | None:
        """Return the price from which this loss led to `price`, or None if the loss is not of a price."""
        if self.kind != "price" or price is None or price <= 0:
            return None
        with np.errstate(over="ignore"):
            return float(np.exp(math.log(price) + (-loss if self.tail == "upper" else loss)))

    def prices(self, loss: float, price: float | None) -> str:
        """Write a move such as `32.25 to 21.48`, with digits enough to show it. It is empty unless of a price."""
        before = self.price_before(loss, price)
        if before is None or price is None:
            return ""
        for digits in range(_FEWEST_PRICE_DIGITS, _MOST_PRICE_DIGITS):
            first = _price(before, digits)
            second = _price(price, digits)
            if first != second:
                break
        return f"{first} to {second}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def count(number: int, noun: str, plural: str = "") -> str:
    """Write a number with its noun, such as `1 tick` or `1,200 ticks`."""
    if number != 1:
        noun = plural or f"{noun}s"
    return f"{number:,} {noun}"


def losers(legs: Mapping[str, float], most: int = 3) -> str:
    return ", ".join(f"{leg} {amount(loss)}" for leg, loss in list(legs.items())[:most])


def method(settings: Settings, is_book: bool = False) -> str:
    """Sum up the settings, such as `prices, window 1000, GARCH filter, calibrated`."""
    source = {"price": "prices", "pnl": "P&L", "loss": "losses"}.get(settings.kind, f"{settings.kind}s")
    if is_book:
        source = "a book, in money"
    elif settings.differences:
        source = f"changes in {source}"
    filter = {"none": "no", "ewma": "EWMA", "garch": "GARCH", "blend": "blend"}[settings.filter_in_force]
    parts = [source, f"window {settings.window}", f"{filter} filter"]
    if settings.drift:
        parts.append("drift")
    if settings.calibrate_in_force:
        parts.append("calibrated")
    return ", ".join(parts)
