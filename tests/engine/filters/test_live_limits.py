"""The time of day, calibration, drift, and tails that are sparse or tied."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from monitor import Monitor, backtest, estimate
from tests.support.markets import exchange, round_the_clock
from tests.support.streams import stream

PLAIN = {"season": "none", "calibrate": False}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"kind": "price"}, ("blend", "auto", True)),
        ({"kind": "price", "refit": 50}, ("garch", "auto", True)),
        ({"kind": "pnl", "filter": "ewma"}, ("ewma", "auto", True)),
        ({"kind": "price", "filter": "none"}, ("none", "none", False)),
        ({"kind": "loss"}, ("none", "none", False)),
        ({"kind": "loss", "drift": True}, ("garch", "none", False)),
    ],
)
def test_the_defaults(settings, expected):
    in_force = Monitor(**settings).settings
    assert (in_force["filter"], in_force["season"], in_force["calibrate"]) == expected


class TestSeason:
    def test_the_limits_follow_the_true_volatility(self):
        prices, volatility = exchange(250)
        truth = pd.Series(volatility * stats.t(4).ppf(0.99), prices.index)
        ours, plain = (Monitor(kind="price", **each).update_many(prices)["limit_0.99"] / truth for each in ({}, PLAIN))
        by_minute, plain_by_minute = (each[8000:].groupby(each.index.time[8000:]).median() for each in (ours, plain))
        assert by_minute.between(0.75, 1.35).all()
        assert plain_by_minute.iloc[0] < 0.3

    @pytest.mark.parametrize("gap", ["1h", "3D", "1000D"])
    def test_a_crash_alerts_however_long_the_closure_before_it(self, gap):
        prices = round_the_clock(1500, "10ms", volatility=1e-4)
        monitor = Monitor(kind="price")
        monitor.update_many(prices)
        reading = monitor.update(prices.iloc[-1] / 2, prices.index[-1] + pd.Timedelta(gap))
        assert [alert.severity for alert in reading.alerts] == ["critical"]

    def test_a_backtest_says_when_limits_are_off(self):
        prices = exchange(250)[0]
        ours, plain = (backtest(prices, kind="price", levels=0.99, **each)[0] for each in ({}, PLAIN))
        assert "off" not in ours.verdict
        assert "hours, most at 14:00" in plain.verdict and "off after closures" in plain.verdict
        rows = Monitor(kind="price", levels=0.99, **PLAIN).update_many(prices).dropna(subset="limit_0.99")
        assert {hour: each.breaches for hour, each in plain.by_hour.items()} == dict(
            rows["breach_0.99"].groupby(rows.index.hour).sum()
        )
        assert plain.after_closures[:2] == (len(rows.at_time("14:30")), rows.at_time("14:30")["breach_0.99"].sum())
        assert plain.calibration is None and 0.5 < ours.calibration[0] <= ours.calibration[1] <= ours.calibration[2]

    @pytest.mark.parametrize("times", [None, pd.bdate_range("2000", periods=1500), pd.date_range("2000", periods=1500)])
    def test_it_does_nothing_to_daily_or_untimed_data(self, times):
        returns = stream("student", 1500)
        auto, none = (Monitor(kind="pnl", season=each).update_many(returns, times) for each in ("auto", "none"))
        pd.testing.assert_frame_equal(auto.drop(columns="season"), none, check_exact=True)


class TestCalibration:
    def test_it_is_quantile_tracking_on_the_plain_limits(self):
        losses = stream("normal", 6000)
        plain, ours = (Monitor(levels=0.99, calibrate=on).update_many(losses) for on in (False, True))
        c = 0.0
        expected = []
        for loss, limit in zip(losses, plain["limit_0.99"], strict=True):
            c += 0 if np.isnan(limit) else 0.01 * ((loss > limit * np.exp(c)) - 0.01)
            expected.append(np.exp(c))
        np.testing.assert_allclose(ours["calibration_0.99"], expected, rtol=1e-9)
        for name in ("var", "cvar", "xes", "var_pot", "cvar_pot"):
            np.testing.assert_allclose(ours[f"{name}_0.99"], plain[f"{name}_0.99"] * expected, rtol=1e-9)
        pd.testing.assert_series_equal(ours["tgv_0.99"], plain["tgv_0.99"])

    @pytest.mark.parametrize("name", ["uniform", "falling", "rising", "ties", "heavy"])
    def test_it_is_bounded_and_the_limits_rise_with_the_level(self, name):
        rows = Monitor(levels=(0.999, 0.9, 0.99), calibrate=True, measures=("var", "cvar")).update_many(
            stream(name, 30_000)
        )
        rows = rows.dropna(subset="cvar_0.999")
        assert rows.filter(like="calibration").stack().between(0.5, 4).all()
        assert (np.diff(rows[["var_0.9", "var_0.99", "var_0.999"]]) >= 0).all()
        assert (rows["cvar_0.99"] >= rows["var_0.99"]).all()

    def test_an_alert_is_as_rare_as_its_level_says(self):
        alerts = Monitor(calibrate=True).replay(stream("normal", 100_000)).alerts
        assert {alert.level for alert in alerts} == {0.99, 0.999}
        assert all(alert.tail_probability <= (1 - alert.level) * (1 + 1e-9) for alert in alerts)
        assert all(alert.tail_probability >= 0.00099 for alert in alerts if alert.level == 0.99)


class TestDrift:
    LOAD = 500 + np.cumsum(stream("normal", 20_000, 1)) / 5 + stream("student", 20_000)

    def test_breaches_are_right_in_number_and_do_not_bunch(self):
        ours, plain = (backtest(self.LOAD, levels=0.99, drift=on, calibrate=on)[0] for on in (True, False))
        assert 0.85 < ours.breaches / ours.expected < 1.15
        assert ours.tests["independence"].p_value > 0.01 > plain.tests["independence"].p_value
        assert ours.scores["pinball"] < 0.7 * plain.scores["pinball"]

    def test_a_constant_added_to_the_losses_is_added_to_the_loss_levels(self):
        low, high = (Monitor(drift=True, filter="ewma").update_many(self.LOAD[:2000] + each) for each in (0, 1000))
        for name, shift in (("limit_0.99", 1000), ("cvar_0.999", 1000), ("drift", 1000), ("tgv_0.99", 0)):
            np.testing.assert_allclose(high[name], low[name] + shift, rtol=1e-6)


@pytest.mark.parametrize("share", [0.01, 0.04])
@pytest.mark.parametrize("floor", [0, 1])
def test_mostly_zero_losses_have_a_limit(share, floor):
    rng = np.random.default_rng(0)
    rows = Monitor().update_many((rng.random(100_000) < share) * (floor + rng.pareto(2.5, 100_000)))[1100:]
    assert rows[["limit_0.99", "limit_0.999"]].notna().all(axis=None)
    assert 0.4 < rows["breach_0.999"].mean() / 0.001 < 2.5
    assert (rows["limit_0.999"] >= rows["limit_0.99"]).all()


def test_a_sparse_tail_is_taken_from_the_positive_losses_with_the_whole_n():
    positive = (40 / np.arange(1, 41)) ** 0.5
    found = estimate([*positive, *[0] * 960], "var", 0.9999)
    assert (found.k, found.n) == (10, 1000)
    assert found.value == pytest.approx(positive[10] * 100 ** np.log(positive[:10] / positive[10]).mean())


def test_after_a_long_quiet_any_loss_alerts():
    (alert,) = [each for each in Monitor().replay([5.0, *[0.0] * 1500, 2.0]).alerts if each.tick > 1500]
    assert (alert.severity, alert.limit) == ("critical", 0)


@pytest.mark.parametrize("filter", ["none", "garch"])
@pytest.mark.parametrize("volatility", [2e-5, 5e-5, 2e-4])
def test_a_coarse_price_has_sound_measures_or_a_reason(filter, volatility):
    prices = round_the_clock(20_000, "s", volatility=volatility).round(2)
    rows = Monitor(kind="price", filter=filter).update_many(prices)[1100:]
    measures = rows.filter(regex="^(var|xes|cvar|tgv)")
    assert measures.max(axis=None) <= 50 * rows["loss"].abs().max() * 1.5
    assert not rows["status"][measures.isna().any(axis=1)].str.startswith("ok").any()
    assert rows["limit_0.999"].notna().all()


def test_ties_at_the_threshold_are_not_taken_for_a_heavy_tail():
    one_tick = 1 + 1e-4 * stream("uniform", 300)
    found = estimate([*one_tick, *2 * one_tick[:40], *3 * one_tick[:10], *-one_tick, *[0] * 350], "var_pot", 0.999)
    assert found.status == "tied_tail"
