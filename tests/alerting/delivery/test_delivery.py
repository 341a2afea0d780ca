"""The outbox, and each kind of receiver."""

import email.utils
import importlib
import json
import os
import ssl
import time

import pytest
import trustme
from studies.cluster import free_address, wait_until, write_toml

from monitor import SettingsError
from tests.support.commands import tailmon
from tests.support.service import CRITICAL, EVERY_ALERT, SECRET, WARNING, Listener


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setenv("no_proxy", os.environ.get("no_proxy", ""))  # an apprise receiver adds to it


def silence(desk, pattern, duration="1h"):
    desk.http.post("/v1/silences", json={"pattern": pattern, "duration": duration}).raise_for_status()


def states(desk):
    return [each["state"] for each in desk.list("notifications")]


class TestOutbox:
    def test_it_backs_off_keeps_the_id_and_the_order(self, desk, cleanup):
        flaky = cleanup(Listener([500, "hang", 429, 503]))
        desk.open(flaky.settings(), **EVERY_ALERT).warm().send([WARNING])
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
        desk.open(gone.settings(), quiet_period="30d", remind_after="off").warm().send([CRITICAL])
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


def test_apprise_keeps_a_key_from_becoming_a_mention(desk, cleanup):
    chat = cleanup(Listener(signed=False))
    key = "<!channel> @everyone\nBcc: x"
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


class TestBacklog:
    KEYS = tuple(f"k{i}" for i in range(40))

    def outage(self, desk, receiver):
        """Forty warnings, too far apart to be one episode. One is silenced. Then something critical."""
        desk.open(receiver, quiet_period="1h", **EVERY_ALERT).warm("new", *self.KEYS)
        for key in self.KEYS:
            desk.send([WARNING], key)
            desk.wait(360)
        silence(desk, "k39", "3min")
        desk.send([CRITICAL], "new")

    @pytest.mark.slow
    def test_after_an_outage_the_gravest_comes_first_and_nothing_stale_is_news(self, desk, cleanup):
        down = cleanup(Listener([503] * 1000))
        self.outage(desk, down.settings())
        down.faults.clear()
        desk.wait(10)
        still_open = {each["key"] for each in desk.list("incidents", state="open")}
        assert down.events()[0] == ("opened", "new", "critical")
        assert {key for event, key, _ in down.events() if event == "opened"} == still_open - {"k39"}
        assert {key for event, key, _ in down.events() if event == "resolved"} == set(self.KEYS) - still_open
        assert len(down.accepted) <= 4
        assert max(down.sizes) < 20_000
        assert set(states(desk)) == {"delivered"}
        for _ in range(4):
            desk.wait(60)
        assert ("opened", "k39", "warning") in down.events()  # it outlasted its silence

    def test_one_that_is_silenced_while_it_waits_is_not_sent(self, desk, cleanup):
        down = cleanup(Listener([500]))
        desk.open(down.settings()).warm().send([CRITICAL])
        desk.wait()
        silence(desk, "a", "2h")
        for _ in range(3):
            desk.wait(3000)
        assert (down.accepted, states(desk)) == ([], [])

    def test_the_longest_keys_still_make_small_bodies(self, desk, hook):
        keys = [f"{i:02}" + "\x01\U0001f600" * 127 for i in range(30)]
        desk.open(hook.settings(), public_url="https://risk.example/").warm(*keys)
        desk.post([{"key": key, "value": CRITICAL} for key in keys])
        desk.wait()
        desk.wait(3600)
        desk.wait()
        page, *ends = hook.accepted
        assert (page["type"], page["episodes"][0]["key_count"]) == ("incident.opened", 30)
        assert sorted(key for event, key, _ in hook.events() if event == "resolved") == keys
        assert max(hook.sizes) < 20_000
        assert [each["part"] for each in ends] == list(range(1, ends[0]["parts"] + 1))


