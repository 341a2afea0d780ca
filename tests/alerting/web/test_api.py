import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from monitor import Monitor, SettingsError, SnapshotError
from monitor.alerting.ingest.recorder import Recorder
from monitor.alerting.store import history, schema
from monitor.decoding.fields import each_of, time_from, times_from
from tests.support.commands import tailmon
from tests.support.service import CALM, CRITICAL, batch
from tests.support.streams import stream

LOSSES = stream("student", 3000).tolist()
TOKEN = "sixteen-characters-or-more"


def ticks_of(desk, key="a"):
    return [each["tick"] for each in desk.list("keys", key=key)]


def test_history_and_alerts_equal_a_monitors_across_restarts_and_pages(desk):
    for values in np.array_split(LOSSES, 7):
        desk.open(history_ticks=1000).send(values.tolist())
    expected = Monitor(key="a").replay(LOSSES)
    rows = sorted(desk.list("history", key="a", limit=333), key=lambda row: row["tick"])
    assert 1000 <= len(rows) < 2000
    assert [row["cvar_pot_0.999"] for row in rows] == expected.estimates["cvar_pot_0.999"][-len(rows) :].tolist()
    assert [(each["tick"], each["limit"]) for each in desk.list("alerts", limit=4)] == [
        (a.tick, a.limit) for a in expected.alerts[::-1]
    ]


def test_keys_rank_by_nearness(desk):
    desk.open().warm("far", "near", "EUR/USD")
    for key, value in {"far": 0.1, "near": 2.5, "EUR/USD": 1.5, "new": 99.0}.items():
        desk.send([value], key)
    assert [each["key"] for each in desk.list("keys", limit=3)] == ["near", "EUR/USD", "far", "new"]
    (found,) = desk.list("keys", search="r/u")
    assert found["nearness"] == 1.5 / found["latest"]["limit_0.99"]


def test_a_batch_sent_again_counts_once(desk):
    def send(values):
        return desk.http.post("/v1/ticks", json=batch(values), headers={"Idempotency-Key": "b1"})

    desk.open()
    first = send([*CALM, CRITICAL])
    desk.open()
    assert send([*CALM, CRITICAL]).content == first.content
    assert (send([1.0]).status_code, ticks_of(desk), len(desk.list("alerts"))) == (409, [401], 1)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ({"value": "NaN"}, "bad_value"),
        ({"value": 1e200}, "bad_value"),
        ({"value": 1, "time": "2001-01-01"}, "late"),
        ({"value": 1, "time": "noon"}, "bad_time"),
        ({"value": 1, "key": ""}, "bad_key"),
        ({"value": 1, "key": "third"}, "too_many_keys"),
    ],
)
def test_one_bad_tick_refuses_the_batch_unless_asked(desk, bad, reason):
    desk.open(max_keys=2).send([1.0])
    body = [*batch([2.0]), *batch([2.0], "b"), {"key": "a", **bad}, *batch([3.0])]
    refused = desk.http.post("/v1/ticks", json=body)
    assert (refused.status_code, [(each["position"], each["reason"]) for each in refused.json()["rejected"]]) == (
        422,
        [(2, reason)],
    )
    assert (ticks_of(desk), ticks_of(desk, "b")) == ([1], [])
    assert desk.http.post("/v1/ticks?skip_bad=true", json={"ticks": body}).json()["accepted"] == 3
    assert [row["loss"] for row in desk.list("history", key="a")] == [1, 2, 3]


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/v1/ticks", b"", 422),
        ("/v1/ticks", b'[{"key": "a", "value": NaN}]', 422),
        ("/v1/ticks", b'[{"key": "a", "value": true}]', 422),
        ("/v1/ticks", b'[{"key": "a", "value": 1, "timestamp": 5}]', 422),
        ("/v1/ticks", b'[{"key": "\xff", "value": 1}]', 422),
        ("/v1/ticks", b"[" * 100_000, 422),
        ("/v1/ticks", b"[" + b'{"key":"a","value":1},' * 50_000 + b'{"key":"a","value":1}]', 413),
        ("/v1/ticks", b" " * (8 * 2**20 + 1), 413),
        ("/v1/ticks", iter([b" " * 2**20] * 9), 413),
        ("/v1/silences", b" " * 20_000, 413),
        ("/v1/silences", b'{"pattern": "*"}', 422),
        ("/v1/silences", b'{"pattern": "*", "duration": "forever"}', 422),
        ("/v1/silences", b'{"pattern": "\\ud800", "duration": "1h"}', 422),
        ("/v1/silences", b'{"pattern": "*", "duration": NaN}', 422),
        ("/v1/incidents/99/acknowledge", b"{}", 404),
        (f"/v1/incidents/{10**30}/acknowledge", b"{}", 422),
        ("/v1/notifications/x/retry", b"", 404),
    ],
    ids=range(17),
)
def test_bad_requests_get_a_reason(desk, path, body, status):
    reply = desk.open().http.post(path, content=body, headers={"content-type": "application/json"})
    assert (reply.status_code, type(reply.json()["detail"]), desk.list("keys")) == (status, str, [])


