"""Today's service takes over the database of a released one, and offers all that it did."""

import json
import sqlite3
from contextlib import closing, contextmanager
from types import SimpleNamespace

import httpx
import pandas as pd
import pytest
from studies.cluster import Command, free_address, wait_until, write_toml

from tests.released import feeds, shapes
from tests.released.agreement import ROUNDING, assert_holds, assert_rows_agree
from tests.released.programs import library
from tests.support.released import call
from tests.support.service import SECRET, Listener, everything

pytestmark = pytest.mark.xdist_group("released")

# By the cut the keys have been snapshotted a second time, and a journal has begun again.
BATCH = 100
CUT = 1800
END = 2100
PATTERNS = {"both": {"tail": "both", "window": "20d"}, "plain": {"filter": "none"}, "garch": {"filter": "garch"}}
SETTINGS = {"kind": "price", "filter": "ewma", "keys": PATTERNS}
KEYS = ["a", *PATTERNS]
SERIES = [(key, "lower") for key in KEYS] + [("both", "upper")]
LISTS = ["keys", "alerts", "incidents", "silences", "notifications"]


@pytest.fixture(scope="module")
def streams():
    """The last tick before the cut is the first that is fresh enough to open an incident."""
    start = pd.Timestamp.now("UTC").floor("s") - pd.Timedelta(hours=CUT - 1)
    streams = {key: feeds.hourly(feeds.prices(END, seed).to_numpy(), start) for seed, key in enumerate(KEYS)}
    for key, crash in (("a", CUT - 1), ("both", CUT - 1), ("plain", CUT)):
        streams[key].iloc[crash:] /= 2
    return streams


def post(client, streams, start):
    ticks = [
        {"key": key, "value": value, "time": time.isoformat()}
        for key, values in streams.items()
        for time, value in values[start : start + BATCH].items()
    ]
    return client.post("/v1/ticks", json=ticks, headers={"Idempotency-Key": f"from-{start}"})


def get(client, path, **parameters):
    return client.get(path, params=parameters).raise_for_status().json()


def history_pages(client, key, tail):
    """Oldest first. The pages' edges do not fall on those of the batches."""
    pages = [get(client, "/v1/history", key=key, tail=tail, limit=170)]
    while cursor := pages[0]["next"]:
        pages.insert(0, get(client, "/v1/history", key=key, tail=tail, limit=170, cursor=cursor))
    return pages


def served(client):
    found = {name: everything(client, f"/v1/{name}", limit=3 if name == "keys" else 25) for name in LISTS}
    history = {series: history_pages(client, *series) for series in SERIES}
    return found | {"status": get(client, "/v1/status"), "history": history}


def wait_for_notice(client, listener, key):
    def notice():
        return next((each for each in listener.accepted if each["incidents"][0]["key"] == key), None)

    wait_until(lambda: notice() and not get(client, "/v1/status")["pending_notifications"], f"a notice of {key}")
    return notice()


@contextmanager
def serving(code, folder, settings, listener):
    receiver = listener.settings(keys=["a", "plain"], min_severity="critical", timeout="30s")
    table = {"database": str(folder / "db"), "max_age": "1h", "group_wait": "10ms", "receivers": [receiver]}
    config = write_toml(folder / "service.toml", settings | {"service": table})
    address = free_address()
    arguments = "serve", "--config", config, "--port", address.partition(":")[2]
    with closing(Command(folder, address, *arguments, env=code.env | {"TAILMON_WEBHOOK_SECRET": SECRET})) as command:
        wait_until(lambda: command.answers("/healthz"), "the service", 300)
        with httpx.Client(base_url=command.url, timeout=60) as client:
            seen = SimpleNamespace(openapi=get(client, "/openapi.json"))
            yield client, seen
            seen.metrics = client.get("/metrics").text
        assert command.stop() == 0


@pytest.fixture(scope="module")
def folder(release, tmp_path_factory):
    return tmp_path_factory.mktemp("service")


@pytest.fixture(scope="module")
def old(release, folder, streams):
    with closing(Listener()) as listener, serving(release, folder, SETTINGS, listener) as (client, seen):
        silence = {"pattern": "bo*", "duration": "1d", "comment": "a known fault", "by": "day desk"}
        client.post("/v1/silences", json=silence).raise_for_status()
        for start in range(0, CUT, BATCH):
            seen.reply = post(client, streams, start).raise_for_status().json()
        seen.notice = wait_for_notice(client, listener, "a")
        incident = seen.notice["incidents"][0]["id"]
        client.post(f"/v1/incidents/{incident}/acknowledge", json={"by": "night desk"}).raise_for_status()
        seen.served = served(client)
    with closing(sqlite3.connect(folder / "db")) as sql:
        seen.entries = {json.loads(b"[" + name)[0] for (name,) in sql.execute("SELECT name FROM monitors")}
    return seen


