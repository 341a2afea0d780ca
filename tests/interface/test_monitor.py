import math
import pickle
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from monitor import InputError, Monitor, MonitorGroup, SettingsError
from monitor.engine.batch import screening
from monitor.interface import group, inputs
from tests.support.streams import pareto, stream

LOSSES = stream("student", 1500)
PRICES = 100 * np.exp(np.cumsum(0.01 * LOSSES))


def test_the_defaults_are_those_documented():
    measures = "var", "xes", "cvar", "var_pot", "cvar_pot", "tgv"
    spelled = Monitor(window=1000, k=50, pot_k=100, levels=(0.99, 0.999), filter="none", measures=measures)
    pd.testing.assert_frame_equal(Monitor().update_many(LOSSES), spelled.update_many(LOSSES))
    assert Monitor(**spelled.settings).settings == spelled.settings


def test_a_loss_is_judged_against_the_row_before():
    rows = Monitor(filter="ewma").update_many(LOSSES)
    pd.testing.assert_series_equal(rows["limit_0.99"], rows["var_0.99"].shift(), check_names=False, check_exact=True)
    assert rows["breach_0.99"].equals(rows["loss"] > rows["limit_0.99"])
    assert rows["breach_0.99"].any()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"kind": "price"}, [math.nan, -math.log(1.25), -math.log(0.4)]),
        ({"kind": "price", "tail": "upper"}, [math.nan, math.log(1.25), math.log(0.4)]),
        ({"kind": "return"}, [-4, -5, -2]),
        ({"kind": "log-return"}, [-4, -5, -2]),
        ({"kind": "pnl"}, [-4, -5, -2]),
        ({"kind": "pnl", "differences": True}, [math.nan, -1, 3]),
        ({"kind": "loss"}, [4, 5, 2]),
        ({"kind": "loss", "tail": "lower"}, [-4, -5, -2]),
    ],
)
def test_kinds_and_tails(settings, expected):
    assert Monitor(**settings).update_many([4, 5, 2])["loss"].tolist() == pytest.approx(expected, nan_ok=True)


def test_nan_is_passed_over_and_a_price_spans_the_gap():
    holed = pd.Series(np.insert(PRICES, [0, 700, 700], np.nan))
    rows = Monitor(kind="price").update_many(holed)
    assert rows["status"][holed.isna()].str.startswith("skipped_nan").all()
    expected = Monitor(kind="price").update_many(PRICES)
    pd.testing.assert_frame_equal(rows[holed.notna()].reset_index(drop=True), expected, check_exact=True)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda m: m.update(math.nan),
        lambda m: m.update(math.inf),
        lambda m: m.update(1e101),
        lambda m: m.update("1.5"),
        lambda m: m.update(None),
        lambda m: m.update([1.0, 2.0]),
        lambda m: m.update(0.0),
        lambda m: m.update(1.0, "2019-12-31"),
        lambda m: m.update(1.0, "01/02/2024"),
        lambda m: m.update(1.0, 1_700_000_000),
        lambda m: m.update(1.0, "9999-01-01"),
        lambda m: m.update_many([1.0, -math.inf]),
        lambda m: m.update_many([1.0, -37.63]),
        lambda m: m.update_many([[1.0, 2.0]]),
        lambda m: m.update_many(["1", "2"]),
        lambda m: m.update_many(3.0),
        lambda m: m.update_many([1.0, 2.0], ["2021-01-01"]),
        lambda m: m.update_many(pd.Series([1.0, 2.0], pd.to_datetime(["2021-01-02", "2021-01-01"]))),
        lambda m: m.update_many(pd.Series([1.0, 2.0], ["2021-01-02", "2021-01-01"])),
        lambda m: m.update_many(pd.Series([1.0, 2.0], [date(2021, 1, 2), date(2021, 1, 1)])),
    ],
)
def test_a_refusal_changes_nothing(attempt):
    monitor = Monitor(kind="price")
    monitor.update_many(PRICES)
    monitor.update(100.0, "2020-01-01")
    before = monitor.snapshot()
    with pytest.raises(InputError):
        attempt(monitor)
    assert monitor.snapshot() == before


def test_a_negative_price_names_its_place_and_the_way_out():
    prices = pd.Series([18.27, -37.63], pd.to_datetime(["2020-04-17", "2020-04-20"]))
    with pytest.raises(InputError, match=r"position 1 \(2020-04-20.*-37.63.*--kind pnl --differences"):
        Monitor(kind="price").update_many(prices)


