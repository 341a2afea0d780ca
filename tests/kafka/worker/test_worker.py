"""Real workers against a real broker."""

import base64
import json
import signal
from contextlib import closing

import httpx
import pytest
from kafka import TopicPartition
from studies import kafka_chaos
from studies.cluster import free_address, wait_until

from monitor import Monitor
from monitor.cli.commands.demo import WTI
from tests.support.commands import tailmon
from tests.support.kafka import KAFKA_PASSWORD, secure, tick, ticks
from tests.support.needs import program
from tests.support.streams import stream

LOSSES = stream("student", 900).tolist()


def assert_estimates_are_those_of(values, messages, **settings):
    expected = Monitor(**settings).update_many(values)["xes_0.99"].dropna().tolist()
    assert [each["xes_0.99"] for each in messages if each["xes_0.99"] is not None] == expected != []


@pytest.mark.parametrize("flags", [[], ["--time-column", "none", "--column", "WTI"]], ids=["timed", "untimed"])
def test_a_published_series_gives_what_a_replay_gives(site, flags):
    worker = site.worker(kind="price", tail="both")
    wait_until(lambda: worker.answers("/healthz"), "the worker to start")
    config = site.folder / "site.toml"
    assert "Published 8,321 ticks" in tailmon("publish", WTI, "--config", config, *flags).out
    tailmon("replay", WTI, "--config", config, "--out", site.folder, "--format", "parquet", *flags)
    site.catch_up()
    for name, expected in kafka_chaos.replay_output(site.folder).items():
        assert kafka_chaos.compare(expected, site.output(name)) == {
            "expected": len(expected),
            "lost": 0,
            "doubled": 0,
            "different": 0,
        }
    metrics = httpx.get(f"{worker.url}/metrics").text
    assert all(
        line in metrics
        for line in (
            "tailmon_ticks_total 8321.0",
            "tailmon_lag{",
            "tailmon_latency_seconds_count",
            'tailmon_alerts_total{severity="critical"}',
        )
    )
    assert worker.stop() == 0
    assert worker.events("stopped")


def test_a_stop_in_the_middle_of_a_backlog_loses_nothing_that_was_read_ahead(site):
    losses = stream("student", 40_000).tolist()
    lists = (json.dumps(losses[start : start + 20]).encode() for start in range(0, len(losses), 20))
    site.broker.create(site.topic)
    site.feed([(b"a", each) for each in lists])
    worker = site.worker({"each": "."})
    wait_until(lambda: worker.answers("/readyz"), "the worker to be ready")
    wait_until(lambda: "tailmon_ticks_total 0.0" not in httpx.get(f"{worker.url}/metrics").text, "a commit")
    assert worker.stop() == 0
    assert len(site.output("estimates")) < len(losses)
    site.worker({"each": "."})
    site.catch_up()
    assert [each["loss"] for each in site.output("estimates")] == losses


@pytest.mark.slow
def test_a_short_chaos_run(tmp_path):
    program("java"), program("mvn")
    assert kafka_chaos.run(tmp_path, count=24_000, keys=16, faults=7, seed=3)


def test_the_comparison_sees_each_kind_of_fault():
    rows = [{"key": "a", "tail": "upper", "tick": tick, "loss": 1.0} for tick in range(3)]
    found = kafka_chaos.compare(rows, [rows[0], rows[0], rows[1] | {"loss": 1.0000000000000002}])
    assert found == {"expected": 3, "lost": 1, "doubled": 1, "different": 1}


BAD = [
    (b"a", b"\x00\xff\xfe garbage", "unreadable"),
    (b"a", b"", "unreadable"),
    (b"a", b'{"value": NaN}', "unreadable"),
    (b"a", b'{"value": 1e999}', "unreadable"),
    (b"a", b"[" * 60_000, "unreadable"),
    (b"a", b'{"value": "\xed\xa0\x80"}', "unreadable"),
    (b"a", None, "tombstone"),
    (b"a", b'{"value": "NaN"}', "bad_value"),
    (b"a", b'{"value": true}', "bad_value"),
    (b"a", b'{"value": null}', "bad_value"),
    (b"a", b'{"value": ' + b"[" * 300 + b"]" * 300 + b"}", "bad_value"),
    (b"a", b'{"price": 1}', "missing_field"),
    (b"a", b'{"value": 1, "time": "yesterday"}', "bad_time"),
    (b"a", b'{"value": 1, "time": "2200-01-01"}', "bad_time"),
    (b"a", b'{"value": 1, "time": "2001-01-01"}', "late"),
    (b"\xff", b"1.5", "bad_key"),
    (b"k" * 5000, b"1.5", "bad_key"),
    (b"a", b'{"value": 1, "pad": "' + b"x" * 600_000 + b'"}', "too_large"),
    (b"a", b"x" * 1_000_000, "too_large"),
]


