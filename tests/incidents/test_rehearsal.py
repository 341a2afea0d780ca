"""The decisions on who is paged, driven by the ticks' own times."""

import json

import numpy as np
import pandas as pd
import pytest
from studies import live_feeds, paging
from studies.paging import healthy, incidents_of

from monitor import Monitor
from tests.support.commands import tailmon
from tests.support.markets import exchange, prices_of, round_the_clock
from tests.support.needs import data_file
from tests.support.streams import stream


def seconds(count=6000):
    return round_the_clock(count, "s", volatility=1e-4)


def fallen(prices, at, share):
    return prices.where(np.arange(len(prices)) < at, prices * (1 - share))


def story(incidents):
    return [(each.kind, each.severity, each.pages) for each in incidents]


def of_kind(kind, prices, /, **settings):
    return [each for each in incidents_of({"a": prices}, **settings) if each.kind == kind]


@pytest.mark.parametrize(("ticks", "gap"), [(28_800, "1s"), (12_000, "10ms")])
@pytest.mark.slow
def test_twenty_healthy_keys_open_at_most_one_incident(ticks, gap):
    assert len(incidents_of(healthy(20, ticks, gap, np.random.default_rng(0)))) <= 1


@pytest.mark.parametrize(
    "settings",
    [
        {"service": {"warning_once_in": "off", "critical_once_in": "off"}},
        {"rules": [{"level": 0.99, "severity": "warning"}, {"level": 0.999, "severity": "critical"}]},
    ],
)
def test_with_the_gate_off_or_rules_written_every_alert_counts(settings):
    (incident,) = of_kind("breach", seconds(), **settings)
    assert (incident.events, incident.severity) == (len(Monitor(kind="price").replay(seconds()).alerts), "critical")


def test_a_shorter_span_pages_sooner():
    assert of_kind("breach", seconds()) == []
    assert story(of_kind("breach", seconds(), service={"warning_once_in": "10min"}))[0][:2] == ("breach", "warning")


def test_daily_data_pages_for_every_alert():
    prices = round_the_clock(3000, "B", volatility=0.01)
    alerts = Monitor(kind="price").replay(prices).alerts
    assert [(each.opened, each.severity) for each in of_kind("breach", prices)] == [
        (a.time.value, a.severity) for a in alerts
    ]


def test_a_crash_pages_a_worse_one_pages_again_and_common_alerts_do_not_keep_it_open():
    prices = fallen(fallen(seconds(12_000), 5000, 0.2), 5030, 0.7)
    (incident,) = of_kind("breach", prices)
    assert (incident.severity, incident.pages, incident.opened) == ("critical", 2, prices.index[5000].value)
    assert incident.summary.endswith(f"At {prices.index[5030]} UTC.")
    assert (incident.events > 2, incident.resolved) == (True, prices.index[5030 + 3600].value)


@pytest.mark.parametrize(("gap", "volatility"), [("1ms", 1e-4), ("s", 1e-3)])
def test_a_crash_is_critical_however_fast_or_wild_the_feed(gap, volatility):
    for seed in range(10):
        prices = fallen(round_the_clock(3000, gap, seed, volatility), 2900, 0.2)
        assert story(of_kind("breach", prices)) == [("breach", "critical", 1)]


@pytest.mark.parametrize("seed", range(5))
def test_a_slide_pages_within_seconds(seed):
    returns = 1e-4 * stream("student", 6000, seed)
    returns[5000:5240] += np.log(0.7) / 240
    prices = prices_of(returns, seconds().index)
    first = incidents_of({"a": prices})[0]
    assert 0 <= first.opened - prices.index[5000].value < 60e9


def test_a_crisis_that_builds_is_a_surge_which_ends_when_calm_returns():
    scale = np.concatenate([np.ones(20_000), np.geomspace(1, 12, 600), np.full(200, 12), np.ones(2000)])
    times = pd.date_range("2024", periods=len(scale), freq="min")
    prices = prices_of(1e-4 * scale * stream("student", len(scale)), times)
    (surge,) = of_kind("risk_surge", prices)
    assert times[20_200].value < surge.opened < times[20_600].value < times[20_800].value < surge.resolved
    assert of_kind("risk_surge", prices, service={"surge": "off"}) == []


