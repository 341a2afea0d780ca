"""One live book, as the tests of the service and of Kafka drive it."""

import pandas as pd

from tests.support.markets import POSITIONS, joint_prices

PRICES = joint_prices(700).set_axis(pd.date_range("2024-01-01", periods=700, freq="min", tz="UTC"))
TRADED = {"A": -500, "B": 0, "C": 40}


def settings(**more):
    return {"kind": "price", "books": {"desk": {"positions": POSITIONS, "every": "1min", **more}}}


def ticks(prices, legs="ABC"):
    """One leg's after another's."""
    return [{"key": leg, "time": at.isoformat(), "value": price} for leg in legs for at, price in prices[leg].items()]
