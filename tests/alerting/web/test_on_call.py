"""What the dashboard asks for, and what people do by hand."""

import io
import time

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor
from monitor.alerting.store import timeline
from monitor.alerting.web import exports
from tests.support.markets import round_the_clock
from tests.support.poor_fits import in_threes, steadily_growing
from tests.support.service import CALM, CRITICAL, EVERY_ALERT, WARNING, batch, timed
from tests.support.streams import stream

HOUR = 3600


def act(desk, action, number=1, **body):
    return desk.http.post(f"/v1/incidents/{number}/{action}", json=body)


def story(desk, number=1):
    entries = desk.http.get(f"/v1/incidents/{number}").raise_for_status().json()["timeline"]
    return [(each["event"], each["by"] or each["state"] or each["severity"]) for each in entries]


def exported(desk, what, **parameters):
    reply = desk.http.get(f"/v1/{what}.csv", params=parameters).raise_for_status()
    return pd.read_csv(io.BytesIO(reply.content), float_precision="round_trip")


def test_a_timeline_has_alerts_notifications_and_what_people_did(desk, hook):
    desk.open(hook.settings(), **EVERY_ALERT).warm().send([WARNING])
    desk.wait()
    act(desk, "acknowledge", by="first").raise_for_status()
    act(desk, "notes", by="first", text="Looking.").raise_for_status()
    desk.send([CRITICAL])
    desk.wait()
    resolved = act(desk, "resolve", by="second", text="A known move.").raise_for_status().json()
    desk.wait()
    desk.open(hook.settings(), **EVERY_ALERT)
    sent = "notification", "delivered"
    assert story(desk) == [
        *(("alert", "warning"), ("opened", "warning"), sent, ("acknowledged", "first"), ("note", "first")),
        *(("alert", "critical"), ("escalated", "critical"), sent, ("resolved", "second"), sent),
    ]
    assert (resolved["resolved_by"], desk.kinds()) == ("second", [])
    assert hook.accepted[-1]["text"].startswith("Resolved by second. A known move. The worst: Loss of 50")

    desk.send([10 * CRITICAL])
    assert act(desk, "resolve", by="second").status_code == 409
    assert "breach" in desk.kinds()


@pytest.mark.parametrize(("action", "body"), [("resolve", {}), ("unacknowledge", {}), ("notes", {"text": "x"})])
def test_an_action_needs_a_name_and_an_incident(desk, action, body):
    desk.open(**EVERY_ALERT).warm().send([CRITICAL])
    assert act(desk, action, **body, by="").status_code == 422
    assert act(desk, action, 99, **body, by="someone").status_code == 404
    assert story(desk) == [("alert", "critical"), ("opened", "critical")]


