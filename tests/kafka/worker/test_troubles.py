"""Operators' mishaps on a real broker, and the ways out."""

import base64
import json
import logging
import random
import threading
import time
from contextlib import closing

import httpx
import numpy as np
import pandas as pd
import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType
from studies.cluster import wait_until

from monitor import Monitor, SettingsError
from monitor.kafka.client import topics
from monitor.kafka.client.connection import Connection
from monitor.kafka.follower import Follower
from monitor.settings.kafka import KafkaSettings
from tests.support.kafka import KAFKA_PASSWORD, JsonServer, secure, tick, ticks, why_unready
from tests.support.streams import stream

LOSSES = stream("student", 900).tolist()


def make_anew(site, topic):
    with site.broker.admin() as admin:
        admin.delete_topics([topic])
        wait_until(lambda: topic not in admin.list_topics(), "the deletion")
    site.broker.create(topic)


@pytest.mark.parametrize("while_down", [True, False])
def test_an_input_topic_that_is_made_anew_is_read_from_its_start(site, while_down):
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:100]))
    worker = site.worker()
    site.catch_up()
    if while_down:
        worker.stop()
    make_anew(site, site.topic)
    site.feed(ticks(LOSSES[100:400], 100))
    if while_down:
        site.worker()
    site.catch_up()
    assert [each["loss"] for each in site.output("estimates")] == LOSSES[:400]
    assert [(each["reason"], "made anew" in each["detail"]) for each in site.output("dead-letter")] == [
        ("offsets_lost", True)
    ]


def test_the_service_does_not_skip_the_alerts_of_a_topic_that_was_made_anew(site):
    offsets = {}
    taken = []

    def follow(count):
        def take(messages, _, ends):
            taken.extend(messages), offsets.update(ends)
            if len(taken) >= count:
                stop.set()

        stop = threading.Event()
        connection = Connection(KafkaSettings.of({"brokers": [site.broker.address]}))
        (timer := threading.Timer(20, stop.set)).start()
        Follower(connection, site.topic, lambda _: offsets, take).run(stop)
        timer.cancel()

    site.broker.create(site.topic)
    site.feed([(None, b"old")] * 2)
    follow(2)
    make_anew(site, site.topic)
    site.feed([(None, b"new")] * 3)
    follow(5)
    assert taken == [b"old"] * 2 + [b"new"] * 3


def test_a_long_history_outlasts_a_short_session(site):
    prices = 100 * np.exp(1e-4 * np.cumsum(stream("student", 3_000_000)))
    times = pd.date_range(end="2023-12-31", periods=len(prices), freq="s")
    pd.DataFrame({"time": times, "price": prices}).to_parquet(site.folder / "a.parquet")
    site.broker.create(site.topic)
    site.feed([tick(prices[-1], 0)])
    kafka = {"history": {"a": str(site.folder / "a.parquet")}, "session_timeout": "2s", "connect_timeout": "2s"}
    worker = site.worker(kafka, kind="price")
    site.broker.wait_for_group(site.group, site.topic, 180)
    assert ([each["tick"] for each in site.output("estimates")], worker.events("recovering")) == ([3_000_001], [])


def test_readiness_fails_and_says_why_while_input_waits(site, cleanup):
    registry = cleanup(JsonServer({}, [503] * 10_000))
    site.broker.create(site.topic)
    worker = site.worker({"format": "avro", "schema_registry": registry.url, "session_timeout": "2s"})
    site.catch_up()
    site.feed([(b"a", b"\0\0\0\0\1")] * 3)
    wait_until(
        lambda: all(words in why_unready(worker) for words in ("3 records wait", "registry gave HTTP 503")), "the cause"
    )
    assert f'topic="{site.topic}"}} 3.0' in httpx.get(f"{worker.url}/metrics").text
    registry.faults.clear()
    site.catch_up()


def test_a_deleted_alerts_topic_is_told_of_and_made_again(site):
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:300]))
    worker = site.worker()
    site.catch_up()
    with site.broker.admin() as admin:
        admin.delete_topics([f"{site.group}.alerts"])
    assert wait_until(lambda: worker.events("cannot work"), "word of it")[0]["cause"].endswith(".alerts is gone")
    site.feed([tick(1e6, 300)])
    site.catch_up()
    assert [each["tick"] for each in site.output("alerts")] == [301]


