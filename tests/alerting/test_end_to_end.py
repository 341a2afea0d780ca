"""The service as a process, with real receivers and a real browser."""

import random
import threading
import time
from collections import Counter

import httpx
import pandas as pd
import pytest
from studies.cluster import Command, free_address, wait_until, write_toml

from monitor import Monitor
from tests.support.kafka import tick, ticks
from tests.support.service import CALM, CRITICAL, EVERY_ALERT, Listener, batch, everything, start_service
from tests.support.streams import stream

NASTY = "<img src=x onerror=\"document.title='run'\">&'\"/..?*[#"


def assert_both_are_told(hook, alertmanager):
    wait_until(lambda: hook.accepted and alertmanager.people.accepted, "both notifications")
    assert hook.events() == [("opened", "a", "critical")]
    (alert,) = alertmanager.people.accepted[0]["alerts"]
    assert (alert["status"], alert["labels"]["key"], alert["annotations"]["summary"]) == (
        "firing",
        "a",
        hook.accepted[0]["text"],
    )


def test_a_tick_over_http_comes_out_as_notifications(tmp_path, hook, alertmanager, cleanup):
    stuck = cleanup(Listener(["hang"] * 1000))
    table = {"group_wait": "100ms", "receivers": [stuck.settings("stuck"), hook.settings(), alertmanager.settings()]}
    service = cleanup(start_service(write_toml(tmp_path / "c.toml", {"kind": "loss", "service": table})))
    httpx.post(f"{service.url}/v1/ticks", json=batch([*CALM, CRITICAL])).raise_for_status()
    assert_both_are_told(hook, alertmanager)
    assert service.stop() == 0


def test_a_tick_on_kafka_comes_out_as_notifications(site, hook, alertmanager, cleanup):
    table = {"group_wait": "100ms", "max_age": "100y", "receivers": [hook.settings(), alertmanager.settings()]}
    table |= EVERY_ALERT
    site.broker.create(site.topic)
    site.worker({"estimates": "latest"}, service=table)
    service = cleanup(start_service(site.folder / "site.toml"))
    site.feed(ticks([*CALM, CRITICAL]))
    assert_both_are_told(hook, alertmanager)

    wait_until(lambda: not httpx.get(f"{service.url}/v1/status").json()["pending_notifications"], "the outbox to empty")
    service.close()
    site.feed([tick(10 * CRITICAL, 500)])
    client = cleanup(httpx.Client(base_url=cleanup(start_service(site.folder / "site.toml")).url))
    wait_until(lambda: [each["tick"] for each in everything(client, "/v1/keys")] == [402], "the last estimate")
    assert wait_until(lambda: everything(client, "/v1/alerts")[1:], "the alert")[0]["tick"] == 401
    assert len(everything(client, "/v1/alerts")) == 2

    def rejections():
        site.feed([tick("n/a", 600, "b")] * 20)
        return [each["key"] for each in everything(client, "/v1/incidents") if each["kind"] == "rejected_ticks"]

    assert wait_until(rejections, "word of the rejected ticks") == ["b"]