def test_a_timeline_has_a_limit(desk, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_ENTRIES", 3)
    desk.open(**EVERY_ALERT).warm().send([CRITICAL])
    assert [act(desk, "notes", by="x", text="y").status_code for _ in range(3)] == [201, 201, 409]


def test_taking_back_an_acknowledgement_starts_the_reminders_again(desk, hook):
    desk.open(hook.settings(), **EVERY_ALERT, quiet_period="30d", silent_after="never").warm().send([CRITICAL])
    desk.wait()
    act(desk, "acknowledge", by="first")
    desk.wait(HOUR)
    assert act(desk, "unacknowledge", by="second").json()["acknowledged_by"] is None
    desk.wait()
    assert [event for event, _, _ in hook.events()] == ["opened"]
    desk.wait(HOUR)
    desk.wait()
    assert [event for event, _, _ in hook.events()] == ["opened", "reminder"]


def test_a_silence_that_starts_later_holds_only_from_then(desk, hook):
    desk.open(hook.settings(), **EVERY_ALERT, quiet_period="30d", silent_after="never", remind_after="off").warm(
        "a", "b"
    )
    starts = pd.Timestamp(time.time() + HOUR, unit="s", tz="UTC").floor("s").tz_convert("Asia/Tokyo")
    silence = {"pattern": "*", "duration": "1h", "starts": starts.isoformat()}
    assert pd.Timestamp(desk.http.post("/v1/silences", json=silence).json()["expires"]) == starts + pd.Timedelta("1h")
    desk.send([CRITICAL], "a")
    desk.wait(HOUR + 60)
    desk.send([CRITICAL], "b")
    desk.wait(HOUR - 120)
    assert [key for _, key, _ in hook.events()] == ["a"]
    desk.wait(120)
    desk.wait()
    assert [key for _, key, _ in hook.events()] == ["a", "b"]
    assert desk.http.post("/v1/silences", json=silence).status_code == 409


def test_what_is_gravest_stays_first_while_it_is_open(desk):
    desk.open(**EVERY_ALERT).warm(*"edcba").send([-1.0 - each for each in CALM], "unwatched")
    for key, loss in {"b": WARNING, "d": CRITICAL, "e": 2 * CRITICAL}.items():
        desk.send([loss, 0.0], key)
    act(desk, "acknowledge", desk.list("incidents", key="e")[-1]["id"])
    assert [each["key"] for each in desk.list("keys", order="gravity", limit=2)] == [*"edb", "unwatched", *"ac"]


def test_a_keys_horizons_stand_together(desk):
    desk.open(monitors={"kind": "price", "horizons": ["tick", "5min"]})
    for key in ("a", "a b", "A"):
        desk.post(timed(round_the_clock(20), key))
    assert [each["key"] for each in desk.list("keys", order="gravity")] == [
        "a",
        "a@5min",
        "A",
        "A@5min",
        "a b",
        "a b@5min",
    ]
    assert {each["key"] for each in desk.list("keys", feed="a@5min")} == {"a", "a@5min"}


def test_a_horizon_with_an_incident_comes_before_its_calm_key(desk):
    desk.open(monitors={"horizons": ["tick", "1s"], "rules": [{"above": 10}]}, max_age="100y")
    for key, loss in (("a", 1.0), ("b", 4.0)):
        desk.post([{"key": key, "value": loss, "time": 1_700_000_000 + each} for each in (0, 1, 1.25, 1.5)])
    assert [each["key"] for each in desk.list("keys", order="gravity")] == ["b@1s", "b", "a", "a@1s"]


def test_each_key_counts_its_breaches_against_the_number_expected(desk):
    losses = stream("student", 3000)
    rising = np.exp(np.linspace(0, 9, 1000))
    desk.open(history_ticks=10).send(losses[:2000].tolist())
    desk.open(history_ticks=10, monitors={"measures": ["var"]}).send(losses[2000:].tolist())
    desk.open(history_ticks=10, monitors={"measures": ["var"]}).send(rising.tolist(), "rising")
    rows = Monitor().update_many(losses)
    held = {each["key"]: each["held"] for each in desk.list("keys")}
    assert [(each["ticks"], each["breaches"], each["verdict"]) for each in held["a"]] == [
        (2750, rows["breach_0.99"].sum(), "held"),
        (2750, rows["breach_0.999"].sum(), "too_early"),
    ]
    assert (held["a"][0]["expected"], held["rising"][0]["verdict"]) == (pytest.approx(27.5), "too_many")


def test_a_limit_whose_count_is_right_still_fails_on_bunches_or_on_its_calibration(desk):
    desk.open(history_ticks=10, monitors={"measures": ["var"], "levels": [0.99], "calibrate": True})
    streams = {"bunched": in_threes(6000), "growing": steadily_growing(12_000), "sound": stream("student", 6000)}
    for key, losses in streams.items():
        desk.send(losses.tolist(), key)
    held = {each["key"]: each["held"][0] for each in desk.list("keys")}
    assert all(1 / 1.5 < each["breaches"] / each["expected"] < 1.5 for each in held.values())
    assert {key: (each["verdict"], each["ground"]) for key, each in held.items()} == {
        "bunched": ("too_many", "bunches"),
        "growing": ("too_many", "calibration"),
        "sound": ("held", None),
    }
    breached = Monitor(levels=0.99, calibrate=True).update_many(streams["bunched"])["breach_0.99"]
    assert held["bunched"]["repeats"] == (np.diff(np.flatnonzero(breached)) <= 5).sum()


@pytest.mark.parametrize("settings", [{}, {"kind": "price"}, {"kind": "return", "warmup": 120}, {"drift": True}])
def test_a_warm_up_ends_at_the_tick_that_it_promises(desk, settings):
    values = round_the_clock(300) if settings.get("kind") == "price" else 0.01 * stream("student", 300)
    desk.open(monitors=settings).send(list(values)[:5])
    needed = desk.list("keys")[0]["warmup_ticks"]
    desk.send(list(values)[5:])
    assert min(row["tick"] for row in desk.list("history", key="a") if row["var_0.99"]) == needed
    assert desk.list("keys")[0]["warmup_ticks"] is None


def test_a_range_picks_rows_and_alerts_by_their_own_times_and_exports_them(desk):
    prices = round_the_clock(2000)
    desk.open(monitors={"kind": "price"}, history_ticks=1500)
    for part in np.array_split(np.arange(2000), 7):
        desk.post(timed(prices.iloc[part], "=a"), history=True)
    expected = Monitor(kind="price").replay(prices)
    since, until = prices.index[[700, 1800]]
    asked = {"key": "=a", "since": since.isoformat(), "until": until.tz_localize("UTC").tz_convert("EST").isoformat()}
    assert sorted(row["tick"] for row in desk.list("history", **asked, limit=77)) == list(range(701, 1802))
    assert desk.list("history", key="=a", until=prices.index[400].isoformat()) == []

    rows = exported(desk, "history", **asked)
    assert (set(rows["key"]), rows["var_0.99"].tolist()) == (
        {"'=a"},
        expected.estimates[since:until]["var_0.99"].tolist(),
    )
    np.testing.assert_allclose(rows["loss_percent"], -100 * prices.pct_change()[since:until], atol=1e-10)
    alerts = exported(desk, "alerts", **asked)
    assert alerts["tick"].tolist() == [each.tick for each in expected.alerts if 701 <= each.tick <= 1801] != []
    np.testing.assert_allclose(alerts["price_before"], prices.iloc[alerts["tick"] - 2], rtol=1e-11)


def test_too_long_an_export_is_refused_and_not_cut(desk, monkeypatch):
    monkeypatch.setattr(exports, "MOST_ROWS", len(CALM) - 1)
    assert desk.open().warm().http.get("/v1/history.csv?key=a").status_code == 413


def test_incidents_are_found_by_part_of_their_key_and_by_when_they_were_open(desk):
    desk.open(**EVERY_ALERT, silent_after="never").warm("Öl", "gas%").send([CRITICAL], "Öl")
    desk.wait(2 * HOUR)
    desk.ahead += HOUR
    between = pd.Timestamp(time.time() - 60, unit="s").floor("s").isoformat()
    desk.send([CRITICAL], "gas%")
    found = [{"search": "öL"}, {"search": "%"}, {"since": between}, {"until": between}]
    assert [[each["key"] for each in desk.list("incidents", **asked)] for asked in found] == [
        ["Öl"],
        ["gas%"],
        ["gas%"],
        ["Öl"],
    ]
    assert exported(desk, "incidents", state="resolved")["key"].tolist() == ["Öl"]


@pytest.mark.parametrize("has_times", [True, False])
def test_an_incidents_chart_outlasts_the_history(desk, has_times):
    desk.open(**EVERY_ALERT, history_ticks=200).post(batch(CALM), history=not has_times)
    desk.send([CRITICAL])
    desk.wait()
    desk.send(CALM[:50])
    desk.wait(60)
    desk.send(CALM)
    desk.http.delete("/v1/keys", params={"key": "a"})
    rows = desk.http.get("/v1/incidents/1/history").json()["items"]
    assert [row["loss"] for row in rows] == [*CALM[-119:], CRITICAL, *CALM[:30]]
    assert rows[119]["limit_0.999"] == desk.list("incidents", key="a")[-1]["alert"]["limit"]