class TestHttp:
    @pytest.mark.parametrize("skew", [0, -3600])
    def test_a_date_in_retry_after(self, desk, cleanup, skew):
        busy = cleanup(Listener([503]))
        desk.ahead = skew
        desk.open(busy.settings()).warm().send([CRITICAL])
        busy.retry_after = email.utils.formatdate(time.time() + 100, usegmt=True)
        desk.wait()
        desk.wait(80)
        assert busy.accepted == []
        desk.wait(25)
        assert len(busy.accepted) == 1

    @pytest.mark.parametrize("scheme", ["http", "socks5"])
    @pytest.mark.parametrize("kind", ["webhook", "apprise"])
    def test_loopback_goes_past_any_proxy(self, desk, cleanup, monkeypatch, scheme, kind):
        proxy = cleanup(Listener())
        near = cleanup(Listener(signed=False))
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, proxy.url.replace("http", scheme).removesuffix("/hook"))
        monkeypatch.setenv("no_proxy", "other.invalid")
        url = near.url if kind == "webhook" else near.url.replace("http", "json")
        desk.open(near.settings(type=kind, url=url)).warm().send([CRITICAL])
        desk.wait()
        assert (len(near.accepted), proxy.paths) == (1, [])

    def test_other_hosts_go_through_the_proxy(self, desk, hook, monkeypatch):
        monkeypatch.setenv("http_proxy", hook.url.removesuffix("/hook"))
        monkeypatch.setenv("no_proxy", "other.invalid")
        desk.open(hook.settings(url="http://receiver.invalid/in")).warm().send([CRITICAL])
        desk.wait()
        assert hook.paths == ["http://receiver.invalid/in"]

    @pytest.mark.parametrize(("scheme", "is_known"), [("socks5", True), ("gopher", False)])
    def test_a_proxy_that_cannot_work_is_refused_at_the_start(self, desk, hook, monkeypatch, scheme, is_known):
        monkeypatch.setenv("all_proxy", f"{scheme}://{free_address()}")
        if is_known:
            assert desk.open(hook.settings(url="http://receiver.invalid/in")).service.dispatcher.receivers
        else:
            with pytest.raises(SettingsError, match="cannot use the proxy"):
                desk.open(hook.settings(url="http://receiver.invalid/in"))

    @pytest.mark.parametrize("kind", ["webhook", "apprise"])
    def test_a_private_authority(self, desk, cleanup, tmp_path, kind):
        authority = trustme.CA()
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        file = tmp_path / "ca.pem"
        authority.issue_cert("127.0.0.1").configure_cert(tls)
        authority.cert_pem.write_to_path(file)
        private = cleanup(Listener(signed=False, tls=tls))
        receiver = private.settings(type=kind, url=private.url.replace("http", "http" if kind == "webhook" else "json"))
        desk.open(receiver).warm().send([CRITICAL])
        desk.wait()
        assert private.accepted == []
        assert kind == "apprise" or "ca_file" in desk.list("notifications")[0]["error"]
        desk.open(receiver | {"ca_file": str(file)}).wait()
        assert len(private.accepted) == 1
        with pytest.raises(SettingsError, match="cannot use the certificates"):
            desk.open(receiver | {"ca_file": __file__})


class TestAlertmanager:
    """Listeners stand in for the members here, to see just what is posted."""

    @staticmethod
    def posted(member):
        """Each alert's severity and page, and whether it was given more than a minute to live."""
        later = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(time.time() + 61))
        found = [
            (a["labels"]["severity"], a["labels"].get("page"), a["endsAt"] > later)
            for one in member.accepted
            for a in one
        ]
        member.accepted.clear()
        return found

    def test_only_what_fired_is_ended_and_a_much_worse_loss_is_a_new_alert(self, desk, cleanup):
        member = cleanup(Listener(signed=False))
        desk.open(member.settings(type="alertmanager"), **EVERY_ALERT).warm().send([CRITICAL])
        desk.wait()
        assert self.posted(member) == [("critical", None, True)]
        desk.send([3 * CRITICAL])
        desk.wait()
        assert self.posted(member) == [("critical", None, True), ("critical", "2", True)]
        desk.service.beat(time.time() + 3600)
        desk.wait(3603)
        assert self.posted(member) == [("critical", None, False), ("critical", "2", False)]

    def test_a_hung_member_holds_up_neither_news_nor_repeats(self, desk, cleanup):
        hung = cleanup(Listener(["hang"] * 100, signed=False))
        sound = cleanup(Listener(signed=False))
        desk.open(sound.settings(type="alertmanager", url=[hung.url, sound.url], timeout="30s")).warm().send([CRITICAL])
        for _ in range(10):
            desk.wait(61)
        assert len(sound.accepted) == 10
        assert len(hung.attempts) < 10  # each takes a second, and none was waited for

    def test_repeats_go_on_while_a_notification_is_stuck(self, desk, cleanup):
        member = cleanup(Listener([None, None, 503], signed=False))
        member.retry_after = "600"
        desk.open(member.settings(type="alertmanager"), **EVERY_ALERT).warm("a", "b").send([CRITICAL])
        desk.wait()
        desk.wait(61)
        desk.send([CRITICAL], "b")
        for _ in range(5):
            desk.wait(3 if "pending" not in states(desk) else 61)
        assert [alert["labels"]["key"] for one in member.accepted for alert in one] == ["a"] * 6

    def test_the_end_of_what_never_got_there_is_not_called_delivered(self, desk, cleanup):
        member = cleanup(Listener([410], signed=False))
        desk.open(member.settings(type="alertmanager")).warm().send([CRITICAL])
        for pause in (3, 3600, 3):
            desk.wait(pause)
        assert (states(desk), member.accepted) == (["failed", "failed"], [])


