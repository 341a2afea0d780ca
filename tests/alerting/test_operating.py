"""Health, the heartbeat, checking and reloading a configuration, and backups."""

import signal
import sqlite3
import time
from contextlib import closing, contextmanager

import httpx
import jsonschema
import pandas as pd
import pytest
from studies.cluster import wait_until, write_toml

from monitor import Monitor, SettingsError, SnapshotError
from tests.support.commands import tailmon
from tests.support.service import CALM, CRITICAL, SECRET, Listener, batch, everything, start_service


@contextmanager
def full_disk(database):
    """Every transaction that changes something fails as it ends."""

    class Full:
        def __getattr__(self, name):
            return getattr(writer, name)

        def commit(self):
            if writer.total_changes > self.seen:
                self.seen = writer.total_changes
                raise sqlite3.OperationalError("database or disk is full")
            writer.commit()

    writer = database._writer
    database._writer = Full()
    database._writer.seen = writer.total_changes
    yield
    database._writer = writer


def health(desk):
    desk.service.health.step(time.time())
    return desk.http.get("/healthz").status_code


def spoil(desk, script):
    desk.close()
    with closing(sqlite3.connect(desk.folder / "db")) as sql:
        sql.executescript(script)


def test_on_a_full_disk_health_fails_and_a_page_goes_once(desk, hook):
    desk.open(hook.settings()).warm().send([CRITICAL])
    for pause in (0, 3):
        desk.service.beat(time.time() + pause)
    with full_disk(desk.service.database):
        assert desk.http.post("/v1/ticks", json=batch([1.0])).status_code == 503
        for _ in range(5):
            desk.ahead += 5
            desk.deliver()
        assert (health(desk), len(hook.accepted)) == (503, 1)
    desk.wait()
    assert (health(desk), len(hook.accepted), desk.list("notifications")[0]["state"]) == (200, 1, "delivered")


def test_a_corrupt_page_fails_health_before_anything_needs_it(desk):
    desk.open().warm()
    desk.close()
    with closing(sqlite3.connect(desk.folder / "db")) as sql:
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'history'"
        page, size = sql.execute(query).fetchone()
    with (desk.folder / "db").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
    assert health(desk.open()) == 503
    assert "damaged" in desk.http.get("/v1/status").json()["troubles"][0]
    assert desk.http.delete("/v1/keys", params={"key": "a"}).status_code == 503


@pytest.mark.parametrize(
    "script",
    [
        "UPDATE monitors SET value = x'00'",
        "UPDATE monitors SET value = substr(value, 1, length(value) / 2)",
        "UPDATE monitors SET value = 7",
        "UPDATE monitors SET name = randomblob(9)",
        "DELETE FROM monitors WHERE rowid = (SELECT min(rowid) FROM monitors)",
        "DROP TABLE monitors",
        "UPDATE recent SET changes = x'c1'",
    ],
)
def test_a_damaged_table_is_named_with_the_way_out(desk, script):
    desk.open().warm()
    spoil(desk, script)
    with pytest.raises(SnapshotError, match="tailmon restore"):
        desk.open()


@pytest.mark.parametrize("change", [{"kind": "pnl"}, {"keys": {"a": {"kind": "return"}}}])
def test_another_kind_is_refused_unless_it_is_meant(desk, change):
    desk.open().warm()
    with pytest.raises(SettingsError, match=r"the key 'a' was stored with .*loss.*--reset-on-new-kind"):
        desk.open(monitors=change)
    assert desk.open().send([CRITICAL])["alerts"]
    desk.open(monitors=change, reset_on_new_kind=True).send([0.01])
    assert ["warming_up" in each["status"] for each in desk.list("keys") if each["tail"] == "lower"] == [True]


def test_the_heartbeat_stops_while_the_service_is_unwell_or_cannot_reach_people(desk, cleanup):
    switch = cleanup(Listener())
    down = cleanup(Listener([503] * 1000))

    def beats(minutes, step=desk.wait):
        before = len(switch.paths)
        for _ in range(minutes):
            desk.ahead += 61
            step()
        return len(switch.paths) - before

    desk.open(down.settings(), heartbeat_url=switch.url).warm()
    assert beats(3) == 3
    with full_disk(desk.service.database):
        desk.http.post("/v1/ticks", json=batch([1.0]))
        assert beats(3, desk.deliver) == 0
    desk.send([CRITICAL])
    assert (beats(5), beats(3)) == (5, 0)
    down.faults.clear()
    assert beats(3) >= 2


