"""A feed that changes its pace. The prices are random walks, so the true limit at any pace is known."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from monitor import Book, Monitor, MonitorGroup
from tests.support.commands import tailmon

DAILY_VOLATILITY = 0.01
DAY = 86_400
T4_AT_99 = stats.t.ppf(0.99, 4) / np.sqrt(2)


def true_limit(seconds):
    return T4_AT_99 * DAILY_VOLATILITY * np.sqrt(seconds / DAY)


def prices_at(gaps, seed=0, sizes=None):
    """A price after each gap in seconds. Its moves grow with the root of the gap, unless `sizes` gives other gaps."""
    gaps = np.asarray(gaps, float)
    shocks = np.random.default_rng(seed).standard_t(4, len(gaps)) / np.sqrt(2)
    moves = shocks * DAILY_VOLATILITY * np.sqrt((gaps if sizes is None else sizes) / DAY)
    times = pd.Timestamp("2015-01-01", tz="UTC") + pd.to_timedelta(np.cumsum(gaps), unit="s")
    return pd.Series(100 * np.exp(np.cumsum(moves)), times)


def two_paces(first, second, after=300, seed=0):
    return prices_at([first] * 600 + [second] * after, seed)


def changes(rows):
    return np.flatnonzero(rows["status"].str.contains("pace_changed"))


@pytest.mark.parametrize("filter", ["garch", "ewma", "blend"])
@pytest.mark.parametrize(
    ("first", "second"), [(DAY, 1), (DAY, 0.001), (DAY, 300), (60, 1), (1, DAY), (1, 60), (300, DAY)]
)
def test_the_limit_follows_within_thirty_ticks(first, second, filter):
    for seed in range(5):
        rows = Monitor(kind="price", filter=filter).update_many(two_paces(first, second, seed=seed))
        assert len(changes(rows)) == 1
        later = rows["limit_0.99"].iloc[-270:] / true_limit(second)
        assert later.between(1 / 5, 5).all()
        assert 0.6 < later.median() < 1.6


@pytest.mark.parametrize("tick", [6, 30])
def test_a_fall_of_one_percent_in_a_second_alerts_after_daily_history(tick):
    prices = two_paces(DAY, 1, after=tick - 1)
    monitor = Monitor(kind="price")
    monitor.update_many(prices)
    (alert,) = monitor.update(0.99 * prices.iloc[-1], prices.index[-1] + pd.Timedelta("1s")).alerts
    assert alert.severity == "critical"
    assert alert.once_in_seconds / alert.return_period == pytest.approx(1)


def test_a_crash_among_the_first_ticks_does_not_hide_the_change():
    prices = two_paces(DAY, 1, after=30)
    prices.iloc[602:] *= 0.99
    rows = Monitor(kind="price").update_many(prices)
    (change,) = changes(rows)
    assert rows.index[change] == prices.index[604]
    assert 1 / 5 < rows["var_0.99"].iloc[change] / true_limit(1) < 5


@pytest.mark.parametrize("pause", [600, 7200, 30 * DAY])
def test_the_pause_before_the_first_live_tick_is_not_taken_for_the_pace(pause):
    rows = Monitor(kind="price").update_many(prices_at([DAY] * 600 + [pause] + [1] * 30))
    assert 1 / 5 < rows["var_0.99"].iloc[-1] / true_limit(1) < 5


def test_nights_do_not_hide_a_change_to_hourly_ticks():
    day = [18 * 3600] + [3600] * 6
    gaps = np.array([DAY] * 600 + day * 20)
    rows = Monitor(kind="price").update_many(prices_at(gaps, sizes=np.where(gaps == 18 * 3600, 7200, gaps)))
    (change,) = changes(rows)
    assert change < 630


def test_a_coarse_price_that_stands_still_is_rescaled_too():
    prices = two_paces(DAY, 1, after=30)
    prices.iloc[600:] = prices.iloc[599]
    rows = Monitor(kind="price").update_many(prices)
    assert 1 / 5 < rows["var_0.99"].iloc[-1] / true_limit(1) < 5


@pytest.mark.parametrize(("first", "second"), [(DAY, 1), (1, DAY)])
def test_with_no_filter_the_stream_warms_up_again_on_the_new_ticks_alone(first, second):
    prices = two_paces(first, second, after=400)
    rows = Monitor(kind="price", filter="none").update_many(prices)
    (change,) = changes(rows)
    assert rows["status"].iloc[change] == "pace_changed; warming_up"
    assert rows["limit_0.99"].iloc[change + 1 : change + 250].isna().all()
    fresh = Monitor(kind="price", filter="none").update_many(prices[rows.index[change] :])
    names = ["var_0.99", "cvar_0.999", "xes_0.99", "tgv_0.99"]
    np.testing.assert_allclose(rows[names].iloc[-100:], fresh[names].iloc[-100:], rtol=1e-9)


@pytest.mark.parametrize(
    "gaps",
    [
        pytest.param([60] * 600 + [1200] + [0.5] * 20 + [60] * 100, id="a backlog stamped as it arrives"),
        pytest.param(np.random.default_rng(1).exponential(1, 20_000), id="trades at random"),
    ],
)
def test_odd_gaps_change_nothing_while_the_moves_keep_their_size(gaps):
    rows = Monitor(kind="price").update_many(prices_at(gaps, sizes=np.full(len(gaps), 60)))
    assert not len(changes(rows))


def test_one_order_that_sweeps_the_book_is_no_change_of_pace():
    rows = Monitor(kind="price").update_many(prices_at([1] * 600 + [1e-4] * 40 + [1] * 100))
    assert not len(changes(rows))


def test_claims_do_not_shrink_when_they_come_faster():
    claims = pd.Series(1 + np.random.default_rng(0).pareto(3, 900), two_paces(DAY, 1).index)
    claims.iloc[600:] /= 300
    timed = Monitor().update_many(claims)
    untimed = Monitor().update_many(claims.to_numpy())
    np.testing.assert_array_equal(timed["var_0.99"], untimed["var_0.99"])


@pytest.mark.parametrize("filter", ["garch", "blend", "none"])
@pytest.mark.parametrize(("first", "second"), [(DAY, 1), (1, 600)])
def test_a_snapshot_at_any_tick_of_the_change_gives_the_same_bits(first, second, filter):
    prices = two_paces(first, second)
    whole = Monitor(kind="price", filter=filter).update_many(prices)
    monitor = Monitor(kind="price", filter=filter)
    parts = [monitor.update_many(prices.iloc[:598])]
    for start, end in [*((tick, tick + 1) for tick in range(598, 612)), (612, None)]:
        monitor = Monitor.restore(monitor.snapshot())
        parts.append(monitor.update_many(prices.iloc[start:end]))
    pd.testing.assert_frame_equal(pd.concat(parts), whole, check_exact=True, check_categorical=False, check_dtype=False)


@pytest.mark.parametrize(("first", "second"), [(DAY, 1), (60, DAY)])
def test_a_trade_does_not_bring_a_books_old_scale_back(first, second):
    prices = pd.DataFrame({"a": two_paces(first, second, 40), "b": two_paces(first, second, 40, seed=1)})
    book = Book({"a": 10, "b": 10})
    book.update_many(prices.iloc[:-1])
    book.set_positions({"a": 10})
    last = book.update_many(prices.iloc[-1:]).iloc[-1]
    assert 1 / 3 < last["var_0.99"] / (10 * prices["a"].iloc[-1] * true_limit(second)) < 3


def test_a_replay_says_where_the_pace_changed(tmp_path):
    prices = two_paces(DAY, 60)
    prices.rename("close").rename_axis("time").to_csv(tmp_path / "oil.csv")
    result = tailmon("replay", tmp_path / "oil.csv", "--kind", "price")
    assert f"{prices.index[604]:%Y-%m-%d %H:%M}" in result.out.partition("Changes of pace")[2]
    assert "1 minute" in result.out
    assert "the 99% VaR once in 100 minutes" in result.out


def test_an_estimate_of_such_a_file_rests_on_the_new_pace_and_says_so(tmp_path):
    prices = two_paces(DAY, 60, after=2000)
    prices.rename("close").rename_axis("time").to_csv(tmp_path / "oil.csv")
    result = tailmon("estimate", tmp_path / "oil.csv", "--kind", "price", "--measure", "var", "--json")
    (study,) = json.loads(result.out)["samples"]
    assert study["estimates"][0]["value"] == pytest.approx(true_limit(60), rel=0.2)
    assert study["warnings"][0].startswith(f"Ticks came at another pace before {prices.index[604]:%Y-%m-%d %H:%M}")


def horizon_rows(prices, horizon):
    return MonitorGroup(kind="price", horizons=[horizon], calibrate=False).replay("a", prices).estimates


def test_daily_history_is_rescaled_for_a_shorter_horizon():
    rows = horizon_rows(two_paces(DAY, 10, after=600), "1min")
    assert rows["limit_0.99"].iloc[-70:].between(true_limit(60) / 3, true_limit(60) * 3).all()


def test_daily_closes_warm_a_daily_horizon_as_its_own_bars_would():
    """The same days are given as closes and as hourly prices. The first live day's limits should then agree."""
    ratios = []
    for seed in range(12):
        moves = np.random.default_rng(seed).normal(0, 0.001, 96 * 601)
        prices = pd.Series(100 * np.exp(moves.cumsum()), pd.date_range("2015", periods=len(moves), freq="15min"))
        closes_then_live = pd.concat([prices.iloc[95 : 96 * 598 : 96], prices.iloc[96 * 598 :]])
        limits = [horizon_rows(each, "1d")["limit_0.99"].iloc[-1] for each in (closes_then_live, prices)]
        ratios.append(limits[0] / limits[1])
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)


def test_a_daily_horizon_that_only_ever_has_closes_is_like_the_ticks():
    prices = two_paces(DAY, DAY)
    ticks = Monitor(kind="price", calibrate=False).update_many(prices)
    assert horizon_rows(prices, "1d")["var_0.99"].iloc[-1] == pytest.approx(ticks["var_0.99"].iloc[-2])
