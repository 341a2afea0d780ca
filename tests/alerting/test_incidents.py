"""Who hears what, and when."""

import json

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor
from monitor.engine.batch.ticks import Ticks
from monitor.engine.keys import Keys
from monitor.interface.alerts import alerts_in
from monitor.interface.messages import estimate_message
from monitor.settings.monitor import Settings
from tests.support.service import CALM, CRITICAL, EVERY_ALERT, WARNING, Listener, batch
from tests.support.streams import stream


def test_an_incident_notifies_once_again_on_escalation_and_when_it_resolves(desk, hook):
    desk.open(hook.settings(), public_url="https://risk.example/", **EVERY_ALERT, remind_after="off").warm()
    for value in (WARNING, WARNING + 0.3, CRITICAL, WARNING + 2):
        assert desk.send([value])["alerts"]
        desk.wait(1800)
    assert hook.events() == [("opened", "a", "warning"), ("escalated", "a", "critical")]
    desk.wait(1800)
    desk.wait()
    assert hook.events()[2:] == [("resolved", "a", "critical")]
    assert [(each["events"], bool(each["resolved"])) for each in desk.list("incidents")] == [(4, True)]
    escalation = hook.accepted[1]
    assert (escalation["title"], escalation["link"]) == (
        "[critical] a: limit breached (escalated)",
        "https://risk.example/#key=a&incident=1",
    )
    assert all(
        words in escalation["text"] for words in ("Loss of 50 against the 99.9% VaR limit of", "That is expected ")
    )

    desk.send([10 * CRITICAL])
    desk.wait()
    assert len(desk.list("incidents", key="a", state="open")) >= 1
    assert ("opened", "a", "critical") in hook.events()


def test_routing_by_key_and_severity(desk, cleanup):
    energy = cleanup(Listener())
    on_call = cleanup(Listener())
    desk.open(energy.settings("energy", keys="oil*"), on_call.settings("on-call", min_severity="critical")).warm(
        "oil1", "gold"
    )
    desk.send([WARNING], "oil1"), desk.send([WARNING], "gold")
    desk.wait()
    desk.send([CRITICAL], "gold")
    desk.wait()
    assert (energy.events(), on_call.events()) == ([("opened", "oil1", "warning")], [("opened", "gold", "critical")])


def test_an_escalation_takes_back_an_acknowledgement(desk):
    desk.open().warm().send([WARNING])
    assert (
        desk.http.post("/v1/incidents/1/acknowledge", json={"by": "night desk"}).json()["acknowledged_by"]
        == "night desk"
    )
    assert desk.http.post("/v1/incidents/1/acknowledge").json()["acknowledged_by"] == "night desk"
    desk.send([CRITICAL])
    assert desk.list("incidents")[0]["acknowledged"] is None


@pytest.mark.parametrize(("duration", "heard"), [("10min", ["opened", "resolved"]), ("2h", [])])
def test_a_silence_holds_news_until_it_expires(desk, hook, duration, heard):
    desk.open(hook.settings(), remind_after="off").warm()
    desk.http.post("/v1/silences", json={"pattern": "[a-c]*", "duration": duration}).raise_for_status()
    desk.send([CRITICAL])
    desk.wait(300)
    assert (hook.accepted, len(desk.list("alerts"))) == ([], 1)
    assert desk.list("incidents")[0]["silenced_until"]
    for _ in range(20):
        desk.wait(400)
    assert ([event for event, _, _ in hook.events()], desk.list("silences")) == (heard, [])


def test_an_incident_that_ended_while_the_service_was_down_is_still_told(desk, hook):
    desk.open(hook.settings()).warm().send([CRITICAL])
    desk.ahead += 7200
    desk.open(hook.settings()).wait()
    assert [event for event, _, _ in hook.events()] == ["opened", "resolved"]


@pytest.mark.parametrize("at_once", [300, 3])
@pytest.mark.slow
def test_a_storm_is_one_episode(desk, hook, at_once):
    keys = [f"k{i}" for i in range(300)]
    desk.open(hook.settings()).warm(*keys)
    for start in range(0, 300, at_once):
        desk.http.post("/v1/ticks", json=[{"key": key, "value": CRITICAL} for key in keys[start : start + at_once]])
        desk.wait(0.5)
    desk.wait(31)
    assert [each["key_count"] for each in desk.list("episodes")] == [300]
    assert len(hook.accepted) == (1 if at_once == 300 else 3)
    assert max(hook.sizes) < 20_000
    assert hook.accepted[-1]["title"].startswith(("[critical] 300 of 300 keys", "[critical] 2"))
    assert len(hook.accepted[0]["text"]) < 700