def test_bad_records_are_set_aside_and_touch_nothing(site):
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:400]) + [record[:2] for record in BAD] + ticks(LOSSES[400:], 400))
    worker = site.worker()
    site.catch_up()
    assert_estimates_are_those_of(LOSSES, site.output("estimates"))
    letters = sorted(site.output("dead-letter"), key=lambda letter: letter["offset"])
    assert [(letter["offset"], letter["reason"]) for letter in letters] == [
        (400 + i, bad[2]) for i, bad in enumerate(BAD)
    ]
    for letter, (key, value, _) in zip(letters, BAD, strict=True):
        assert letter["truncated"] == (len(key) > 4096 or len(value or b"") > 700_000)
        assert letter["truncated"] or value is None or base64.b64decode(letter["value_base64"]) == value
    assert not worker.events("recovering")


def test_windows_survive_without_the_input_and_a_gap_is_reported(site):
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:300]))
    worker = site.worker()
    site.catch_up()
    site.feed(ticks(LOSSES[300:600], 300))
    site.catch_up()
    worker.close()
    site.feed(ticks(LOSSES[600:], 600))
    with site.broker.admin() as admin:
        admin.delete_records({TopicPartition(site.topic, 0): 650})

    strict = site.worker({"on_gap": "stop"})
    assert strict.process.wait(60) == 2
    assert "offset 600 of" in strict.log.read_text()
    site.worker()
    site.catch_up()
    assert_estimates_are_those_of(LOSSES[:600] + LOSSES[650:], site.output("estimates"))
    assert [(each["reason"], each["detail"][:18]) for each in site.output("dead-letter")] == [
        ("offsets_lost", "offsets 600 to 649")
    ]


def test_lost_state_is_refused_and_not_started_afresh(site):
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:50]))
    worker = site.worker()
    site.catch_up()
    worker.stop()
    with site.broker.admin() as admin:
        admin.delete_topics([f"{site.group}.state"])
    worker = site.worker()
    assert worker.process.wait(60) == 2
    assert "it is missing" in worker.log.read_text()


def test_a_pattern_and_a_key_on_two_partitions(site):
    site.broker.create(site.topic, 2)
    site.feed(ticks(LOSSES[:300]), partition=0)
    site.feed(ticks(LOSSES[300:]), partition=1)
    worker = site.worker({"topics": None, "topic_pattern": f"{site.group}.*"})
    site.catch_up()
    estimates = site.output("estimates")
    for partition, values in enumerate((LOSSES[:300], LOSSES[300:])):
        assert_estimates_are_those_of(
            values, [each for each in estimates if each["source"] == f"{site.topic}:{partition}"]
        )
    assert worker.events("a key has a separate window")
    assert worker.events("assigned")[-1]["partitions"] == [f"{site.topic}:0", f"{site.topic}:1"]


def test_new_partitions_are_read_from_their_start_even_with_start_latest(site):
    site.broker.create(site.topic)
    site.feed(ticks([666.0]))
    site.worker({"start": "latest", "client": {"metadata.max.age.ms": 2000}})
    site.catch_up()
    site.feed(ticks([1.0]))
    with site.broker.admin() as admin:
        admin.create_partitions({site.topic: 2})
    wait_until(lambda: len(site.broker.partitions(site.topic)) == 2, "the new partition")
    site.feed(ticks([2.0], key="b"), partition=1)
    site.catch_up()
    assert sorted(each["loss"] for each in site.output("estimates")) == [1, 2]


