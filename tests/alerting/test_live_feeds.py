"""Dense feeds through the service, with its default settings."""

import time

import numpy as np
import pandas as pd
import pytest
from studies.paging import healthy

from tests.support.markets import exchange
from tests.support.service import CALM, CRITICAL, EVERY_ALERT, WARNING, batch

PRICES = {"kind": "price"}


def timed(prices, key="a"):
    return [{"key": key, "value": value, "time": moment.value / 1e9} for moment, value in prices.items()]


def feed(desk, prices, at_once=60, **parameters):
    """Each batch arrives as its last tick happens."""
    for start in range(0, len(prices), at_once):
        part = prices.iloc[start : start + at_once]
        desk.set_clock(part.index[-1].timestamp()).post(timed(part), **parameters)
        desk.wait(0)


@pytest.fixture
def prices():
    return healthy(1, 9000, "1s", np.random.default_rng(0))["k0"]


@pytest.fixture
def live(desk, hook, prices):
    """A key that has had a tick a second for fifty minutes."""
    desk.set_clock(prices.index[0].timestamp()).open(hook.settings(), monitors=PRICES)
    feed(desk, prices[:2940])
    feed(desk, prices[2940:3000], 1)
    assert (len(desk.list("alerts")) > 10, desk.list("incidents")) == (True, [])
    return desk


@pytest.mark.slow
def test_a_crash_pages_and_a_worse_one_takes_back_the_acknowledgement(live, hook, prices):
    feed(live, 0.8 * prices[3000:3004], 1)
    assert ("opened", "a", "critical") in hook.events()
    (breach,) = (each for each in live.list("incidents") if each["kind"] == "breach")
    live.http.post(f"/v1/incidents/{breach['id']}/acknowledge").raise_for_status()
    feed(live, 0.8 * prices[3004:3040], 1)
    feed(live, 0.8 * 0.3 * prices[3040:3044], 1)
    (breach,) = (each for each in live.list("incidents") if each["kind"] == "breach")
    assert (breach["acknowledged"], breach["pages"], breach["alert"]["tick"]) == (None, 2, 3041)
    assert any(each["type"] == "incident.escalated" and each["text"] == breach["summary"] for each in hook.accepted)


def test_a_bad_print_is_called_off(live, hook, prices):
    prices.iloc[3000] /= 10
    feed(live, prices[3000:3010], 1)
    assert [(each["type"], "bad print" in each["text"]) for each in hook.accepted] == [
        ("incident.opened", False),
        ("incident.resolved", True),
    ]


def test_a_frozen_price_is_told_and_its_end_too(live, prices):
    feed(live, pd.Series(prices.iloc[2999], prices.index[3000:3400]))
    assert live.kinds() == ["frozen_price"]
    feed(live, prices[3400:3402] / prices.iloc[3399] * prices.iloc[2999])
    assert live.kinds() == []


def test_a_dead_feed_keeps_its_breach_open_and_stale_ticks_do_not_revive_it(live, prices):
    feed(live, 0.8 * prices[3000:3010], 1)
    live.wait(290)
    assert "silent_feed" not in live.kinds()
    live.wait(20)
    live.wait(9 * 86_400)
    live.post(timed(0.8 * prices[3010:3020]))
    live.wait()
    assert {"breach", "silent_feed"} <= set(live.kinds())
    live.post([{"key": "a", "value": 0.8 * prices.iloc[3020]}])
    live.wait()
    assert ("silent_feed" in live.kinds(), "breach" in live.kinds()) == (False, True)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.slow
def test_a_weekend_is_no_silence_and_does_not_excuse_the_next(desk, restarts):
    prices = exchange(16)[0]
    desk.set_clock(prices[:"2024-01-18"].index[-1].timestamp()).open(monitors=PRICES)
    desk.post(timed(prices[:"2024-01-18"]), history=True)
    feed(desk, prices["2024-01-19":"2024-01-19"], 1)
    if restarts:
        desk.open(monitors=PRICES)
    while time.time() < pd.Timestamp("2024-01-22 14:00").timestamp():
        desk.wait(1800)
    feed(desk, prices["2024-01-22":][:20], 1)
    assert [each for each in desk.list("incidents") if each["kind"] == "silent_feed"] == []
    desk.wait(16 * 60)
    assert "silent_feed" in desk.kinds()


