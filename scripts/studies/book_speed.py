"""A book of 500 legs at window 1,000, with the default settings."""

import tracemalloc

import numpy as np
import pandas as pd

from monitor import Book
from studies.markdown import print_table
from studies.timing import judged, race, seconds, student_losses

LEGS = 500
WINDOW = 1000
VALUATIONS = 1000
TRADES = 50


def run() -> None:
    numbers = np.random.default_rng(0)
    count = WINDOW + 100 + VALUATIONS
    returns = 0.005 * (student_losses(count * LEGS).reshape(count, LEGS) + student_losses(count, 1)[:, np.newaxis])
    legs = [f"leg-{leg}" for leg in range(LEGS)]
    days = pd.bdate_range("2010-01-01", periods=count)
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), days, legs)
    trades = [dict(zip(legs, numbers.normal(size=LEGS).tolist(), strict=True)) for _ in range(TRADES)]
    Book(trades[0]).update_many(prices[:400])  # so that the compiler is not counted

    tracemalloc.start()
    book = Book(trades[0])
    book.update_many(prices[:-VALUATIONS])
    memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    valuation = seconds(lambda: book.update_many(prices[-VALUATIONS:])) / VALUATIONS
    matrix = returns[:WINDOW].copy()
    vector = numbers.normal(size=LEGS)
    trade, product = race(
        {"ours": lambda: list(map(book.set_positions, trades)), "numpy": lambda: [matrix @ vector for _ in trades]}
    ).values()
    times = f"{1e6 * trade / TRADES:,.0f} µs over {1e6 * product / TRADES:,.0f}"
    rows = [
        [f"`set_positions` over NumPy's matrix times a vector ({times})", *judged(trade / product, 20)],
        ["a valuation of every leg, µs", f"{1e6 * valuation:,.0f}", "", ""],
        ["memory, MB", f"{memory / 1e6:.1f}", "", ""],
    ]
    print_table("Books", ["", "figure", "aim", "met"], rows)