@pytest.mark.parametrize(
    "values",
    [[1, None, 3], pd.array([1, None, 3]), np.ma.array([1, 2, 3], mask=[0, 1, 0]), iter([1, math.nan, 3])],
)
def test_every_usual_container(values):
    assert Monitor().update_many(values)["loss"].tolist() == pytest.approx([1, math.nan, 3], nan_ok=True)


def test_an_empty_batch_has_the_usual_columns():
    assert Monitor().update_many([]).dtypes.equals(Monitor().update_many([1.0]).dtypes)


def test_times_in_any_zone_are_one_instant():
    spellings = (
        "2024-03-01T12:00:00Z",
        "2024-03-01 12:00",
        datetime(2024, 3, 1, 13, tzinfo=timezone(timedelta(hours=1))),
    )
    assert {inputs.nanoseconds(time) for time in spellings} == {1_709_294_400 * 10**9}


def test_a_duration_needs_times():
    for attempt in (lambda m: m.update(1.0), lambda m: m.update_many([1.0])):
        with pytest.raises(InputError, match="needs the time"):
            attempt(Monitor(window="30d"))


def test_a_duration_window_has_a_limit(monkeypatch):
    monkeypatch.setattr(screening, "LARGEST_WINDOW", 50)
    monitor = Monitor(window="1h")
    monitor.update_many(LOSSES[:200], pd.date_range("2020", periods=200, freq="2min"))
    with pytest.raises(InputError, match="would hold over"):
        monitor.update_many(LOSSES[:60], pd.date_range("2021", periods=60, freq="1min"))


def test_pickling_goes_through_the_snapshot():
    monitor = Monitor(key="a")
    monitor.update_many(LOSSES)
    assert pickle.loads(pickle.dumps(monitor)).update(9.0) == monitor.update(9.0)


class TestAlerts:
    def primed(self, **settings):
        monitor = Monitor(key="desk", **settings)
        return monitor, monitor.update_many(pareto(1000, 0.3)).iloc[-1]

    def test_the_record(self):
        monitor, row = self.primed()
        (alert,) = monitor.update(row["var_0.999"] * 10 ** row["gamma"], "2024-05-06T07:08:09+02:00").alerts
        assert (alert.key, alert.tick, alert.measure, alert.level, alert.severity) == (
            "desk",
            1001,
            "var",
            0.999,
            "critical",
        )
        assert (alert.limit, alert.to_dict()["time"]) == (row["var_0.999"], "2024-05-06T05:08:09+00:00")
        assert (alert.tail_probability, alert.return_period) == pytest.approx((1e-4, 1e4))

    def test_a_loss_equal_to_the_limit_does_not_cross_it(self):
        monitor, row = self.primed()
        assert [alert.severity for alert in monitor.update(row["var_0.999"]).alerts] == ["warning"]

    def test_the_gravest_rule_wins_and_needs_no_column(self):
        rules = [
            {"level": 0.99},
            {"measure": "cvar + 0.5 * tgv", "level": 0.995, "severity": "critical"},
            {"measure": "cvar_pot", "level": 0.995, "severity": "critical"},
            {"level": 0.9999, "severity": "info"},
        ]
        shown = self.primed(levels=0.995)[1]
        monitor, row = self.primed(measures="xes", rules=rules)
        (alert,) = monitor.update(1e3).alerts
        assert (alert.measure, "cvar_0.99" in row) == ("cvar + 0.5 * tgv", False)
        assert alert.limit == pytest.approx(shown["cvar_0.995"] + 0.5 * shown["tgv_0.995"])

    def test_inside_the_data_the_probability_is_the_share_of_larger_losses(self):
        monitor, _ = self.primed(levels=0.6)
        (alert,) = monitor.update(np.sort(pareto(1000, 0.3))[-300]).alerts
        assert (alert.severity, alert.tail_probability) == ("info", 0.3)

    def test_a_loss_beyond_a_flat_tail_still_alerts(self):
        alerts = Monitor().replay([1.0] * 300 + [1.5]).alerts
        assert [(alert.severity, alert.tail_probability) for alert in alerts] == [("critical", None)]

    def test_ids_repeat_across_runs_and_differ_across_ticks_and_keys(self):
        first, again, other = ([a.id for a in Monitor(key=key).replay(LOSSES).alerts] for key in "aab")
        assert first == again
        assert len({*first, *other}) == 2 * len(first) > 0

    def test_no_rules_means_no_alerts(self):
        assert Monitor(rules=[]).replay(LOSSES).alerts == []


