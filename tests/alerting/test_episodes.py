"""Episodes in the service: who is paged, and what people can do to them."""

import time

import pytest

from tests.support.markets import as_prices, whole_market, with_crash
from tests.support.service import CRITICAL, EVERY_ALERT, Listener, timed

KEYS = [f"k{i:02}" for i in range(40)]


def crash(desk, keys, loss=CRITICAL):
    desk.post([{"key": key, "value": loss} for key in keys])
    desk.wait()


def act(desk, path, **body):
    return desk.http.post(f"/v1/{path}", json={"by": "night desk", **body}).raise_for_status().json()


def titles(hook):
    return [each["title"] for each in hook.accepted]


@pytest.fixture
def crashed(desk, hook):
    desk.open(hook.settings(), silent_after="never", **EVERY_ALERT).warm(*KEYS)
    crash(desk, KEYS[:12])
    assert titles(hook) == ["[critical] 12 of 40 keys have broken their limits"]
    return desk


@pytest.mark.parametrize("path", ["episodes/1", "incidents/7"])
def test_it_is_acknowledged_as_one(crashed, hook, path):
    assert crashed.http.get("/v1/status").json()["unacknowledged"] == 1
    act(crashed, f"{path}/acknowledge")
    crash(crashed, KEYS[12:14])
    crashed.wait(2000), crashed.wait()
    assert [each["acknowledged_by"] for each in crashed.list("incidents", episode=1)] == ["night desk"] * 14
    assert (len(hook.accepted), crashed.http.get("/v1/status").json()["unacknowledged"]) == (1, 0)
    act(crashed, f"{path}/unacknowledge")
    assert {each["acknowledged"] for each in crashed.list("incidents")} == {None}


def test_it_reminds_and_is_resolved_as_one(crashed, hook):
    crashed.wait(1801), crashed.wait()
    assert act(crashed, "episodes/1/resolve", text="It was real.")["resolved"]
    crashed.wait()
    assert [each["episodes"][0]["event"] for each in hook.accepted[:3]] == ["opened", "reminder", "resolved"]
    assert (crashed.kinds(), hook.accepted[-1]["text"][:36]) == ([], "Resolved by night desk. It was real.")
    assert crashed.http.post("/v1/episodes/1/resolve", json={"by": "day desk"}).status_code == 409


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("action", "body"), [("acknowledge", {}), ("silence", {"duration": "1d"})])
def test_an_old_one_does_not_swallow_another_keys_crash(crashed, hook, action, body, restarts):
    act(crashed, f"episodes/1/{action}", **body)
    crashed.wait(600)
    if restarts:
        crashed.open(hook.settings(), silent_after="never", **EVERY_ALERT)
    crash(crashed, ["k30"])
    assert titles(hook)[1:] == ["[critical] k30: limit breached"]
    assert [each["key_count"] for each in crashed.list("episodes")] == [1, 12]


def test_a_much_worse_loss_pages_again_once_it_has_been_acknowledged(crashed, hook):
    crash(crashed, ["k00"], 3 * CRITICAL)
    assert len(hook.accepted) == 1
    act(crashed, "episodes/1/acknowledge")
    crash(crashed, ["k01"], 9 * CRITICAL)
    assert (hook.accepted[-1]["type"], crashed.list("episodes")[0]["acknowledged"]) == ("incident.escalated", None)


def test_a_receiver_of_a_few_keys_hears_of_each_and_of_no_other(desk, cleanup):
    own = cleanup(Listener())
    desk.open(own.settings(keys=["k38", "k39"]), **EVERY_ALERT).warm(*KEYS)
    crash(desk, KEYS[:30])
    crash(desk, ["k38"])
    crash(desk, ["k39"])
    assert [each["episodes"][0]["keys"] for each in own.accepted] == [["k38"], ["k38", "k39"]]
    assert len(desk.list("episodes")) == 1


def test_a_silence_can_be_limited_to_kinds(desk, hook):
    desk.open(hook.settings(), silent_after={"a": "1min", "b": "never"}).warm("a", "b")
    assert act(desk, "silences", pattern="*", duration="1d", kinds=["silent_feed"])["kinds"] == ["silent_feed"]
    desk.wait(70)
    crash(desk, ["b"])
    assert (desk.kinds(), titles(hook)) == (["breach", "silent_feed"], ["[critical] b: limit breached"])
    assert [each["key"] for each in desk.list("incidents", kind="silent_feed")] == ["a"]
    assert desk.http.post("/v1/silences", json={"pattern": "*", "duration": "1d", "kinds": ["x"]}).status_code == 422