class TestApprise:
    @staticmethod
    def chat(listener, **more):
        return {"name": "chat", "type": "apprise", "url": listener.url.replace("http", "json"), **more}

    @pytest.fixture(autouse=True)
    def no_throttle(self, monkeypatch):
        monkeypatch.setattr("apprise.url.URLBase.throttle", lambda *_, **__: None)

    @pytest.mark.parametrize(("status", "outcome"), [(400, "failed"), (503, "pending")])
    def test_a_refusal_does_not_block_the_receiver(self, desk, cleanup, status, outcome):
        chat = cleanup(Listener([status] * 100, signed=False))
        desk.open(self.chat(chat)).warm().send([CRITICAL])
        for _ in range(7):
            desk.wait(25)
        assert [(each["state"], each["error"]) for each in desk.list("notifications")] == [(outcome, f"HTTP {status}")]

    def test_the_timeout_reaches_the_request(self, desk, hook, monkeypatch):
        import requests

        timeouts = []
        send = requests.Session.send
        monkeypatch.setattr(requests.Session, "send", lambda *a, **k: (timeouts.append(k["timeout"]), send(*a, **k))[1])
        desk.open(self.chat(hook, timeout="9s")).warm().send([CRITICAL])
        desk.wait()
        assert timeouts == [(9, 9)]

    @pytest.mark.parametrize(
        ("plugin", "url", "identity", "is_end"),
        [
            ("pagerduty", "pagerduty://integration@token", "dedup_key", lambda each: each["event_action"] == "resolve"),
            ("splunk", "splunk://routing@token", "entity_id", lambda each: each["message_type"] == "RECOVERY"),
            ("opsgenie", "opsgenie://token", "alias", lambda each: "message" not in each),
            ("jira", "jira://token", "alias", lambda each: "message" not in each),
        ],
    )
    def test_a_paging_service_gets_each_episode_apart_and_its_end_after_a_restart(
        self, desk, cleanup, monkeypatch, plugin, url, identity, is_end
    ):
        pager = cleanup(Listener(signed=False))
        module = importlib.import_module(f"apprise.plugins.{plugin}")
        if plugin == "splunk":
            monkeypatch.setattr(module.NotifySplunk, "notify_url", pager.url)
        else:
            monkeypatch.setattr(module, f"{plugin.upper()}_API_LOOKUP", {"us": pager.url})
        receiver = {"name": "pager", "type": "apprise", "url": url}
        keys = [f"k{i}" for i in range(8)]
        desk.open(receiver, **EVERY_ALERT).warm(*keys).send([CRITICAL], "k0")
        desk.wait(), desk.wait(400)
        desk.post([{"key": key, "value": CRITICAL} for key in keys[1:]])
        desk.wait()
        names = [each[identity] for each in pager.accepted]
        assert (len(set(names)), any(map(is_end, pager.accepted))) == (2, False)

        desk.open(receiver, **EVERY_ALERT).wait(3300)
        desk.wait()
        (end,) = pager.accepted[2:]
        first = next(each[identity] for each in pager.accepted if "k0" in json.dumps(each))
        assert is_end(end)
        assert end.get(identity) == first or pager.paths[-1] == f"/hook/{first}/close?identifierType=alias"
        assert set(states(desk)) == {"delivered"}

    def test_every_paging_plugin_has_the_attributes_that_are_set(self):
        import inspect

        from monitor.alerting.delivery.receivers.via_apprise import _IDENTITIES

        for plugin, attribute in _IDENTITIES.items():
            source = inspect.getsource(importlib.import_module(f"apprise.plugins.{plugin}"))
            assert all(words in source for words in (f"self.{attribute} =", "self.action =", 'MAP = "map"')), plugin