class TestGroup:
    def test_each_key_and_tail_equals_a_monitor_of_its_own(self):
        many = MonitorGroup(kind="price", tail="both", keys={"b*": {"window": 300, "tail": "upper"}})
        readings = {key: [] for key in ("a", "b1")}
        for t, price in enumerate(PRICES):
            for key, own in readings.items():
                own += many.update(key, price)
            many = MonitorGroup.restore(many.snapshot()) if t == 800 else many
        for key, tail, window in (("a", "lower", 1000), ("a", "upper", 1000), ("b1", "upper", 300)):
            expected = Monitor(key=key, kind="price", tail=tail, window=window).replay(PRICES)
            own = [reading for reading in readings[key] if reading.tail == tail]
            pd.testing.assert_frame_equal(pd.DataFrame(map(dict, own)), expected.estimates, check_exact=True)
            assert [alert for reading in own for alert in reading.alerts] == expected.alerts

    def test_replay_covers_both_tails(self):
        found = MonitorGroup(kind="price", tail="both").replay("a", PRICES)
        assert found.estimates["tail"].value_counts().to_dict() == {"lower": 1500, "upper": 1500}
        assert {alert.tail for alert in found.alerts} == {"lower", "upper"}

    def test_limits_on_keys(self, monkeypatch):
        monkeypatch.setattr(group, "MOST_KEYS", 2)
        many = MonitorGroup()
        for key, value in (("x" * 257, 1.0), (7, 1.0), ("\ud800", 1.0), ("fine", math.nan)):
            with pytest.raises(InputError):
                many.update(key, value)
        many.update("a", 1.0), many.update("b", 1.0)
        with pytest.raises(InputError, match="at most 2 keys"):
            many.update("c", 1.0)
        del many["a"]
        many.update("c", 1.0)
        assert list(many) == ["b", "c"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"k": 1000}, "k = 1000 must be below window = 1000: lower it"),
        ({"window": 80, "pot_k": 100}, "pot_k = 100 must be below"),
        ({"window": 20}, "fewer than 2 losses"),
        ({"k": 1.5}, "a count of 2 or more, a fraction"),
        ({"k": True}, "k cannot be true"),
        ({"levels": [99]}, "write 0.99"),
        ({"levels": 0.005}, "write 0.995"),
        ({"levels": []}, "from 1 to 32"),
        ({"measures": ["cvra"]}, "Did you mean 'cvar'"),
        ({"measures": "tgv:q=1"}, "no parameter 'q'"),
        ({"measures": "tgv:p=-1"}, r"p must be a number in \[0, inf\) or safe"),
        ({"measures": "xes:beta=1"}, "beta needs method"),
        ({"windwo": 5}, "Did you mean 'window'"),
        ({"window": "30 parsecs"}, "not a duration"),
        ({"window": 10**8}, "from 10 to 10,000,000"),
        ({"warmup": 2000}, "longer than the window"),
        ({"kind": "prices"}, "kind: must be 'price'"),
        ({"kind": "price", "differences": True}, "goes with kind 'pnl'"),
        ({"rho": 1}, "negative number"),
        ({"tail": "both"}, "use MonitorGroup"),
        ({"rules": [{"measure": "tgv", "level": 0.99}]}, r"not a loss level.*cvar \+ 0.5 \* tgv"),
        ({"rules": [{"measure": "var"}]}, r"rules\[0\]: level must be given"),
        ({"rules": [{"once_in": "30d", "level": 0.99}]}, "takes the place of level"),
        ({"rules": [{"once_in": 30}]}, "with its unit"),
        ({"rules": [{"above": 5, "measure": "cvar"}]}, "level must be given"),
        ({"horizons": ["tick", "1h"]}, "use MonitorGroup"),
        ({"horizons": ["hourly"]}, "a horizon is 'tick' or a duration"),
        ({"season": "daily"}, "must be 'auto' or 'none'"),
        ({"rules": [{"level": 0.99, "severty": "info"}]}, "Did you mean 'severity'"),
    ],
)
def test_an_impossible_setting_is_refused_with_the_fix(settings, message):
    with pytest.raises(SettingsError, match=message):
        Monitor(**settings)
