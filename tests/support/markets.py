"""Simulated markets."""

import numpy as np
import pandas as pd

from tests.support.streams import stream


def prices_of(returns, times):
    return pd.Series(100 * np.exp(np.cumsum(returns)), times)


def round_the_clock(n, freq="min", seed=0, volatility=1e-3):
    return prices_of(volatility * stream("student", n, seed), pd.date_range("2024-01-01", periods=n, freq=freq))


def exchange(days, seed=0):
    """Five-minute prices from 14:30 to 21:00, three times as lively in the first hour, that jump overnight.

    Also gives each tick's true volatility.
    """
    minutes = np.arange(0, 390, 5)
    opens = pd.bdate_range("2024-01-01", periods=days) + pd.Timedelta("14h30min")
    times = opens.repeat(len(minutes)) + pd.to_timedelta(np.tile(minutes, days), "min")
    volatility = 1e-3 * np.tile(np.select([minutes == 0, minutes < 60], [10, 3], 1), days)
    return prices_of(volatility * stream("student", len(times), seed), times), volatility


POSITIONS = {"A": 100, "B": -60, "C": 30}


def joint_prices(count):
    """Three daily prices that share a factor."""
    moves = np.random.default_rng(7).standard_t(4, (count, 4))
    returns = 0.006 * (moves[:, :3] + moves[:, 3:])
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), pd.bdate_range("2001-01-01", periods=count), list("ABC"))


def whole_market(keys, minutes, end="2024-03-06 15:00", seed=0, factor=0.5):
    """Log returns of a price a minute, with a standard deviation of 0.05%. The keys share a factor."""
    moves = np.random.default_rng(seed).standard_t(4, (minutes, keys + 1)) / np.sqrt(2)
    returns = 5e-4 * (factor * moves[:, :1] + np.sqrt(1 - factor**2) * moves[:, 1:])
    return pd.DataFrame(returns, pd.date_range(end=end, periods=minutes, freq="min"), [f"k{i:03}" for i in range(keys)])


def with_crash(returns, at, seed=0, spread=8):
    """Each key falls by 3% to 8% in four to ten minutes, and the first starts `spread` minutes before the last."""
    numbers = np.random.default_rng(seed)
    crashed = returns.to_numpy().copy()
    for key in range(crashed.shape[1]):
        start = at + numbers.integers(spread + 1)
        minutes = numbers.integers(4, 11)
        crashed[start : start + minutes, key] += np.log1p(-numbers.uniform(0.03, 0.08)) / minutes
    return pd.DataFrame(crashed, returns.index, returns.columns)


def as_prices(returns):
    return 100 * np.exp(returns.cumsum())
