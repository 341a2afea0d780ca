"""Ways in which a page was once lost, doubled or left open."""

import importlib
import os
import re
import socketserver
import sqlite3
import threading

import pytest
from studies.cluster import write_toml

from monitor import SettingsError
from tests.support.commands import tailmon
from tests.support.markets import round_the_clock
from tests.support.needs import ROOT
from tests.support.service import CRITICAL, EVERY_ALERT, WARNING, Listener, timed


@pytest.fixture(autouse=True)
def quick_apprise(monkeypatch):
    monkeypatch.setenv("no_proxy", os.environ.get("no_proxy", ""))  # an apprise receiver adds to it
    monkeypatch.setattr("apprise.url.URLBase.throttle", lambda *_, **__: None)


def apprise(url):
    return {"name": "chat", "type": "apprise", "url": url}


@pytest.mark.parametrize("status", [401, 404])
def test_a_receiver_that_refuses_for_a_while_gets_what_is_open_and_stops_the_heartbeat(desk, cleanup, status):
    refusing = cleanup(Listener([status] * 1000))
    switch = cleanup(Listener())
    desk.open(refusing.settings(), heartbeat_url=switch.url).warm().send([CRITICAL])
    for _ in range(14):
        desk.wait(30)
    beats = len(switch.paths)
    desk.wait(120)
    assert len(switch.paths) == beats > 0

    refusing.faults.clear()
    for _ in range(3):
        desk.wait(61)
    assert refusing.events() == [("opened", "a", "critical")]
    assert len(switch.paths) > beats


def test_a_renamed_receiver_hears_of_what_is_open_and_the_others_do_not_again(desk, hook, cleanup):
    other = cleanup(Listener())
    desk.open(hook.settings(), other.settings("other")).warm().send([CRITICAL])
    desk.wait()
    desk.open(hook.settings("renamed"), other.settings("other")).wait()
    assert (len(hook.events()), len(other.events())) == (2, 1)


@pytest.mark.parametrize(
    ("acknowledges", "restarts", "pause", "pages"),
    [(True, False, 1, 2), (True, True, 1, 2), (False, False, 400, 2), (False, False, 1, 1)],
    ids=["acknowledged", "across a restart", "after a lull", "in the same crisis"],
)
def test_a_smaller_crash_after_a_larger_one(desk, hook, acknowledges, restarts, pause, pages):
    prices = round_the_clock(1200)
    settings = {"monitors": {"kind": "price"}, "silent_after": "never", "surge": "off"}
    desk.set_clock(prices.index[-1].timestamp()).open(hook.settings(), **settings).post(timed(prices), history=True)
    desk.send([0.25 * prices.iloc[-1]])
    desk.wait()
    if acknowledges:
        desk.http.post("/v1/incidents/1/acknowledge", json={"by": "night desk"}).raise_for_status()
    if restarts:
        desk.open(hook.settings(), **settings)
    desk.wait(pause)
    desk.send([0.7 * 0.25 * prices.iloc[-1]])
    desk.wait()
    assert [each["episodes"][0]["severity"] for each in hook.accepted] == ["critical"] * pages


class TestDeadFeeds:
    @pytest.fixture
    def dead(self, desk, hook):
        desk.open(hook.settings(), silent_after="1min").warm().wait(70)
        desk.wait()
        assert desk.kinds() == ["silent_feed"]
        return desk

    def test_one_resolved_by_hand_pages_again_only_after_it_has_been_back(self, dead, hook):
        dead.http.post("/v1/incidents/1/resolve", json={"by": "night desk"}).raise_for_status()
        dead.open(hook.settings(), silent_after="1min").wait(70)
        assert dead.kinds() == []
        dead.send([1.0])
        dead.open(hook.settings(), silent_after="1min").wait(70)
        assert dead.kinds() == ["silent_feed"]

    def test_one_that_may_now_be_silent_is_resolved(self, dead, hook):
        dead.open(hook.settings(), silent_after="never").wait()
        assert [event for event, _, _ in hook.events()] == ["opened", "resolved"]