def test_a_bad_print_resolves_its_incident_and_says_why():
    prices = seconds()
    prices.iloc[5000] /= 100
    (incident,) = incidents_of({"a": prices})
    assert (incident.resolved, "bad print" in incident.resolution) == (prices.index[5001].value, True)


def test_a_frozen_price():
    prices = seconds(9000)
    prices.iloc[5000:7000] = prices.iloc[5000]
    (frozen,) = of_kind("frozen_price", prices)
    assert (frozen.opened - prices.index[5000].value, frozen.resolved) == (300e9, prices.index[7000].value)


def test_a_key_with_no_limit():
    gains = pd.Series(-1 - np.abs(stream("student", 600)), seconds(600).index)
    (incident,) = incidents_of({"a": gains}, kind="loss")
    assert (incident.kind, incident.resolved, "drift = true" in incident.summary) == ("no_limit", None, True)


def test_on_a_dense_feed_a_doubt_is_voiced_once_a_month():
    scale = np.tile(np.concatenate([np.ones(2500), np.geomspace(2, 30, 300)]), 12)
    losses = pd.Series(scale * stream("student", len(scale)), pd.date_range("2024", periods=len(scale), freq="min"))
    assert len(of_kind("frequent_breaches", losses, kind="loss")) == 1
    assert len(of_kind("frequent_breaches", losses, kind="loss", service={"warning_once_in": "off"})) >= 12


def test_nights_and_weekends_are_learnt_and_an_outage_in_the_usual_hours_is_not_excused():
    prices, _ = exchange(30)
    cut = pd.Timestamp("2024-02-06 16:00")
    prices = prices[(prices.index <= cut) | (prices.index > cut + pd.Timedelta("3h"))]
    late = [each for each in of_kind("silent_feed", prices) if each.opened > pd.Timestamp("2024-01-09").value]
    assert [pd.Timestamp(each.opened) - cut for each in late] == [pd.Timedelta("15min")]


def test_chunks_do_not_matter():
    prices = fallen(exchange(40)[0], 2500, 0.2)
    prices.iloc[2000:2040] = prices.iloc[2000]
    prices.iloc[2800] *= 0.1
    whole = incidents_of({"a": prices})
    assert {each.kind for each in whole} >= {"breach", "frozen_price", "silent_feed"}
    assert all(incidents_of({"a": prices}, chunk) == whole for chunk in (1, 97))


@pytest.mark.slow
def test_real_crises_page_and_real_calm_does_not():
    data_file("streams")
    prices = live_feeds.read(*live_feeds.INTRADAY)
    incidents = incidents_of(prices)
    for key, day in paging.CRISES.items():
        assert {each.kind for each in paging.open_on(incidents, key, day)} & {"breach", "fall", "risk_surge"}, key
    assert len(incidents) / sum(map(paging.months, prices.values())) <= 2


@pytest.mark.parametrize("is_timed", [True, False])
def test_replay_writes_the_incidents_and_counts_the_pages(tmp_path, is_timed):
    prices = fallen(fallen(seconds(), 5000, 0.2), 5030, 0.7).rename("price").rename_axis("time")
    prices.to_csv(tmp_path / "a.csv", index=is_timed)
    result = tailmon("replay", tmp_path / "a.csv", "--kind", "price", "--out", tmp_path, "--surge", "off")
    written = list(map(json.loads, (tmp_path / "incidents.jsonl").read_text().splitlines()))
    episodes = list(map(json.loads, (tmp_path / "episodes.jsonl").read_text().splitlines()))
    assert f"this would have paged {sum(each['pages'] for each in episodes)} times" in result.out
    assert {each["episode"] for each in written} == {each["id"] for each in episodes}
    assert {tuple(each["keys"]) for each in episodes} == {("price",)}
    if is_timed:
        breach = next(each for each in written if each["kind"] == "breach")
        assert (breach["severity"], pd.Timestamp(breach["opened"]).value, breach["resolved"]) == (
            "critical",
            prices.index[5000].value,
            None,
        )
    else:
        assert {each["opened"] for each in written} == {None}
        assert {5001, 5031} <= {each["opened_tick"] for each in written}
