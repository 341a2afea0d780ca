"""Who hears what, and when."""

import json

import numpy as np
import pandas as pd
import pytest
from studies.cluster import free_address, wait_until, write_toml

from monitor import Monitor, SettingsError
from monitor.engine.keys import Keys
from monitor.engine.ticks import Ticks
from monitor.settings.monitor import Settings
from monitor.stream.alerts import alerts_in
from monitor.stream.messages import estimate_message
from tests.support.commands import tailmon
from tests.support.service import CALM, CRITICAL, SECRET, WARNING, Listener, batch
from tests.support.streams import stream


def test_an_incident_notifies_once_again_on_escalation_and_when_it_resolves(desk, hook):
    desk.open(hook.settings(), public_url="https://risk.example/").warm()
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
        "https://risk.example/#key=a",
    )
    assert all(words in escalation["text"] for words in ("Loss of 50 against the 99.9% VaR limit of", "Rarity: "))

    desk.send([10 * CRITICAL])
    desk.wait()
    assert len(desk.list("incidents", key="a", state="open")) >= 1
    assert ("opened", "a", "critical") in hook.events()


def test_routing_by_key_and_severity(desk, cleanup):
    energy, on_call = cleanup(Listener()), cleanup(Listener())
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
    desk.open(hook.settings()).warm()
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
def test_a_storm_becomes_a_digest(desk, hook, at_once):
    keys = [f"k{i}" for i in range(300)]
    desk.open(hook.settings()).warm(*keys)
    for start in range(0, 300, at_once):
        desk.http.post("/v1/ticks", json=[{"key": key, "value": CRITICAL} for key in keys[start : start + at_once]])
        desk.wait(0.5)
    desk.wait(31)
    assert sorted(key for _, key, _ in hook.events()) == sorted(keys)
    assert len(hook.accepted) <= (1 if at_once == 300 else 4)
    assert hook.accepted[0]["type"] == "digest"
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
    service, values = desk.open(standalone=False).service, [*CALM, CRITICAL]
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


class TestOutbox:
    def test_it_backs_off_keeps_the_id_and_the_order(self, desk, cleanup):
        flaky = cleanup(Listener([500, "hang", 429, 503]))
        desk.open(flaky.settings()).warm().send([WARNING])
        desk.wait()
        desk.wait(0.1)
        assert [(each["state"], each["attempts"], each["error"]) for each in desk.list("notifications")] == [
            ("pending", 1, "HTTP 500")
        ]
        desk.send([CRITICAL])
        for _ in range(5):
            desk.wait(12)
        assert [event for event, _, _ in flaky.events()] == ["opened", "escalated"]
        assert flaky.attempts[:5] == [flaky.accepted[0]["id"]] * 5

    def test_retry_after_is_honoured(self, desk, cleanup):
        busy = cleanup(Listener([503]))
        desk.open(busy.settings()).warm().send([CRITICAL])
        desk.wait()
        desk.wait(4)
        assert busy.accepted == []
        desk.wait(4)
        assert len(busy.accepted) == 1

    @pytest.mark.parametrize(("faults", "pause"), [([410], 30), ([302] * 5, 30), ([500, 500], 4 * 86_400)])
    def test_a_failure_is_visible_and_can_be_retried(self, desk, cleanup, faults, pause):
        gone = cleanup(Listener(faults))
        desk.open(gone.settings(), quiet_period="30d").warm().send([CRITICAL])
        for _ in faults:
            desk.wait(pause)
        (failed,) = desk.list("notifications", state="failed")
        assert "tailmon_service_failed_notifications 1.0" in desk.http.get("/metrics").text
        desk.http.post(f"/v1/notifications/{failed['id']}/retry").raise_for_status()
        desk.wait()
        assert [each["id"] for each in gone.accepted] == [failed["id"]]

    def test_what_waits_for_a_removed_receiver_shows_as_failed(self, desk, cleanup):
        desk.open(cleanup(Listener([500])).settings()).warm().send([CRITICAL])
        desk.wait()
        assert [each["error"] for each in desk.open().list("notifications", state="failed")] == [
            "the receiver is no longer configured"
        ]


def test_alertmanager_follows_an_incident_and_is_told_again_after_a_restart(desk, alertmanager):
    desk.ahead = -170  # so that the clock is not ahead of Alertmanager's when the incident resolves
    desk.open(alertmanager.settings(), quiet_period="150s").warm().send([WARNING])
    desk.wait()
    desk.send([CRITICAL])
    desk.wait()
    assert [labels["severity"] for labels in alertmanager.firing()] == ["critical"]
    alertmanager.restart()
    desk.wait(70)
    assert [labels["severity"] for labels in alertmanager.firing()] == ["critical"]
    desk.wait(81)
    desk.wait()
    assert alertmanager.firing() == []


def test_apprise_keeps_a_key_from_becoming_a_mention(desk, cleanup):
    chat, key = cleanup(Listener(signed=False)), "<!channel> @everyone\nBcc: x"
    desk.open({"name": "chat", "type": "apprise", "url": chat.url.replace("http", "json")}).warm(key).send(
        [CRITICAL], key
    )
    desk.wait()
    (sent,) = chat.accepted
    assert (sent["type"], "Loss of 50" in sent["message"]) == ("failure", True)
    assert not any(text in sent["title"] for text in ("<!channel>", "@everyone", "\n"))


def test_the_test_notification(tmp_path, hook, alertmanager, monkeypatch):
    monkeypatch.setenv("TAILMON_WEBHOOK_SECRET", SECRET)
    dead = {"name": "dead", "type": "webhook", "url": f"http://{free_address()}/private-path"}
    config = write_toml(
        tmp_path / "c.toml", {"service": {"receivers": [dead, hook.settings(), alertmanager.settings()]}}
    )
    result = tailmon("notify", "--config", config)
    assert (result.code, result.out) == (
        1,
        "dead: not delivered: cannot connect (ConnectError)\nhook: delivered\nam: delivered\n",
    )
    assert hook.accepted[0]["type"] == "test"
    assert wait_until(lambda: alertmanager.people.accepted, "Alertmanager to notify")


@pytest.mark.parametrize(
    ("receiver", "secret", "message"),
    [
        ({"type": "webhook", "url": "http://127.0.0.1/"}, "", "set the environment variable TAILMON_WEBHOOK_SECRET"),
        ({"type": "webhook", "url": "http://127.0.0.1/"}, "whsec_c2hvcnQ=", "24 to 64 random bytes"),
        ({"type": "alertmanager", "url": "localhost:9093"}, "", "must start with http"),
        ({"type": "apprise", "url": "nonsense://x"}, "", "that apprise understands"),
        ({"type": "webhook"}, "", "give url"),
    ],
)
def test_a_receiver_that_cannot_work_is_refused_at_the_start(desk, monkeypatch, receiver, secret, message):
    monkeypatch.setenv("TAILMON_WEBHOOK_SECRET", secret)
    with pytest.raises(SettingsError, match=message):
        desk.open({"name": "x", **receiver})
