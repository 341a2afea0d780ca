import numpy as np
import pandas as pd
import pytest

from monitor import Book, Monitor
from tests.support.markets import prices_of

COLUMNS = ["fall", "fall_seconds", "fall_score", "fall_once_in_seconds"]


def minutes(count):
    return pd.date_range("2024", periods=count, freq="min")


def calm(count, seed=0):
    return 5e-4 * np.random.default_rng(seed).standard_normal(count)


def crashed(count=4000, at=3000):
    returns = calm(count)
    returns[at : at + 12] = -0.005
    return prices_of(returns, minutes(count))


def test_a_fall_is_the_loss_over_its_span_and_nearly_the_best_of_all_spans():
    """Every move has one size, so the score of a span is known without the engine."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 6000)
    signs[4000:4400][::3] = 1
    prices = prices_of(-1e-3 * signs, minutes(6000))
    rows = Monitor(kind="price", season="none").update_many(prices).iloc[3000:]
    total = np.cumsum(signs)
    spans = np.arange(1, 2161)
    shares = []
    for tick, row in enumerate(rows.itertuples(), 3000):
        ticks = round(row.fall_seconds / 60)
        assert row.fall == pytest.approx(np.log(prices.iloc[tick - ticks] / prices.iloc[tick]), abs=1e-12)
        assert row.fall_score == pytest.approx(1e3 * row.fall / np.sqrt(max(ticks, 1)), abs=1e-6)
        best = ((total[tick] - total[tick - spans]) / np.sqrt(spans)).max()
        if best > 4:
            shares.append(row.fall_score / best)
    assert (len(shares) > 100, min(shares) > 0.8, np.median(shares) > 0.95) == (True, True, True)


def test_a_crash_is_told_from_where_it_began_and_only_while_it_deepens():
    rows = Monitor(kind="price").update_many(crashed())
    assert (rows["fall"].iloc[3011], rows["fall_seconds"].iloc[3011]) == (pytest.approx(0.06), 720)
    told = np.flatnonzero(rows["fall_once_in_seconds"] > 60 * 86_400)
    assert (told[0] < 3004, told[-1]) == (True, 3011)


def test_the_upper_tail_mirrors_the_lower_and_the_unit_does_not_matter():
    prices = crashed()
    lower = Monitor(kind="price").update_many(prices)[COLUMNS]
    upper = Monitor(kind="price", tail="upper").update_many(7 / prices)[COLUMNS]
    pd.testing.assert_frame_equal(lower, upper, rtol=1e-6)


def test_a_bad_print_leaves_no_fall():
    prices = prices_of(calm(4000), minutes(4000))
    prices.iloc[3000] /= 10
    rows = Monitor(kind="price").update_many(prices)
    assert (rows["fall"].iloc[3000] > 2, rows["fall"].iloc[3001:].max() < 0.1) == (True, True)


def test_a_steady_cost_of_carry_is_no_fall():
    pnl = pd.Series(1e6 * calm(6000) - 250, minutes(6000))
    assert not (Monitor(kind="pnl").update_many(pnl)["fall_once_in_seconds"] > 60 * 86_400).any()
    pnl.iloc[5000:5030] -= 2000
    assert (Monitor(kind="pnl").update_many(pnl)["fall_once_in_seconds"] > 365 * 86_400).any()


def test_a_books_fall_is_in_money():
    prices = crashed()
    row = Book({"a": 1000}).update_many(prices.to_frame("a")).iloc[3011]
    assert row["fall"] == pytest.approx(1000 * (prices.iloc[2999] - prices.iloc[3011]), rel=1e-9)


def test_a_snapshot_in_the_middle_of_a_fall_changes_nothing():
    prices = crashed()
    monitor = Monitor(kind="price")
    monitor.update_many(prices.iloc[:3005])
    restored = Monitor.restore(monitor.snapshot()).update_many(prices.iloc[3005:])
    pd.testing.assert_frame_equal(restored, monitor.update_many(prices.iloc[3005:]), check_exact=True)