def test_old_alerts_are_stored_and_page_nobody(desk, hook):
    times = pd.date_range("2020", periods=401).astype(str)
    ticks = [tick | {"time": time} for tick, time in zip(batch([*CALM, 1e9]), times, strict=True)]
    desk.open(hook.settings()).http.post("/v1/ticks", json=ticks).raise_for_status()
    desk.wait()
    assert ([alert["incident"] for alert in desk.list("alerts")], desk.list("incidents"), hook.accepted) == (
        [None],
        [],
        [],
    )


def kinds(desk):
    return sorted(each["kind"] for each in desk.list("incidents", state="open") if each["kind"] != "breach")


def test_a_silent_feed(desk, hook):
    desk.open(hook.settings(), silent_after={"slow": "never", "a": "10min"}).warm("a", "slow")
    for _ in range(25):
        desk.send([1.0], "learnt"), desk.send([1.0], "a"), desk.send([1.0], "slow")
        desk.wait(500)
    assert kinds(desk) == []
    desk.wait(200)
    desk.wait(900)
    desk.wait()
    assert hook.events() == [("opened", "a", "warning"), ("opened", "learnt", "warning")]
    desk.wait(7200)
    assert kinds(desk) == ["silent_feed"] * 2
    desk.send([1.0])
    assert desk.http.delete("/v1/keys", params={"key": "learnt"}).status_code == 204
    assert (kinds(desk), {each["key"] for each in desk.list("keys")}) == ([], {"a", "slow"})


def test_a_jump_in_the_tail_index(desk):
    desk.open().send(stream("student", 1500).tolist())
    desk.send([1e17])
    assert kinds(desk) == ["tail_jump"]


def test_breaches_far_too_often(desk):
    desk.open().send(stream("student", 1500).tolist())
    desk.send((np.geomspace(2, 30, 200) * stream("student", 200, seed=1)).tolist())
    assert "frequent_breaches" in kinds(desk)


@pytest.mark.parametrize("name", ["student", "normal", "heavy"])
@pytest.mark.slow
def test_a_steady_stream_raises_no_doubt_about_the_monitor(desk, name):
    desk.open()
    for values in np.array_split(stream(name, 40_000), 150):
        desk.send(values.tolist())
    assert kinds(desk) == []


def messages(values, source):
    rows = Keys(lambda _: Settings(), 1, "").run(Ticks.of_one_key("a", np.array(values), None))
    estimates = [json.dumps(estimate_message(rows, i) | {"source": source}).encode() for i in range(len(values))]
    return estimates, [json.dumps(alert.to_dict()).encode() for alert in alerts_in(rows)]


def test_workers_messages_are_stored_once_and_foreign_ones_passed_over(desk):
    service = desk.open(standalone=False).service
    values = [*CALM, CRITICAL]
    estimates, alerts = messages(values, "t:0")
    foreign = [
        b"",
        b"[1]",
        b'{"key": 1}',
        b"[" * 9999,
        alerts[0].replace(b"null", b'"noon"'),
        estimates[0][:-1] + b', "x": "y"}',
    ]
    service.take_alerts([*foreign, *alerts, *alerts], "alerts", {0: 9})
    service.take_estimates([*foreign, *estimates], "estimates", {0: 5})
    service.take_estimates(estimates[-1:], "estimates", {1: 6})
    assert (len(desk.list("alerts")), service.stored_offsets("estimates")) == (1, {0: 5, 1: 6})
    assert [row["var_0.99"] for row in desk.list("history", key="a")][249:] == Monitor().update_many(values)[
        "var_0.99"
    ][249:].tolist()
    assert desk.http.post("/v1/ticks", json=batch([1])).status_code == 409
    service.take_estimates(messages([1.0], "t:1")[0], "estimates", {})
    assert "split_key" in kinds(desk)


def test_a_crash_does_not_wait_behind_a_digest_of_warnings(desk, hook):
    keys = [f"k{i}" for i in range(8)]
    desk.open(hook.settings(), **EVERY_ALERT).warm("a", *keys).post([{"key": key, "value": WARNING} for key in keys])
    desk.wait()
    desk.send([CRITICAL])
    desk.wait()
    assert [each["title"][:9] for each in hook.accepted] == ["[warning]", "[critical"]