def middle_alert(old):
    own = [each for each in old.served["alerts"] if each["key"] == "a"]
    return own[len(own) // 2]


@pytest.fixture(scope="module")
def new(old, today, as_released, folder, streams):
    with closing(Listener()) as listener, serving(today, folder, as_released | SETTINGS, listener) as (client, seen):
        seen.served = served(client)
        seen.timeline = get(client, f"/v1/incidents/{old.notice['incidents'][0]['id']}")["timeline"]
        seen.in_range = everything(client, "/v1/alerts", key="a", since=middle_alert(old)["time"])
        seen.repeat = post(client, streams, CUT - BATCH)
        seen.reuse = post(client, {"a": streams["a"]}, CUT - BATCH)
        replies = [post(client, streams, start).raise_for_status().json() for start in range(CUT, END, BATCH)]
        seen.reply = replies[0]
        seen.notice = wait_for_notice(client, listener, "plain")
        seen.events = listener.events()
        seen.served_at_end = served(client)
    return seen


@pytest.fixture(scope="module")
def unbroken(release, streams):
    return call(release, library.run_afresh, {"": (SETTINGS, streams)})[""]


def test_the_released_database_holds_some_of_everything(old):
    assert {"key", "journal"} <= old.entries
    assert all(old.served[name] for name in LISTS)
    incidents = [each for each in old.served["incidents"] if not each["resolved"]]
    assert any(each["acknowledged_by"] == "night desk" for each in incidents)
    assert any(each["silenced_until"] for each in incidents)


@pytest.mark.parametrize("name", [*LISTS, "status", "history"])
def test_it_serves_what_was_stored(old, new, name):
    assert_holds(new.served[name], old.served[name], name)


def test_old_incidents_have_a_timeline_and_old_alerts_a_time(old, new):
    assert {"alert", "opened", "notification", "acknowledged"} <= {each["event"] for each in new.timeline}
    assert new.in_range[-1]["id"] == middle_alert(old)["id"]


def test_it_remembers_idempotency_keys(old, new):
    assert (new.repeat.status_code, new.reuse.status_code) == (200, 409)
    assert_holds(new.repeat.json(), old.reply)


@pytest.mark.parametrize(("key", "tail"), SERIES)
def test_old_and_new_history_are_one_unbroken_run(new, unbroken, has_other_garch, key, tail):
    rows = pd.DataFrame([row for page in new.served_at_end["history"][key, tail] for row in page["items"]])
    assert rows["tick"].tolist() == list(range(2, END + 1))  # an opening price has no row
    expected = unbroken[key]["estimates"].query("tail == @tail")[1:].drop(columns=["tail", "status"])
    assert pd.to_datetime(rows["time"]).tolist() == expected.index.tolist()
    rows = rows[expected.columns].astype(expected.dtypes).set_axis(expected.index)
    # Apart, or the many old rows would carry the median.
    for part in (slice(CUT - 1), slice(CUT - 1, None)):
        assert_rows_agree(rows[part], expected[part], garch=has_other_garch and key == "garch", place=key)


@pytest.mark.parametrize("key", ["a", "both", "plain"])
def test_old_and_new_alerts_are_those_of_an_unbroken_run(new, unbroken, key):
    alerts = sorted((each for each in new.served_at_end["alerts"] if each["key"] == key), key=lambda each: each["tick"])
    assert_holds(alerts, unbroken[key]["alerts"], key, ROUNDING)


def test_nobody_is_told_twice(new):
    assert new.events == [("opened", "plain", "critical")]


@pytest.mark.parametrize("name", ["reply", "notice"])
def test_replies_and_notifications_keep_their_fields(old, new, name):
    shapes.assert_none_lost(shapes.fields(getattr(new, name)), shapes.fields(getattr(old, name)))


def test_every_route_offers_as_much_and_demands_no_more(old, new):
    before = shapes.routes(old.openapi)
    now = shapes.routes(new.openapi)
    shapes.assert_none_lost(set(now), set(before))
    for route, (offers, demands) in before.items():
        # The release described a body for 422 that it never sent.
        assert sorted(each for each in offers - now[route][0] if not each.startswith("reply 422 (")) == [], route
        # A new, optional part of a request may have required fields of its own.
        added = [each for each in now[route][1] - demands if "." not in each or each.rpartition(".")[0] in offers]
        assert added == [], route


def test_every_metric_is_still_there(old, new):
    shapes.assert_none_lost(shapes.metrics(new.metrics), shapes.metrics(old.metrics))