def test_after_daily_history_calm_seconds_page_nobody_and_a_fall_does(desk, prices):
    closes = healthy(1, 600, "1D", np.random.default_rng(1))["k0"]
    closes = (closes / closes.iloc[-1]) ** (0.01 / np.log(closes).diff().std()) * prices.iloc[0]
    closes.index = pd.date_range(end=prices.index[0] - pd.Timedelta("1D"), periods=600)
    desk.set_clock(prices.index[0].timestamp()).open(monitors=PRICES)
    desk.post(timed(closes), history=True)
    feed(desk, prices[:600])
    assert desk.list("incidents") == []
    feed(desk, 0.99 * prices[600:601])
    assert {each["kind"] for each in desk.list("incidents")} & {"breach", "fall"}


def test_history_pages_nobody_however_fresh(desk, hook, prices):
    prices.iloc[8000:] *= 0.7
    desk.set_clock(prices.index[-1].timestamp()).open(hook.settings(), monitors=PRICES)
    assert any(each["loss"] > 0.29 for each in desk.post(timed(prices), history=True)["alerts"])
    desk.wait()
    assert (desk.list("incidents"), hook.accepted) == ([], [])
    desk.post([{"key": "a", "value": 0.3 * prices.iloc[-1]}])
    assert "breach" in desk.kinds()


def test_a_critical_incident_reminds_until_it_is_acknowledged(desk, hook):
    desk.open(hook.settings(), quiet_period="1d", **EVERY_ALERT).warm("a", "mild")
    desk.send([CRITICAL]), desk.wait(), desk.send([WARNING], "mild")
    began = time.time()
    reminded = []
    for _ in range(150):
        desk.wait(60)
        if sum(event == "reminder" for event, _, _ in hook.events()) > len(reminded):
            reminded.append(round((time.time() - began) / 1800))
    assert (reminded, hook.accepted[-1]["title"]) == (
        [1, 2, 4],
        "[critical] a: limit breached (still not acknowledged)",
    )
    desk.http.post("/v1/incidents/1/acknowledge").raise_for_status()
    desk.wait(20_000)
    desk.wait()
    assert len(hook.accepted) == 5


def test_rejected_ticks_reach_the_log_the_metrics_and_a_person(desk, hook, caplog):
    desk.open(hook.settings())
    assert 'tailmon_service_rejected_ticks_total{reason="bad_value"} 0.0' in desk.http.get("/metrics").text
    reply = desk.post([*batch(CALM), {"key": "a", "value": None}, 7], skip_bad=True)
    assert (reply["accepted"], [each["reason"] for each in reply["rejected"]]) == (400, ["bad_value", "unreadable"])
    assert (desk.kinds(), caplog.records[-1].message) == ([], "ticks rejected")
    desk.post(batch([None] * 60), skip_bad=True)
    desk.wait()
    assert 'tailmon_service_rejected_ticks_total{reason="bad_value"} 61.0' in desk.http.get("/metrics").text
    assert [each["title"] for each in hook.accepted] == ["[warning] a: many ticks rejected"]


@pytest.mark.parametrize("body", [b'[{"key": "a", "value": "n/a"}, {"key": "b", "value": 1}]', b"<xml/>"])
def test_batches_that_keep_being_refused_page_too(desk, body):
    desk.open()
    assert {desk.http.post("/v1/ticks", content=body).status_code for _ in range(20)} == {422}
    assert desk.kinds() == ["rejected_ticks"]


@pytest.mark.slow
def test_a_tail_that_is_no_longer_watched_is_not_a_silent_feed(live, prices):
    live.open(monitors=PRICES | {"tail": "upper"})
    feed(live, prices[3000:3900])
    assert live.kinds() == []
