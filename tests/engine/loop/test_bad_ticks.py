"""Bad prints and stray timestamps."""

import numpy as np
import pandas as pd
import pytest

from monitor import InputError, Monitor, MonitorGroup
from tests.support.markets import exchange, round_the_clock

PRICES = round_the_clock(1600, seed=4)
LIMITS = ["limit_0.99", "limit_0.999"]


def spoilt(prices, at, factor, length=1):
    changed = prices.copy()
    changed.iloc[at : at + length] *= factor
    return changed


class TestBadPrints:
    @pytest.mark.parametrize("at", [1300, 1319, 1320, 1321])  # around a refit
    @pytest.mark.parametrize("length", [1, 2, 5])
    @pytest.mark.parametrize("factor", [100, 0.1, 0.9])
    # The blend heeds the last few ticks closely, and so misses the true moves that the bad print hid.
    @pytest.mark.parametrize(("filter", "recovery"), [("garch", 1), ("blend", 5)])
    def test_one_leaves_no_mark_and_only_its_way_out_alerts(self, factor, length, at, filter, recovery):
        clean = Monitor(kind="price", filter=filter).replay(PRICES)
        found = Monitor(kind="price", filter=filter).replay(spoilt(PRICES, at, factor, length))
        rows = found.estimates
        later = slice(at + length + recovery, None)
        assert (rows[LIMITS][later] / clean.estimates[LIMITS][later]).stack().between(0.8, 1.25).all()
        assert np.flatnonzero(rows["status"].str.contains("bad_print_undone")).tolist() == [at + length]
        assert rows["calibration_0.999"].iloc[at + length] == pytest.approx(
            rows["calibration_0.999"].iloc[at - 1], rel=1e-3
        )
        near = [(each.tick, each.severity) for each in found.alerts if at < each.tick <= at + length + 1]
        assert near == [(at + 1, "critical")] * (factor < 1)

    @pytest.mark.parametrize("kind", ["return", "log-return", "pnl"])
    def test_in_every_kind_of_market_data(self, kind):
        prices = spoilt(PRICES, 1300, 0.1)
        values = {"return": prices.pct_change(), "log-return": np.log(prices).diff(), "pnl": prices.diff()}[kind]
        rows = Monitor(kind=kind).update_many(values)
        assert "undone" in rows["status"].iloc[1301]
        assert rows["var_0.99"].iloc[1310] < 1.3 * rows["var_0.99"].iloc[1299]

    def test_at_the_open(self):
        prices = exchange(40)[0]
        clean, rows = (Monitor(kind="price").update_many(each) for each in (prices, spoilt(prices, 78 * 30, 100)))
        assert (rows[LIMITS] / clean[LIMITS])[78 * 30 + 10 :].stack().between(0.67, 1.5).all()

    def test_a_real_fall_on_the_way_back_alerts(self):
        prices = spoilt(spoilt(PRICES, 1300, 100), 1301, 0.5, 999)
        (alert,) = [each for each in Monitor(kind="price").replay(prices).alerts if each.tick == 1302]
        assert (alert.severity, alert.loss) == ("critical", pytest.approx(np.log(2), abs=0.01))

    @pytest.mark.parametrize(("rebound", "after"), [(1, 1), (1.2, 1), (1 / 0.7, 6)])
    def test_a_fall_that_stays_or_half_recovers_is_believed(self, rebound, after):
        rows = Monitor(kind="price").update_many(spoilt(spoilt(PRICES, 1300, 0.7, 999), 1300 + after, rebound, 999))
        assert not rows["status"].str.contains("undone").any()

    @pytest.mark.parametrize("at", [1501, 1504, 1505])  # within a bar, its last tick, and its first
    @pytest.mark.parametrize("length", [1, 3])
    def test_a_horizon_forgets_it_too(self, at, length):
        prices = round_the_clock(1700, seed=4)
        clean, rows = (
            MonitorGroup(kind="price", horizons="5min").replay("a", each).estimates
            for each in (prices, spoilt(prices, at, 0.1, length))
        )
        assert (rows[LIMITS][-20:] / clean[LIMITS][-20:]).stack().between(0.7, 1.4).all()

    @pytest.mark.slow
    def test_snapshots_change_nothing_while_one_is_in_doubt(self):
        prices = spoilt(PRICES, 1318, 0.1, 4)
        settings = {"kind": "price", "horizons": ("tick", "3min"), "drift": True}
        expected = MonitorGroup(**settings).replay_many(prices.to_frame("a"))
        group = MonitorGroup(**settings)
        parts = [group.replay_many(prices[:1310].to_frame("a"))]
        for i in range(1310, 1600):
            group = MonitorGroup.restore(group.snapshot())
            parts.append(group.replay_many(prices[i : i + 1].to_frame("a")))
        pd.testing.assert_frame_equal(pd.concat(each.estimates for each in parts), expected.estimates, check_exact=True)
        assert [alert for each in parts for alert in each.alerts] == expected.alerts


class TestStrayTimes:
    @pytest.mark.parametrize("window", [1000, "15h"])
    @pytest.mark.parametrize("ahead", ["2min", "4min", "10min", "8h", "20D", "60000D"])
    def test_one_costs_at_most_three_more_and_a_crash_still_alerts(self, ahead, window):
        monitor = Monitor(kind="price", window=window)
        refused = 0
        monitor.update_many(PRICES[:1400])
        monitor.update(PRICES.iloc[1400], PRICES.index[1400] + pd.Timedelta(ahead))
        for time, price in PRICES[1401:1410].items():
            monitor = Monitor.restore(monitor.snapshot())
            try:
                reading = monitor.update(price, time)
            except InputError:
                refused += 1
        clean = Monitor(kind="price", window=window).update_many(PRICES[:1410]).iloc[-1]
        assert refused <= 3
        assert reading["limit_0.999"] == pytest.approx(clean["limit_0.999"], rel=0.1)
        (alert,) = monitor.update(0.4 * price, PRICES.index[1410]).alerts
        assert alert.severity == "critical"
        assert alert.once_in_seconds / alert.return_period == pytest.approx(60, rel=0.02)

    @pytest.mark.parametrize("place", [0, 1, 2, 3])
    @pytest.mark.parametrize("horizons", ["tick", "2min"])
    def test_among_the_first(self, place, horizons):
        times = PRICES.index.where(np.arange(len(PRICES)) != place, pd.Timestamp("2206-01-01"))
        rows = MonitorGroup(kind="price", window="20h", horizons=horizons).replay("a", PRICES.to_numpy(), times)
        assert rows.estimates["limit_0.99"][-300:].notna().all()

    def test_a_tick_that_is_merely_late_is_still_refused(self):
        monitor = Monitor(kind="price")
        monitor.update_many(PRICES[:100])
        for time in (PRICES.index[50], PRICES.index[98] + pd.Timedelta("30s")):
            with pytest.raises(InputError, match="before the last one"):
                monitor.update(100.0, time)

    @pytest.mark.parametrize("freq", ["s", "D", "MS", "YS"])
    def test_a_series_that_is_newest_first_is_still_refused(self, freq):
        with pytest.raises(InputError, match="oldest first"):
            Monitor().update_many([1.0] * 3, pd.date_range("2000", periods=3, freq=freq)[::-1])