@pytest.mark.slow
def test_killed_twenty_times_under_load(tmp_path, cleanup):
    flaky = cleanup(Listener([500, "hang", 429, 500]))
    keys = [f"k{i}" for i in range(8)]
    rng = random.Random(1)
    table = {"group_wait": "50ms", "digest_interval": "300ms", "quiet_period": "700ms", "max_age": "100y"}
    table |= EVERY_ALERT
    config = write_toml(tmp_path / "c.toml", {"kind": "loss", "service": table | {"receivers": [flaky.settings()]}})
    address = free_address()
    done = threading.Event()
    sent = Counter()
    retries = Counter()
    client = cleanup(httpx.Client(base_url=f"http://{address}", timeout=30))
    losses = {
        key: pd.Series(stream("student", 60_000, i), pd.date_range("2020", periods=60_000, freq="s"))
        for i, key in enumerate(keys)
    }

    def load(key):
        while not done.wait(0.05) or retries[key, sent[key]]:
            part = losses[key].iloc[sent[key] : sent[key] + 50]
            body = [{"key": key, "time": str(moment), "value": value} for moment, value in part.items()]
            try:
                client.post(
                    "/v1/ticks", json=body, headers={"Idempotency-Key": f"{key}-{sent[key]}"}
                ).raise_for_status()
                sent[key] += len(part)
            except httpx.TransportError:
                retries[key, sent[key]] += 1

    service = cleanup(start_service(config, address))
    senders = [threading.Thread(target=load, args=[key], daemon=True) for key in keys]
    for sender in senders:
        sender.start()
    for _ in range(20):
        time.sleep(rng.uniform(0.1, 0.9))
        service.close()
        service = cleanup(start_service(config, address))
    done.set()
    for sender in senders:
        sender.join(60)

    assert len(retries) > 20
    assert {each["key"]: each["tick"] for each in everything(client, "/v1/keys")} == sent
    expected = [alert.id for key in keys for alert in Monitor(key=key).replay(losses[key].iloc[: sent[key]]).alerts]
    alerts = everything(client, "/v1/alerts", limit=1000)
    assert sorted(alert["id"] for alert in alerts) == sorted(expected)
    assert len(alerts) > 100

    incidents = everything(client, "/v1/incidents", limit=1000)
    assert {alert["incident"] for alert in alerts} <= {each["id"] for each in incidents}

    def heard():
        return {
            (each["id"], each["severity"], each["event"] == "resolved")
            for one in flaky.accepted
            for each in one["incidents"]
        }

    # In a backlog, an incident's resolution stands for its opening too.
    due = {(each["id"], each["severity"], True) for each in incidents}
    wait_until(lambda: due <= heard(), "every due notification")
    distinct = {one["id"]: one for one in flaky.accepted}.values()  # a repeat has the same id
    pages = Counter()
    mentions = Counter()
    for body in distinct:
        for episode in body["episodes"]:
            if episode["event"] != "resolved":  # a long resolution comes in parts
                pages[episode["id"], episode["pages"]] += 1
            # Each page of an episode lists its incidents again.
            for each in body["incidents"]:
                if (each["episode"], each["event"]) == (episode["id"], episode["event"]):
                    mentions[each["id"], each["event"], episode["pages"]] += 1
    assert set(pages.values()) == {1}
    assert set(mentions.values()) == {1}


@pytest.mark.slow
def test_the_live_demo_is_quiet_and_then_pages_once_for_a_crash_of_the_market(tmp_path, cleanup):
    address = free_address()
    demo = cleanup(Command(tmp_path, address, "demo", "--live", "--port", address.partition(":")[2]))
    wait_until(lambda: demo.answers("/healthz"), "the demo", 300)
    client = cleanup(httpx.Client(base_url=demo.url))
    assert f"The dashboard is at {demo.url}/" in demo.log.read_text()
    keys = everything(client, "/v1/keys")
    assert all("(simulated)" in each["key"] and each["latest"]["var_0.99"] for each in keys)
    assert (len(keys) > 5, everything(client, "/v1/incidents")) == (True, [])

    wait_until(lambda: "#episode=" in demo.log.read_text(), "the page", 120)
    assert all(words in demo.log.read_text() for words in ("of 49 keys are falling", "Oil (simulated), down 12.0%"))
    book = wait_until(lambda: everything(client, "/v1/incidents", key="Energy (simulated)"), "the book's incident")
    time.sleep(8)  # the crash goes on for five seconds
    assert [each["id"] for each in everything(client, "/v1/episodes")] == [book[0]["episode"]]
    assert len(everything(client, "/v1/notifications")) == 1
    assert demo.stop() == 0


def test_a_key_that_an_added_partition_moves_opens_an_incident(site, cleanup):
    site.broker.create(site.topic)
    site.worker({"estimates": "latest", "client": {"metadata_max_age_ms": 500}})
    client = cleanup(httpx.Client(base_url=cleanup(start_service(site.folder / "site.toml")).url))
    site.feed([(b"a", b"%r" % value) for value in CALM])
    wait_until(lambda: everything(client, "/v1/keys"), "the key")
    with site.broker.admin() as admin:
        admin.create_partitions({site.topic: 2})
    wait_until(lambda: len(site.broker.partitions(site.topic)) == 2, "the new partition")
    site.feed([(b"a", b"1.5")], partition=1)
    (incident,) = wait_until(lambda: everything(client, "/v1/incidents"), "the incident")
    assert (incident["kind"], f"now on {site.topic}:1" in incident["summary"]) == ("split_key", True)