def test_a_failed_write_takes_nothing(desk, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    desk.open().send(LOSSES[:500])
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "store_incidents", full)
        assert desk.http.post("/v1/ticks", json=batch([1e6] * 50)).status_code == 503
    desk.send(LOSSES[500:600])
    assert desk.list("keys")[0]["latest"]["xes_0.99"] == Monitor().update_many(LOSSES[:600])["xes_0.99"][599]


def test_retention_spares_what_is_still_open(desk):
    desk.open(retention="1d", quiet_period="1h").warm("a", "b").send([CRITICAL])
    desk.wait(7200)
    desk.ahead += 2 * 86_400
    desk.open(retention="1d", quiet_period="1h", max_age="9d").send([CRITICAL], "b")
    desk.wait()
    assert [[each["key"] for each in desk.list(what)] for what in ("alerts", "incidents")] == [["b"], ["b"]]


def test_with_a_token_every_route_but_health_needs_it(desk):
    http = desk.open(token=TOKEN).http
    paths = http.get("/openapi.json", headers={"authorization": f"Bearer {TOKEN}"}).json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods]
    assert len(routes) > 12
    for method, path in [*routes, ("get", "/"), ("get", "/static/app.js"), ("get", "/openapi.json")]:
        for offered in ({}, {"authorization": "Bearer wrong"}, {"authorization": "Basic !"}):
            assert http.request(method, path, headers=offered).status_code == (200 if path == "/healthz" else 401)
    assert http.get("/", auth=("anyone", TOKEN), headers={"host": "risk.example"}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://other.example"},
        {"origin": "http://127.0.0.1:9999"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site"},
        {"host": "other.example:8700", "origin": "http://other.example:8700"},
        {"host": "127.0.0.1.other.example"},
    ],
)
def test_another_site_can_neither_post_nor_read(desk, headers):
    http = desk.open().http
    assert http.post("/v1/ticks", json=batch([1]), headers=headers).status_code == 403
    assert http.get("/v1/keys", headers=headers).status_code == 403
    assert http.post("/v1/ticks", json=batch([1]), headers={"origin": "http://127.0.0.1:8700"}).status_code == 200


@pytest.mark.parametrize(("token", "message"), [("", "needs a token"), ("short", "at least 16")])
def test_it_will_not_listen_beyond_loopback_without_a_token(tmp_path, monkeypatch, token, message):
    monkeypatch.setenv("TAILMON_TOKEN", token)
    monkeypatch.setattr("monitor.alerting.web.server.listen", lambda _: pytest.fail("it went on to listen"))
    result = tailmon("serve", "--kind", "loss", "--host", "0.0.0.0", "--database", tmp_path / "db")
    assert (result.code, message in result.errors) == (2, True)


