"""What a book's status says of the legs that its estimates cannot fully allow for."""

from collections.abc import Mapping

import numpy as np

from monitor.books.exposure import Exposure
from monitor.books.factors import Factors
from monitor.books.past import LEAD_IN, Past
from monitor.books.positions import Holdings
from monitor.compiled.arrays import Flags
from monitor.engine.filters.volatility import LONGEST_LIVE_RUN

_MOST_NAMED = 20
_LEAST_HISTORY = 0.95  # of the window, below which a leg is named


def keys_in_use(holdings: Holdings, exposure: Exposure) -> Flags:
    """Mark the keys whose prices the book's value depends on: its legs, and their rates."""
    is_used: Flags = (holdings.amounts != 0) & ~holdings.is_cash
    for currency in exposure.abroad:
        is_used[currency.rate] = True
    return is_used


def troubles(
    factors: Factors, past: Past, holdings: Holdings, exposure: Exposure, absent: Flags
) -> dict[str, list[str]]:
    """Return the keys that each status applies to. `absent` marks those that had no price in the last valuation."""
    is_held = holdings.amounts != 0
    is_unpriced = np.isnan(factors.price)
    is_missing = is_held & ~exposure.is_valued
    is_used = keys_in_use(holdings, exposure) & ~is_missing
    is_late = factors.listed_at > past.earlier + LEAD_IN + (1 - _LEAST_HISTORY) * len(past)
    leans_on_proxy = np.zeros(len(factors), bool)
    for leg, proxy in holdings.proxies:
        leans_on_proxy[leg] = is_used[leg] and is_late[leg] and not is_late[proxy]
    marked = {
        "missing": is_missing,
        "stale": is_used & ~is_unpriced & (absent | (factors.unchanged > LONGEST_LIVE_RUN)),
        "short_history": is_used & is_late & ~leans_on_proxy,
        "proxy": leans_on_proxy,
        "unused_multiplier": (holdings.multipliers != 1) & ~is_held & is_unpriced,
    }
    named = {status: factors.named(flags) for status, flags in marked.items() if flags.any()}
    if "missing" in named:
        priced = set(factors.named(~is_unpriced))
        named["no_rate"] = [keys[0] for keys in holdings.positions.rates_wanted() if priced.isdisjoint(keys)]
    return named


def as_status(keys_by_status: Mapping[str, list[str]]) -> list[str]:
    return [f"{status}: {_listed(keys)}" for status, keys in keys_by_status.items() if keys]


def _listed(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        return f"{listed} and {len(names) - _MOST_NAMED:,} more"
    return listed