def test_a_dead_letter_is_cut_to_fit_its_topic(site):
    site.broker.create(site.topic)
    site.broker.create(f"{site.group}.dead-letter", **{"max.message.bytes": "5000"})
    site.feed([(b"a", random.Random(0).randbytes(40_000)), tick(1.0, 0)])
    site.worker()
    site.catch_up()
    (letter,) = site.output("dead-letter")
    assert (letter["truncated"], len(letter["value_base64"]) > 1000, len(site.output("estimates"))) == (True, True, 1)


def allow(site, who, operations, kind, name, pattern=ACLResourcePatternType.PREFIXED):
    """Once a resource has any rule, all else is forbidden."""
    resource = ResourcePattern(kind, name, pattern)
    with site.broker.admin() as admin:
        rules = [ACL(f"User:{who}", "*", ACLOperation[each], ACLPermissionType.ALLOW, resource) for each in operations]
        assert not admin.create_acls(rules)["failed"]


def test_each_missing_permission_is_named_and_those_in_the_docs_are_enough(site, monkeypatch):
    monkeypatch.setenv("TAILMON_KAFKA_PASSWORD", KAFKA_PASSWORD)
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:10]))
    for kind in (ResourceType.TOPIC, ResourceType.GROUP, ResourceType.TRANSACTIONAL_ID):
        allow(site, "another", ["ALL"], kind, site.group)
    site.config(secure(site, "PLAIN"))
    lacks = (
        f"Read permission on the topic {site.topic}",
        "Read or Write permission on the topic",
        "on the group",
        "transactional ids",
    )
    wait_until(lambda: all(words in site.command("check").errors for words in lacks), "the lacks", 20)

    allow(site, "tailmon", ["CREATE", "READ", "WRITE"], ResourceType.TOPIC, f"{site.group}.")
    allow(site, "tailmon", ["READ"], ResourceType.GROUP, site.group, ACLResourcePatternType.LITERAL)
    allow(site, "tailmon", ["WRITE"], ResourceType.TRANSACTIONAL_ID, f"{site.group}-")
    worker = site.worker(secure(site, "PLAIN"))
    wait_until(lambda: lacks[0] in why_unready(worker), "the worker to say so")
    allow(site, "tailmon", ["READ"], ResourceType.TOPIC, site.topic, ACLResourcePatternType.LITERAL)
    site.catch_up()
    assert (len(site.output("estimates")), site.command("check").code) == (10, 0)


def test_damage_stops_one_partition_and_a_rebuild_sends_no_old_alert(site):
    site.broker.create(site.topic, 2)
    site.feed(ticks(LOSSES[:600]), partition=0)
    site.feed(ticks(LOSSES[:5], key="b"), partition=1)
    worker = site.worker()
    site.catch_up()
    listed = site.command("state", "list", "--json").json()["keys"]
    assert [(each["key"], each["ticks"]) for each in listed] == [("a", 600), ("b", 5)]
    assert "stop the workers" in site.command("state", "rebuild", f"{site.topic}:0").errors
    assert "stop the workers" in site.command("state", "reset", "b").errors
    worker.stop()
    victim = next(each for each in site.broker.records(f"{site.group}.state") if b'"key","a"' in each.key)
    site.broker.send(victim.topic, [(victim.key, victim.value[:-9])], victim.partition)
    assert site.command("state", "reset", "b").code == 0

    site.feed(ticks(LOSSES[600:], 600), partition=0)
    site.feed(ticks([7.0], 9, "b"), partition=1)
    worker = site.worker()
    wait_until(lambda: f"tailmon state rebuild {site.topic}:0" in why_unready(worker), "the advice")
    wait_until(
        lambda: (site.output("estimates")[-1]["loss"], site.output("estimates")[-1]["tick"]) == (7, 1), "the other"
    )
    assert site.command("state", "list").code == 1
    assert "Rebuilt 1 key" in site.command("state", "rebuild", f"{site.topic}:0").out
    site.catch_up()
    expected = Monitor(key="a").replay(LOSSES)
    assert [each["tick"] for each in site.output("alerts")] == [alert.tick for alert in expected.alerts]
    (window,) = site.command("state", "show", "a").json()["windows"]
    assert (window["ticks"], window["in_force"]["upper"]["xes_0.99"]) == (900, expected.estimates["xes_0.99"].iloc[-1])


