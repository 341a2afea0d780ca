"""One live book, as the tests of the service and of Kafka drive it."""

import numpy as np
import pandas as pd

from tests.support.markets import POSITIONS, joint_prices

PRICES = joint_prices(700).set_axis(pd.date_range("2024-01-01", periods=700, freq="min", tz="UTC"))
TRADED = {"A": -500, "B": 0, "C": 40}

WORLD = {
    "New York": 100,
    "Paris": {"amount": 80, "currency": "EUR"},
    "London": {"amount": -5000, "currency": "GBX"},
    "Tokyo": {"amount": 3, "multiplier": 1000, "currency": "JPY"},
    "JPY": {"amount": 2e5, "currency": "JPY"},
}
_STARTS = {"New York": 100, "Paris": 100, "London": 100, "Tokyo": 100, "EURUSD": 1.1, "GBPUSD": 1.3, "USDJPY": 150}
_MOVES = 0.005 * np.random.default_rng(2).standard_t(4, (len(PRICES), len(_STARTS)))
WORLD_PRICES = pd.DataFrame(np.exp(_MOVES.cumsum(axis=0)), PRICES.index, list(_STARTS)) * pd.Series(_STARTS)


def values_in_dollars(prices=WORLD_PRICES):
    """Of each leg of `WORLD`."""
    values = {
        "New York": 100 * prices["New York"],
        "Paris": 80 * prices["Paris"] * prices["EURUSD"],
        "London": -5000 * prices["London"] / 100 * prices["GBPUSD"],
        "Tokyo": 3000 * prices["Tokyo"] / prices["USDJPY"],
        "JPY": 2e5 / prices["USDJPY"],
    }
    return pd.DataFrame(values)


def settings(**more):
    return {"kind": "price", "books": {"desk": {"positions": POSITIONS, "every": "1min", **more}}}


def ticks(prices, legs="ABC"):
    """One leg's after another's."""
    return [{"key": leg, "time": at.isoformat(), "value": price} for leg in legs for at, price in prices[leg].items()]