class TestDatabase:
    def test_one_service_at_a_time(self, desk):
        first = desk.open().service
        desk.service = None
        with closing(first), pytest.raises(SettingsError, match="another service is using"):
            desk.open()

    @pytest.mark.parametrize(
        ("script", "message"),
        [
            ("CREATE TABLE theirs (x)", "belongs to another program"),
            (f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = 99", "newer than this release"),
        ],
    )
    def test_a_foreign_or_newer_file_is_left_alone(self, desk, script, message):
        with closing(sqlite3.connect(desk.folder / "db")) as sql:
            sql.executescript(script)
        before = (desk.folder / "db").read_bytes()
        with pytest.raises((SettingsError, SnapshotError), match=message):
            desk.open()
        assert (desk.folder / "db").read_bytes() == before

    def test_a_migration_runs_once_and_whole_or_not_at_all(self, desk, monkeypatch):
        desk.open().warm()
        released = schema.MIGRATIONS
        step = "ALTER TABLE silences ADD COLUMN extra"
        monkeypatch.setattr(schema, "MIGRATIONS", (*released, f"{step}; SELECT nothing FROM nowhere"))
        with pytest.raises(SettingsError):
            desk.open()
        monkeypatch.setattr(schema, "MIGRATIONS", (*released, step))
        assert ticks_of(desk.open().open()) == [400]

    def test_schema_1_still_opens(self, desk):
        (desk.folder / "db").write_bytes(
            gzip.decompress((Path(__file__).parents[2] / "stored/service-1.db.gz").read_bytes())
        )
        desk.open().send([1.0])
        assert [len(desk.list(what)) for what in ("alerts", "incidents", "notifications")] == [1, 1, 1]
        assert len(desk.list("silences", expired_too=True)) == 1
        expected = Monitor().update_many([*CALM, CRITICAL, 1.0])["var_0.99"][249:].tolist()
        assert [row["var_0.99"] for row in desk.list("history", key="a")][249:] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("batches_a_fold", [1, 7, 10**6])
@pytest.mark.slow
def test_history_is_the_same_however_much_of_it_has_been_folded(desk, monkeypatch, batches_a_fold):
    monkeypatch.setattr(history, "_MOST_RECENT_BATCHES", batches_a_fold)
    rng = np.random.default_rng(0)
    keys = {"b": {"tail": "both", "levels": [0.9]}}
    owners = rng.choice(list("abc"), 1500, p=[0.6, 0.3, 0.1])
    values = stream("student", 1500)
    for number, part in enumerate(np.split(np.arange(1500), np.sort(rng.integers(0, 1500, 40)))):
        if number % 9 == 0:  # the columns of "a" change, and change back
            desk.open(
                history_ticks=600, monitors={"keys": keys | {"a": {"measures": ["var", "cvar"][: 1 + number % 2]}}}
            )
        desk.http.post("/v1/ticks", json=[{"key": owners[i], "value": values[i]} for i in part]).raise_for_status()
    for key, tail in (("a", "upper"), ("b", "lower"), ("b", "upper"), ("c", "upper")):
        rows = sorted(desk.list("history", key=key, tail=tail, limit=77), key=lambda row: row["tick"])
        losses = values[owners == key] * (1 if tail == "upper" else -1)
        assert [(row["tick"], row["loss"]) for row in rows] == list(enumerate(losses, 1))[-600:]
        assert [each["latest"] for each in desk.list("keys", key=key) if each["tail"] == tail] == rows[-1:]
    desk.http.delete("/v1/keys", params={"key": "a"}).raise_for_status()
    with desk.service.database.reading() as sql:
        assert sql.execute("SELECT count(DISTINCT series) FROM history").fetchone()[0] == 3


def test_a_column_of_times_is_read_as_each_time_alone_would_be():
    texts = ["2024-03-01T12:00:00Z", "2024-03-01 13:00:00.123456789+01:00", "2024-03-01T12+0130", "2024-03-01"]
    texts += ["2024-03-01T12:00", "20240301", "2024-02-30T00:00:00Z", "2300-01-01T00:00:00Z", "1709294400", "\ud800"]
    for text in texts:
        together = {}
        alone = {}
        assert times_from([text] * 2, together).tolist() == each_of(time_from, [text] * 2, alone)
        assert together.keys() == alone.keys()


def test_a_key_with_no_limit_is_told_of_first_with_what_would_help(desk):
    desk.open().warm("fine").send([-1.0 - each for each in CALM], "gains")
    desk.send([1.0], "young")
    desk.wait()
    assert [(each["key"], each["no_limit"]) for each in desk.list("keys")][1:] == [("fine", None), ("young", None)]
    assert "drift = true" in desk.list("keys")[0]["no_limit"]
    assert desk.http.get("/v1/status").json()["series_without_limit"] == 1
    assert "tailmon_service_series_without_limit 1.0" in desk.http.get("/metrics").text


def test_a_horizon_and_a_fixed_amount_reach_the_keys_receiver_and_go_with_the_key(desk, hook):
    rules = [{"above": 10, "severity": "critical"}]
    desk.open(hook.settings(keys="a"), monitors={"horizons": ["tick", "1s"], "rules": rules}, max_age="100y")
    sent = [{"key": "a", "value": 4.0, "time": 1_700_000_000 + each} for each in (0, 1, 1.25, 1.5)]
    desk.http.post("/v1/ticks", json=sent).raise_for_status()
    desk.wait()
    assert hook.events() == [("opened", "a@1s", "critical")]
    assert desk.list("incidents")[0]["summary"].startswith("Loss of 12 against the fixed limit of 10. At ")
    assert [(row["tick"], row["loss"]) for row in desk.list("history", key="a@1s")] == [(1, 4)]
    desk.http.delete("/v1/keys", params={"key": "a"}).raise_for_status()
    assert (desk.list("keys"), desk.list("incidents", state="open")) == ([], [])