class TestOldSqlite:
    def test_no_statement_needs_3_35(self):
        needs_it = re.compile(r"ON CONFLICT DO UPDATE|RETURNING |DROP COLUMN|AS MATERIALIZED")
        sources = list((ROOT / "monitor/alerting").rglob("*.py"))
        assert sources
        assert [path.name for path in sources if needs_it.search(path.read_text())] == []

    def test_one_that_is_too_old_is_refused(self, desk, monkeypatch):
        monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
        with pytest.raises(SettingsError, match=r"needs SQLite 3\.32"):
            desk.open()


class MailServer(socketserver.ThreadingTCPServer):
    """Takes mail on loopback for any address but one that starts with "bad"."""

    daemon_threads = True

    def __init__(self):
        self.recipients = []
        super().__init__(("127.0.0.1", 0), MailSession)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class MailSession(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            reply = b"250 ok"
            if line.upper().startswith(b"RCPT"):
                recipient = re.search(rb"<(.*)>", line)[1].decode()
                if recipient.startswith("bad"):
                    reply = b"550 no such user"
            elif line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                while self.rfile.readline() not in (b".\r\n", b""):
                    pass
                self.server.recipients.append(recipient)
            self.wfile.write(reply + b"\r\n")


class TestApprise:
    def test_one_bad_address_neither_doubles_the_mail_to_another_nor_blocks_the_next(self, desk, cleanup):
        server = cleanup(MailServer())
        address = f"127.0.0.1:{server.server_address[1]}"
        url = f"mailto://{address}?from=monitor@example.org&to=bad@example.org,good@example.org"
        desk.open(apprise(url)).warm().send([CRITICAL])
        for _ in range(10):
            desk.wait(20)
        assert server.recipients == ["good@example.org"]
        assert [each["state"] for each in desk.list("notifications")] == ["failed"]

    def test_retry_after_is_honoured(self, desk, cleanup):
        busy = cleanup(Listener([503], signed=False))
        desk.open(apprise(busy.url.replace("http", "json"))).warm().send([CRITICAL])
        desk.wait()
        desk.wait(4)
        assert busy.accepted == []
        desk.wait(4)
        assert len(busy.accepted) == 1

    def test_a_link_stays_whole_where_the_text_is_escaped_for_markdown(self, desk, cleanup):
        chat = cleanup(Listener(signed=False))
        receiver = apprise(chat.url.replace("http", "json") + "?format=markdown")
        desk.open(receiver, public_url="https://tail-risk.example").warm("a_b").send([CRITICAL], "a_b")
        desk.wait()
        *text, link = chat.accepted[0]["message"].splitlines()
        assert link == "https://tail-risk.example/#key=a_b&incident=1"
        assert "\\." in text[0]

    @pytest.mark.parametrize("plugin", ["opsgenie", "jira"])
    @pytest.mark.parametrize(("query", "priorities"), [("", ["P3", "P1"]), ("?priority=2", ["P2", "P2"])])
    def test_the_priority_follows_the_severity(self, desk, cleanup, monkeypatch, plugin, query, priorities):
        pager = cleanup(Listener(signed=False))
        module = importlib.import_module(f"apprise.plugins.{plugin}")
        monkeypatch.setattr(module, f"{plugin.upper()}_API_LOOKUP", {"us": pager.url})
        desk.open(apprise(f"{plugin}://token{query}"), **EVERY_ALERT).warm("a", "b")
        for key, loss in (("a", WARNING), ("b", CRITICAL)):
            desk.send([loss], key)
            desk.wait()
        assert [each["priority"] for each in pager.accepted] == priorities

    def test_the_trial_of_a_paging_service_is_closed_again(self, tmp_path, cleanup, monkeypatch):
        pager = cleanup(Listener(signed=False))
        monkeypatch.setattr("apprise.plugins.pagerduty.PAGERDUTY_API_LOOKUP", {"us": pager.url})
        config = write_toml(tmp_path / "c.toml", {"service": {"receivers": [apprise("pagerduty://integration@token")]}})
        assert tailmon("notify", "--config", config).code == 0
        opening, end = pager.accepted
        assert (opening["event_action"], end["event_action"]) == ("trigger", "resolve")
        assert opening["dedup_key"] == end["dedup_key"]
