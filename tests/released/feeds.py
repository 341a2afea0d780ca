"""Series with times, for both a release and today's code to take."""

import numpy as np
import pandas as pd

from tests.support.needs import ROOT
from tests.support.streams import stream

WTI = ROOT / "monitor" / "data" / "wti.csv"


def wti():
    return pd.read_csv(WTI, index_col="date", parse_dates=True)["WTI"]


def hourly(values, start="2024-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h", tz="UTC"))


def losses(n, seed, name="student"):
    return hourly(stream(name, n, seed))


def returns(n, seed):
    """Their volatility clusters, so that a GARCH fit has something to find."""
    variance = 1e-4
    moves = []
    for shock in stream("student", n, seed) / np.sqrt(2):
        moves.append(np.sqrt(variance) * shock)
        variance = 4e-6 + 0.1 * moves[-1] ** 2 + 0.86 * variance
    return hourly(moves)


def prices(n, seed):
    return 100 * np.exp(returns(n, seed).cumsum())


def troubled_prices(n, seed):
    """With gaps, a halt from the 600th to the 640th, and a jump that the filter must cap at the 800th."""
    moves = returns(n, seed)
    moves.iloc[600:640] = 0
    moves.iloc[800] = -0.9
    return (100 * np.exp(moves.cumsum())).mask(np.arange(n) % 97 == 50)
