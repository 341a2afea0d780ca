"""The default settings on real intraday prices and real metrics. `scripts/reproduce feeds` prints the figures."""

import numpy as np
import pytest
from studies import live_feeds
from studies.live_feeds import Judged, ratio

from monitor import Monitor
from tests.support.needs import data_file


@pytest.fixture(autouse=True)
def _streams():
    data_file("streams")


@pytest.mark.parametrize("folder", live_feeds.INTRADAY)
@pytest.mark.slow
def test_intraday_limits_hold(folder):
    series = [
        Judged(Monitor(kind="price", measures="var").update_many(each)) for each in live_feeds.read(folder).values()
    ]
    assert all(0.93 <= ratio([each], 0.99) <= 1.07 and each.error_by_hour() <= 0.5 for each in series)
    assert 0.85 <= ratio(series, 0.999) <= 1.15
    assert folder != "shares" or ratio(series, 0.999, after_closures=True) <= 4


def test_daily_limits_hold():
    series = [Judged(Monitor(kind="log-return").update_many(each)) for each in live_feeds.daily_returns().values()]
    assert 0.93 <= ratio(series, 0.99) <= 1.07
    assert 0.8 <= ratio(series, 0.999) <= 1.2


def test_metrics_limits_hold():
    rows = [Monitor(drift=True, calibrate=True).update_many(each) for each in live_feeds.read("metrics").values()]
    assert np.mean([0.75 <= ratio([Judged(each)], 0.99) <= 1.25 for each in rows]) >= 0.75


@pytest.mark.parametrize("filter", ["none", "garch", "blend"])
@pytest.mark.slow
def test_trades_give_no_absurd_measure(filter):
    assert all(live_feeds.largest_measure(each, filter) <= 100 for each in live_feeds.read("ticks").values())


def test_a_pareto_fit_to_a_pegged_price_is_missing_where_it_would_be_absurd():
    prices = live_feeds.read("daily")["daily/usdmxn"]
    rows = Monitor(kind="price", filter="none").update_many(prices)
    unbounded = Monitor(kind="loss").update_many(rows["loss"])["cvar_pot_0.999"]
    is_absurd = unbounded > 10 * rows["loss"].abs().cummax()
    assert is_absurd.sum() > 10
    assert rows["cvar_pot_0.999"][is_absurd].isna().all()
    assert rows["status"][is_absurd].str.contains("out_of_range").all()
    assert rows["cvar_pot_0.999"][~is_absurd].equals(unbounded[~is_absurd])


def test_the_franc_is_believed():
    rows = Monitor(kind="price").update_many(live_feeds.read("fx")["fx/eurchf_1h"][:"2015-01-15"])
    assert rows["var_0.99"].iloc[-1] > 100 * rows["var_0.99"][:"2015-01-14"].iloc[-1]
    assert not rows["status"]["2015-01-15":].str.contains("undone").any()