@pytest.mark.slow
def test_every_refusal_is_in_the_openapi_document(desk):
    http = desk.open().http
    document = http.get("/openapi.json").json()
    seen = set()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            for number, query in (("1", {}), ("x", {"limit": "0"}), ("1", {"key": "none"})):
                for body in (None, b"[1]", b"\xff"):
                    address = path.format(number=number, name=number)
                    kind = {"content-type": "application/json"}
                    reply = http.request(method, address, params=query, content=body, headers=kind)
                    promised = operation["responses"][str(reply.status_code)].get("content")
                    seen.add(reply.status_code)
                    assert not promised or reply.headers["content-type"].partition(";")[0] in promised
                    if "application/json" in (promised or ()):
                        jsonschema.validate(reply.json(), document | promised["application/json"]["schema"])
    assert seen >= {200, 404, 422}
    assert http.put("/v1/keys").headers["allow"] == "DELETE, GET"


class TestCheck:
    def test_a_sound_one_is_described_and_nothing_is_sent_or_made(self, tmp_path, hook, monkeypatch):
        monkeypatch.setenv("TAILMON_WEBHOOK_SECRET", SECRET)
        table = {"database": str(tmp_path / "db"), "receivers": [hook.settings()], "heartbeat_url": hook.url}
        result = tailmon("check", "--config", write_toml(tmp_path / "c.toml", {"kind": "price", "service": table}))
        assert (result.code, "Receiver hook: webhook" in result.out, hook.url in result.out) == (0, True, False)
        assert (hook.paths, (tmp_path / "db").exists()) == ([], False)

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ({"quiet_perod": "1h"}, "quiet_period"),
            ({"surge": 1}, "from 2 to 1000"),
            ({"receivers": [{"name": "x", "type": "webhook", "url_env": "TAILMON_UNSET"}]}, "TAILMON_UNSET"),
            ({"history": {"a": "missing.csv"}}, "missing.csv"),
            ({"heartbeat_url": "example"}, "must start with http"),
            ({"database": "no/such/folder/db"}, "its folder is missing"),
            ({}, "--reset-on-new-kind"),
        ],
    )
    def test_a_fault_is_named_while_the_service_runs(self, desk, change, message):
        desk.open().warm()
        table = {"database": str(desk.folder / "db")} | change
        result = tailmon("check", "--config", write_toml(desk.folder / "c.toml", {"kind": "pnl", "service": table}))
        assert (result.code, message in result.errors) == (2, True), result.errors


def test_a_backup_of_a_running_service_is_restored_whole(desk):
    database = desk.folder / "db"
    copy = desk.folder / "copy.db"
    desk.open().warm().send([CRITICAL])
    before = [desk.list(what) for what in ("keys", "alerts", "incidents")]
    assert tailmon("backup", copy, "--database", database).code == 0
    desk.send([7.0] * 5)
    assert "exists already" in tailmon("backup", copy, "--database", database).errors
    assert "stop it first" in tailmon("restore", copy, "--database", database).errors
    desk.close()
    assert "not a database" in tailmon("restore", __file__, "--database", database).errors
    assert tailmon("restore", copy, "--database", database).code == 0
    assert [desk.open().list(what) for what in ("keys", "alerts", "incidents")] == before
    desk.send([1.0])
    assert desk.list("keys")[0]["latest"]["xes_0.99"] == Monitor().update_many([*CALM, CRITICAL, 1.0])["xes_0.99"][401]
    assert len(list(desk.folder.glob("db.replaced-*"))) == 1


@pytest.mark.slow
def test_it_starts_from_history_files_and_reloads_on_sighup(tmp_path, hook, cleanup):
    times = pd.date_range(end=pd.Timestamp.now("UTC").floor("s"), periods=401, freq="min", name="time")
    pd.Series([CRITICAL if i == 390 else each for i, each in enumerate([*CALM, 1.0])], times, name="loss").to_csv(
        tmp_path / "a.csv"
    )
    table = {"history": {"a": str(tmp_path / "a.csv")}, "group_wait": "10ms"}
    service = cleanup(start_service(write_toml(tmp_path / "c.toml", {"kind": "loss", "service": table})))
    client = cleanup(httpx.Client(base_url=service.url))
    assert [len(everything(client, f"/v1/{what}")) for what in ("keys", "alerts", "incidents")] == [1, 1, 0]

    def reload(settings, outcome):
        said = service.log.read_text().count(outcome)
        write_toml(tmp_path / "c.toml", settings)
        service.process.send_signal(signal.SIGHUP)
        wait_until(lambda: service.log.read_text().count(outcome) > said, outcome)

    table["receivers"] = [hook.settings()]
    reload(
        {"kind": "loss", "levels": [0.9, 0.999], "service": table | {"public_url": "http://a.example"}},
        "only with a restart",
    )
    reload({"kind": "price", "service": {}}, "the old settings stay")
    reload({"kind": "loss", "service": {"typo": 1}}, "the old settings stay")
    client.post("/v1/ticks", json=batch([1e6])).raise_for_status()
    assert wait_until(hook.events, "a page")[0] == ("opened", "a", "critical")
    (key,) = everything(client, "/v1/keys")
    assert (key["tick"], key["latest"]["var_0.9"] > 0, service.stop()) == (402, True, 0)
