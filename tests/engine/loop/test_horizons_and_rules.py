"""Bars of several ticks, and the rules `once_in` and `above`."""

import numpy as np
import pandas as pd
import pytest

from monitor import InputError, Monitor, MonitorGroup
from tests.support.markets import exchange, prices_of, round_the_clock
from tests.support.streams import stream


class TestHorizons:
    @pytest.mark.parametrize("kind", ["price", "pnl", "return"])
    @pytest.mark.parametrize("tail", ["lower", "upper"])
    def test_a_bars_loss_is_its_worst_point_and_its_rows_are_a_monitors(self, kind, tail):
        prices = exchange(60)[0]
        settings = {"tail": tail, "filter": "ewma", "season": "none"}
        values = {"price": prices, "pnl": prices.diff(), "return": prices.pct_change()}[kind]
        bars = prices.index.floor("30min")[1:]
        base = prices.shift()[1:].groupby(bars).transform("first")
        since = {"price": np.log(prices[1:] / base), "pnl": prices[1:] - base, "return": prices[1:] / base - 1}[kind]
        worst = since.groupby(bars).agg("min" if tail == "lower" else "max")[:-1]
        expected = Monitor(kind="pnl", **settings).update_many(worst)

        rows = MonitorGroup(kind=kind, horizons=("30min", "tick"), **settings).update_many(values.to_frame("a"))
        for name in ("loss", "limit_0.999", "cvar_0.99"):
            np.testing.assert_allclose(rows[rows["key"] == "a@30min"][name], expected[name], rtol=1e-6, atol=1e-12)
        alone = Monitor(kind=kind, **settings).update_many(values)
        pd.testing.assert_frame_equal(
            rows[rows["key"] == "a"][alone.columns], alone, check_exact=True, check_freq=False
        )

    def test_a_slow_fall_alerts_before_its_bar_ends_and_only_as_it_gets_graver(self):
        returns = 1e-3 * stream("student", 24_060)
        returns[24_000:] = -2e-3
        prices = prices_of(returns, pd.date_range("2024-01-01", periods=len(returns), freq="min"))
        group = MonitorGroup(kind="price", horizons=("tick", "1h"))
        group.replay("WTI", prices[:24_000])
        readings = [reading for time, price in prices[24_000:].items() for reading in group.update("WTI", price, time)]
        alerts = [alert for reading in readings for alert in reading.alerts]
        assert [(each.key, each.severity, each.tick) for each in alerts] == [
            ("WTI@1h", "warning", 401),
            ("WTI@1h", "critical", 401),
        ]
        assert alerts[-1].loss == pytest.approx(np.log(prices.iloc[23_999] / alerts[-1].value))
        assert alerts[-1].once_in_seconds == pytest.approx(3600 * alerts[-1].return_period, rel=0.01)
        assert (len(readings), list(group)) == (60 + 1 + 2, ["WTI"])

    def test_a_bar_alerts_just_when_it_breaks_its_limit_and_as_often_as_promised(self):
        found = MonitorGroup(kind="price", horizons="5min").replay("a", round_the_clock(100_000))
        breached = np.flatnonzero(found.estimates["breach_0.99"]) + 1
        assert sorted({each.tick for each in found.alerts if each.tick <= len(found.estimates)}) == breached.tolist()
        assert 0.85 < len(breached) / (0.01 * found.estimates["limit_0.99"].count()) < 1.15

    def test_bars_have_a_time_of_day_too(self):
        rows = MonitorGroup(kind="price", horizons="30min").replay("a", exchange(200)[0]).estimates[1000:]
        by_close = rows["season"].groupby(rows.index.strftime("%H:%M")).median()
        assert by_close["15:00"] > by_close["15:30"] > 2 * by_close["18:00"]

    def test_what_is_refused(self):
        group = MonitorGroup(horizons=("tick", "1h"))
        with pytest.raises(InputError, match="needs the time"):
            group.update("a", 1.0)
        with pytest.raises(InputError, match="another key's horizon"):
            group.update("a@1h", 1.0, "2024-01-01")
        assert group.update("me@example", 1.0, "2024-01-01")


class TestOnceIn:
    @pytest.mark.parametrize(("freq", "span"), [("s", "10min"), ("min", "10h"), ("D", "600d"), ("D", "10d")])
    def test_it_alerts_that_often_whatever_the_tick_rate(self, freq, span):
        prices = round_the_clock(60_000, freq)
        alerts = Monitor(kind="price", rules=[{"once_in": span}]).replay(prices).alerts
        once = pd.Timedelta(span.replace("d", "D"))
        assert 0.7 < len(alerts) / ((prices.index[-1] - prices.index[270]) / once) < 1.3
        assert all(each.loss > each.limit for each in alerts)
        assert np.median([each.once_in_seconds for each in alerts]) > once.total_seconds()
        assert alerts[-1].level == pytest.approx(1 - pd.Timedelta(1, freq) / once, abs=1e-3)

    def test_closures_count_as_time(self):
        last = Monitor(kind="price").replay(exchange(100)[0]).alerts[-1]
        assert last.once_in_seconds / last.return_period == pytest.approx(7 * 86_400 / (5 * 78), rel=0.1)

    def test_it_needs_times(self):
        with pytest.raises(InputError, match="once_in rule needs the time"):
            Monitor(rules=[{"once_in": "30d"}]).update(1.0)
        assert Monitor().replay([*stream("student", 300), 99.0]).alerts[-1].once_in_seconds is None


class TestAbove:
    def test_a_loss_above_an_amount_alerts_from_the_first_tick(self):
        alerts = Monitor(kind="pnl", rules=[{"above": 250_000}]).replay([-300_000, 400_000, -250_000]).alerts
        assert [(each.tick, each.measure, each.level, each.limit, each.value, each.severity) for each in alerts] == [
            (1, "loss", None, 250_000, -300_000, "warning")
        ]

    def test_an_estimate_alerts_as_it_crosses_and_beside_the_loss(self):
        rules = [{"measure": "cvar", "level": 0.99, "above": 8, "severity": "info"}, {"level": 0.99}]
        found = Monitor(filter="ewma", rules=rules).replay(stream("student", 5000))
        cvar = found.estimates["cvar_0.99"]
        crossed = np.flatnonzero((cvar > 8) & ~(cvar.shift() > 8))
        crossings = [each for each in found.alerts if each.estimate is not None]
        assert [(each.tick - 1, each.estimate, each.limit) for each in crossings] == [(i, cvar[i], 8) for i in crossed]
        breaches = [each.tick for each in found.alerts if each.estimate is None]
        assert breaches == (np.flatnonzero(found.estimates["breach_0.99"]) + 1).tolist()
        assert {each.tick for each in crossings} & set(breaches)
        assert len({each.id for each in found.alerts}) == len(found.alerts)

    def test_rules_survive_being_spelled_out(self):
        monitor = Monitor(rules=[{"above": 1}, {"once_in": "1y"}, {"measure": "tgv", "level": 0.9, "above": 2}])
        assert Monitor(**monitor.settings).settings == monitor.settings
        assert [rule["severity"] for rule in monitor.settings["rules"]] == ["warning", "critical", "warning"]