def test_a_dead_feed_that_is_resolved_by_hand_still_shows_as_silent(desk, hook):
    desk.open(hook.settings(min_severity="critical"), silent_after="1min", pages_per_month=0.1).warm(*KEYS).wait(70)
    desk.wait()
    assert titles(hook) == ["[critical] 40 of 40 keys are silent"]
    act(desk, "episodes/1/resolve")
    desk.open(hook.settings(), silent_after="1min").wait()
    assert (desk.kinds(), desk.http.get("/v1/status").json()["silent_keys"]) == ([], 40)
    assert {each["silent"] for each in desk.list("keys")} == {True}


class TestPrices:
    @staticmethod
    def start(desk, returns, live, *receivers, **settings):
        """Send all but the last `live` minutes as history, and return those."""
        prices = as_prices(returns)
        desk.set_clock(prices.index[-live - 1].timestamp()).open(*receivers, monitors={"kind": "price"}, **settings)
        for key, own in prices[:-live].items():
            desk.post(timed(own, key), history=True)
        return prices[-live:]

    @staticmethod
    def feed(desk, prices):
        for moment, row in prices.iterrows():
            desk.set_clock(moment.timestamp())
            desk.post([{"key": key, "value": value, "time": moment.isoformat()} for key, value in row.items()])
            desk.wait()

    @pytest.mark.parametrize("restarts", [False, True])
    def test_a_broad_fall_pages(self, desk, hook, restarts):
        returns = whole_market(60, 1500, factor=0.2)
        returns.iloc[-30:] -= 0.009 / 30
        live = self.start(desk, returns, 30, hook.settings())
        if restarts:
            desk.open(hook.settings(), monitors={"kind": "price"})
        self.feed(desk, live)
        assert ("broad_fall" in desk.kinds(), len(desk.list("episodes"))) == (True, 1)
        assert 1 <= len(hook.accepted) <= 3

    def test_each_receiver_has_its_own_bar_and_what_is_under_it_is_still_listed(self, desk, hook, cleanup):
        returns = whole_market(60, 1500)
        returns.iloc[-12:, 0] = -0.002
        eager = cleanup(Listener())
        receivers = hook.settings(pages_per_month=1), eager.settings("eager", pages_per_month="off")
        self.feed(desk, self.start(desk, returns, 12, *receivers))
        assert (desk.kinds(), hook.accepted, titles(eager)[0]) == (["fall"], [], "[warning] k000: rare fall")
        whole, thrifty, free = desk.http.get("/v1/status").json()["budgets"]
        assert (thrifty["bar_in_seconds"] > whole["bar_in_seconds"], free["bar"]) == (True, None)
        assert thrifty["bar"].startswith("once in")

    def test_the_map_has_every_key_by_how_far_it_has_fallen(self, desk):
        returns = with_crash(whole_market(12, 600), 590, spread=0)
        self.feed(desk, self.start(desk, returns, 10))
        found = desk.http.get("/v1/market").json()
        prices = as_prices(returns)
        lost = 1 - prices[-10:].min() / prices.iloc[-11]
        assert found["falls"] == sorted(found["falls"], reverse=True)
        assert dict(zip(found["keys"], found["falls"], strict=True)) == pytest.approx(dict(lost), rel=0.1)

    def test_a_calendar_excuses_the_first_night_and_not_the_morning(self, desk, hook):
        prices = as_prices(whole_market(4, 300, end="2024-07-03 17:00"))  # a half day, before a holiday
        desk.set_clock(prices.index[-1].timestamp()).open(
            hook.settings(), monitors={"kind": "price", "calendar": "XNYS"}
        )
        desk.post([tick for key, own in prices[:-2].items() for tick in timed(own, key)], history=True)
        self.feed(desk, prices[-2:])
        while time.time() < prices.index[-1].timestamp() + 44.4 * 3600:
            desk.wait(600)
        assert hook.accepted == []
        desk.wait(600), desk.wait()
        assert titles(hook) == ["[critical] 4 of 4 keys are silent"]