def test_a_warm_start_and_the_latest_estimate(site):
    site.broker.create(site.topic)
    site.feed([(b"oil", b'{"time": "2019-01-03", "value": 46.92}'), (b"oil", b'{"time": "2019-01-04", "value": 30}')])
    site.worker({"history": {"oil": str(WTI)}, "estimates": "latest"}, kind="price")
    site.catch_up()
    assert [(alert["tick"], alert["severity"]) for alert in site.output("alerts")] == [(8322, "critical")]
    assert [letter["reason"] for letter in site.output("dead-letter")] == ["repeated"]
    assert [each["tick"] for each in wait_until(lambda: site.output("estimates"), "the estimate")] == [8322]


def test_an_aborted_input_transaction_is_not_read(site):
    site.broker.create(site.topic)
    with closing(site.broker.producer(transactional_id=site.group)) as producer:
        producer.init_transactions()
        for value, end in ((666.0, producer.abort_transaction), (1.0, producer.commit_transaction)):
            producer.begin_transaction()
            producer.send(site.topic, tick(value, 0)[1], b"a").get(10)
            end()
    worker = site.worker()
    site.catch_up()  # past the last commit marker, or the group would lag for ever
    worker.stop()
    with site.broker.admin() as admin:
        admin.delete_records({TopicPartition(site.topic, 0): 4})
    site.feed([tick(2.0, 1)])
    site.worker()
    site.catch_up()
    assert ([each["loss"] for each in site.output("estimates")], site.output("dead-letter")) == ([1, 2], [])


@pytest.mark.parametrize(
    ("topic", "configs", "changes", "message"),
    [
        ("state", {"cleanup.policy": "delete"}, {}, "set it to compact"),
        ("alerts", {"cleanup.policy": "compact"}, {}, "alerts would vanish"),
        ("alerts", {}, {"replication_factor": 3}, ".state (cleanup.policy=compact"),
    ],
)
def test_topics_that_would_not_do(site, topic, configs, changes, message):
    site.broker.create(f"{site.group}.{topic}", **configs)
    worker = site.worker(changes)
    assert worker.process.wait(60) == 2
    assert message in worker.log.read_text()


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_sasl_over_tls(site, mechanism):
    site.broker.create(site.topic)
    site.feed(ticks(LOSSES[:300]))
    worker = site.worker(secure(site, mechanism), {"TAILMON_KAFKA_PASSWORD": KAFKA_PASSWORD})
    site.catch_up()
    assert_estimates_are_those_of(LOSSES[:300], site.output("estimates"))
    assert KAFKA_PASSWORD not in worker.log.read_text()


@pytest.mark.parametrize(
    ("changes", "password", "message"),
    [
        ({}, "wrong-secret", "refused the login of 'tailmon'"),
        ({"sasl": "PLAIN"}, "wrong-secret", "refused the login of 'tailmon'"),
        ({}, "", "set the environment variable TAILMON_KAFKA_PASSWORD"),
        ({"ca_file": None}, KAFKA_PASSWORD, "cannot verify the certificate"),
        ({"brokers": [free_address()]}, KAFKA_PASSWORD, "cannot reach Kafka at 127.0.0.1"),
    ],
    ids=["scram", "plain", "unset", "untrusted", "unreachable"],
)
def test_a_failure_to_connect_is_one_clear_line(site, changes, password, message):
    kafka = secure(site, "SCRAM-SHA-512") | {"connect_timeout": "2s"} | changes
    worker = site.worker(kafka, {"TAILMON_KAFKA_PASSWORD": password})
    assert worker.process.wait(60) == 2
    (line,) = worker.log.read_text().splitlines()
    assert message in line
    assert not password or password not in line


def test_sighup_takes_new_settings_and_keeps_the_old_if_they_will_not_do(site):
    values = stream("student", 600).tolist()
    site.broker.create(site.topic)
    worker = site.worker()

    def reload(outcome, **settings):
        said = len(worker.events(outcome))
        site.config(**settings)
        worker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(worker.events(outcome)) > said, outcome)

    site.feed(ticks(values[:400]))
    site.catch_up()
    reload("assigned", levels=[0.9, 0.99])
    reload("not reloaded", kind="price")
    site.feed(ticks(values[400:], 400))
    site.catch_up()
    estimates = site.output("estimates")
    assert [each["tick"] for each in estimates] == list(range(1, 601))
    assert estimates[-1]["var_0.9"] == Monitor(levels=[0.9, 0.99]).update_many(values)["var_0.9"][599]