def test_dead_letters_are_read_by_reason_and_sent_back_once(site):
    site.broker.create(site.topic)
    site.feed([(b"a", b'[{"value": 1}, {"price": 2}, {"price": 3}]'), (b"a", b"garbage"), (b"b", b'[{"price": 4}]')])
    worker = site.worker({"each": "."})
    site.catch_up()
    worker.stop()
    assert all(
        words in site.command("dead-letters").out
        for words in ("missing_field: 2 records", "unreadable: 1 record", "garbage")
    )
    assert len(site.command("dead-letters", "--reason", "unreadable", "--json").out.splitlines()) == 1

    site.worker({"each": ".", "value_field": "price"})
    assert site.command("dead-letters", "--resend").code == 2
    said = [site.command("dead-letters", "--resend", "--reason", "missing_field").out for _ in range(2)]
    assert said == ["Sent back 2 records.\n", "Sent back 0 records.\n"]
    site.catch_up()
    assert sorted(each["loss"] for each in site.output("estimates")) == [1, 2, 3, 4]
    assert "missing_field" not in site.command("dead-letters").out


def unsigned_token():
    parts = {"alg": "none"}, {"sub": "tailmon", "iat": int(time.time()) - 5, "exp": int(time.time()) + 900}
    return "".join(base64.urlsafe_b64encode(json.dumps(each).encode()).decode().rstrip("=") + "." for each in parts)


def test_oauth_with_a_token_server_or_a_file(site, cleanup, monkeypatch):
    monkeypatch.setenv("TAILMON_KAFKA_PASSWORD", "secret")
    server = cleanup(JsonServer({"/token": {"access_token": unsigned_token(), "expires_in": 900}}, [401]))
    kafka = secure(site, "OAUTHBEARER") | {"token_url": f"{server.url}/token", "token_scope": "kafka"}
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:10]))
    site.config(kafka)
    assert "the token server gave HTTP 401" in site.command("check").errors
    site.worker(kafka)
    site.catch_up()
    assert server.requests[1:] == [
        ("/token", "Basic dGFpbG1vbjpzZWNyZXQ=", b"grant_type=client_credentials&scope=kafka")
    ]
    (site.folder / "token").write_text(unsigned_token())
    site.config(secure(site, "OAUTHBEARER") | {"username": None, "token_file": str(site.folder / "token")})
    assert "give 10 ticks" in site.command("check").out


def test_client_settings_reach_the_clients_that_have_them(site):
    settings = {"brokers": [site.broker.address], "client": {"linger.ms": 77, "client_rack": "r1"}}
    connection = Connection(KafkaSettings.of(settings))
    with closing(connection.producer()) as producer, closing(connection.consumer()) as consumer:
        assert (producer.config["linger_ms"], consumer.config["client_rack"]) == (77, "r1")


@pytest.mark.parametrize(
    ("client", "message"),
    [
        ({"isolation_level": "read_uncommitted"}, "exactness rests on it"),
        ({"acks": 1}, "exactness rests on it"),
        ({"lingerms": 1}, "linger_ms"),
        ({"linger_ms": "1"}, "a whole number"),
    ],
)
def test_client_settings_that_are_refused(client, message):
    with pytest.raises(SettingsError, match=message):
        Connection(KafkaSettings.of({"client": client}))


def test_a_cluster_that_refuses_the_tuning_still_gets_a_compacted_topic(site, monkeypatch, caplog):
    monkeypatch.setitem(topics._STATE, "segment.ms", "-1")
    with caplog.at_level(logging.WARNING, "monitor.kafka"):
        assert topics.prepare_topics(
            Connection(KafkaSettings.of({"brokers": [site.broker.address], "group": site.group}))
        )
    assert [each.topics for each in caplog.records if each.name == "monitor.kafka"] == [[f"{site.group}.state"]]
