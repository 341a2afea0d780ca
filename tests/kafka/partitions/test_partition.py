"""One partition's logic, which never touches the network."""

import itertools
import json
import time
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
from prometheus_client import generate_latest

from monitor import Monitor, SettingsError, SnapshotError
from monitor.errors import Rejection
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.worker.metrics import Metrics
from monitor.settings.kafka import KafkaSettings
from tests.support.kafka import START, check_schema, record, tick, ticks
from tests.support.partitions import LOSSES, NOON, Bench, tick_decoder
from tests.support.streams import stream


def test_the_watchdog_hears_of_each_key_that_starts_from_history():
    history = {str(key): (np.array(LOSSES), np.arange(len(LOSSES))) for key in range(7)}
    bench = Bench(history=history)
    beats = []
    outgoing = Outgoing(bench.kafka)
    bench.partition.receive([record(b"%d" % key, b"1.5", key) for key in range(7)], outgoing)
    bench.partition.finish(outgoing, 0, False, lambda: beats.append(len(bench.partition.ledger.keys)))
    assert beats[:7] == [1, 2, 3, 4, 5, 6, 7]


def test_a_worker_that_is_behind_sends_fewer_estimates_and_forgets_none(monkeypatch):
    bench = Bench({"estimates": "latest"})
    clock = itertools.count(10, 10)
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    for second in range(34):
        bench.feed([tick(1.0, second, str(key)) for key in range(100)], lag=5000)
    assert bench.column("key")[100:] == [str(key) for key in range(33)]  # one a round, the longest waiting first
    for _ in range(7):  # the rest go in portions
        bench.feed([])
    latest = dict(zip(bench.column("key"), bench.column("tick"), strict=True))
    assert latest == {str(key): 34 for key in range(100)}


@pytest.mark.slow
def test_a_restart_after_any_transaction_changes_nothing():
    rng = np.random.default_rng(0)
    bench = Bench(filter="ewma")
    owners = rng.choice(list("abc"), 20_000, p=[0.9, 0.09, 0.01])
    values = stream("student", 20_000)
    for batch in np.split(np.arange(20_000), np.unique(rng.integers(1, 20_000, 150))):
        bench.feed([tick(values[i], int(i), owners[i]) for i in batch])
        bench.restart(filter="ewma")
    rows = pd.DataFrame(bench.sent["estimates"])
    for key in "ab":
        expected = Monitor(filter="ewma").update_many(values[owners == key])["cvar_pot_0.999"]
        np.testing.assert_array_equal(rows[rows["key"] == key]["cvar_pot_0.999"], expected)


@pytest.mark.slow
def test_single_ticks_do_not_write_whole_windows_and_the_journal_stays_bounded():
    bench = Bench({"estimates": "none"})
    for key in "abc":
        bench.feed(ticks(LOSSES, key=key))
    before = bench.state_bytes
    for second in range(3000):
        bench.feed([tick(0.5, 2000 + second, "abc"[second % 3])])
    assert (bench.state_bytes - before) / 3000 < 300  # a window is over 8,000 bytes
    assert len(bench.stored) < 600


def test_a_window_larger_than_a_record_is_stored_in_parts():
    bench = Bench({"estimates": "latest"}, window=150_000, measures="var")
    settings = {}
    values = stream("student", 120_000).tolist()
    bench.feed([(b"a", repr(value).encode()) for value in values])
    assert len(bench.stored) == 3
    bench.restart(**settings)
    bench.feed([(b"a", b"0.5")])
    assert len(bench.stored) == 2
    assert bench.column("var_0.99")[-1] == pytest.approx(Monitor().update_many([*values[-999:], 0.5])["var_0.99"][999])


@pytest.mark.parametrize(
    ("repeats", "losses", "reasons"), [("keep", [1, 2, 4], ["late"]), ("drop", [1, 4], ["repeated", "late"])]
)
def test_late_and_repeated_ticks(repeats, losses, reasons):
    bench = Bench({"repeats": repeats})
    bench.feed([tick(1.0, 5), tick(2.0, 5), tick(3.0, 4), tick(4.0, 6)])
    assert (bench.column("loss"), bench.column("reason", "dead-letter")) == (losses, reasons)


def test_a_price_of_zero_is_set_aside_with_the_way_out():
    bench = Bench(kind="price")
    bench.feed(ticks([2.0, 0.0, 1.0]))
    assert bench.column("loss") == pytest.approx([np.log(2)])
    assert "--differences" in bench.column("detail", "dead-letter")[0]


def test_record_times_that_step_back_lose_no_tick():
    bench = Bench()
    bench.feed([(b"a", b"1", 1_704_067_200_500), (b"a", b"2", 1_704_067_200_000)])
    assert bench.column("time") == ["2024-01-01T00:00:00.500000+00:00"] * 2


def test_reordering_holds_ticks_across_restarts_and_lets_them_go_when_quiet(monkeypatch):
    kafka = {"reorder": "10s"}
    bench = Bench(kafka)
    order = np.argsort(np.arange(300) + np.random.default_rng(0).uniform(0, 9, 300))
    for batch in np.array_split(order, 20):
        bench.feed([tick(LOSSES[i], int(i)) for i in batch])
        bench.restart(kafka)
    bench.feed([tick(9.0, 3)])
    assert (bench.column("loss"), bench.column("reason", "dead-letter")) == (LOSSES[:290], ["late"])
    later = time.monotonic_ns() + 11 * 10**9
    monkeypatch.setattr(time, "monotonic_ns", lambda: later)
    bench.feed([])
    assert bench.column("loss") == LOSSES[:300]


def test_the_latest_estimate_is_not_lost_in_a_crash():
    kafka = {"estimates": "latest", "estimates_interval": "1h"}
    bench = Bench(kafka)
    bench.feed(ticks(LOSSES[:10]))
    bench.feed(ticks(LOSSES[10:20], 10))
    assert bench.column("tick") == [10]
    bench.restart(kafka)
    bench.feed([])
    assert bench.column("tick") == [10, 20]


def test_a_large_round_of_estimates_goes_in_portions_and_leaves_no_key_out():
    kafka = {"estimates": "latest", "estimates_interval": "1h"}
    keys = [str(number) for number in range(300)]
    bench = Bench(kafka)
    for second in range(2):
        bench.feed([tick(1.0, second, key) for key in keys])
    assert sorted(bench.column("key")) == sorted(keys)  # as many as there were ticks go at once

    bench.restart(kafka)
    bench.feed([])
    assert 0 < len(bench.column("key")) - len(keys) < 30
    for _ in range(30):
        bench.feed([])
    assert sorted(bench.column("key")[len(keys) :]) == sorted(keys)


def test_idle_keys_are_forgotten_and_free_their_place(monkeypatch):
    kafka = {"forget_after": "1h", "max_keys": 1}
    bench = Bench(kafka)
    bench.feed(ticks([1.0]))
    bench.feed([tick(2.0, 1), tick(3.0, 2, "b")])
    assert bench.column("reason", "dead-letter") == ["too_many_keys"]
    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    bench.restart(kafka)
    bench.feed([])
    assert len(bench.stored) == 1
    bench.feed([tick(4.0, 3, "b")])
    assert bench.column("key") == ["a", "a", "b"]


def test_missing_or_damaged_state_is_refused():
    bench = Bench()
    for second in range(3):
        bench.feed([tick(1.0, second)])
    for name, value in bench.stored.items():
        for stored in ({k: v for k, v in bench.stored.items() if k != name}, bench.stored | {name: value[:-1]}):
            with pytest.raises(SnapshotError):
                Bench(stored=stored)


def test_state_of_format_1_still_opens():
    stored = msgspec.msgpack.decode((Path(__file__).parents[2] / "stored/kafka-1.bin").read_bytes())
    bench = Bench(stored=stored)
    bench.feed([])
    bench.feed(ticks(LOSSES[400:410], 400))
    assert bench.column("var_0.99")[-1] == pytest.approx(Monitor().update_many(LOSSES[:410])["var_0.99"][409], rel=1e-9)


@pytest.mark.parametrize(
    ("kafka", "key", "value", "expected"),
    [
        ({}, None, b"1.5", ("ticks", 1.5, 1_704_067_200)),
        ({}, None, b'{"key": 7, "value": "1.5", "time": "2024-01-01T13:00:00+01:00"}', ("7", 1.5, NOON)),
        ({}, b"a", b'{"key": "b", "value": 2, "time": 1704110400}', ("a", 2, NOON)),
        ({}, b"a", b'{"value": 2, "time": 1704110400000}', ("a", 2, NOON)),
        ({}, b"a", b'{"value": 2, "time": "1704110400000000"}', ("a", 2, NOON)),
        ({}, b"a", b'{"value": 2, "time": 1704110400000000000}', ("a", 2, NOON)),
        ({"time_unit": "s"}, b"a", b'{"value": 2, "time": 60}', ("a", 2, 60)),
        (
            {"key_field": "i.id", "value_field": "bids.0.0", "time_field": "i.t"},
            b"a",
            b'{"i": {"id": "X", "t": "2024-01-01 12:00"}, "bids": [["9.5", "1"]]}',
            ("X", 9.5, NOON),
        ),
    ],
)
def test_decoding(kafka, key, value, expected):
    key, value, moment, _ = tick_decoder(KafkaSettings.of(kafka))(record(key, value))
    assert (key, value, moment / 1e9) == expected


def test_times_keep_every_digit():
    decode = tick_decoder(KafkaSettings())
    assert (
        decode(record(b"a", b'{"value": 1, "time": "2024-01-01T12:00:00.123456789Z"}'))[2] == NOON * 10**9 + 123_456_789
    )
    assert decode(record(b"a", b'{"value": 1, "time": 1704110400.123}'))[2] == NOON * 10**9 + 123_000_000


@pytest.mark.slow
def test_no_message_raises_anything_but_a_rejection():
    rng = np.random.default_rng(0)
    decode = tick_decoder(KafkaSettings())
    outcomes = set()
    odd = [None, True, 0, -1, 10**30, 1e300, "", "x", "١٢", "1e400", "T", "0000-00-00", "9" * 5000, [], {}, [[1]], 1.5]
    messages = [json.dumps({"key": k, "time": t, "value": v}).encode() for k, t, v in itertools.product(odd, repeat=3)]
    for data in messages + [rng.bytes(9) for _ in range(2000)] + [json.dumps(each).encode() for each in odd]:
        try:
            decode(record(b"a", data))
            key, value, moment, _ = decode(record(None, data))
            assert isinstance(key, str) and np.isfinite(value) and -(2**63) <= moment < 2**63
        except Rejection as rejection:
            outcomes.add(rejection.reason)
    assert outcomes == {"unreadable", "bad_value", "bad_time", "bad_key", "missing_field"}


@pytest.mark.parametrize(
    ("kafka", "message"),
    [
        ({"password": "hunter2"}, "does not belong in a file"),
        ({"brokers": "localhost"}, "HOST:PORT"),
        ({"topics": ["a b"]}, "not a Kafka name"),
        ({"topics": "tailmon.alerts"}, "must all differ"),
        ({"topic_pattern": "*"}, "not a regular expression"),
        ({"bid_field": "b"}, "both bid_field and ask_field"),
        ({"only": {"type": []}}, "at least 1"),
        ({"sasl": "OAUTHBEARER"}, "one of token_url and token_file"),
        ({"sasl": "AWS_MSK_IAM"}, "needs tls"),
        ({"reorder": 5}, "with its unit"),
        ({"sasl": "PLAIN"}, "needs a username"),
        ({"format": "avro", "schema_registry": "https://me:hunter2@registry.example"}, "TAILMON_REGISTRY_LOGIN"),
    ],
)
def test_impossible_settings(kafka, message):
    with pytest.raises(SettingsError, match=message) as refusal:
        KafkaSettings.of(kafka)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("ahead", [8 * 3600, 20 * 86_400])
@pytest.mark.parametrize("estimates", ["every", "latest"])
def test_a_stray_time_loses_no_later_tick_even_across_a_restart(ahead, estimates):
    kafka = {"estimates": estimates}
    settings = {"horizons": ["tick", "2s"]}
    bench = Bench(kafka, **settings)
    bench.feed([*ticks(LOSSES[:900]), tick(0.5, 900 + ahead)])
    bench.restart(kafka, **settings)
    bench.feed(ticks([*LOSSES[901:910], 60.0], 901), stopping=True)
    assert bench.sent["dead-letter"] == []
    last = [(each["key"], each["severity"], each["value"]) for each in check_schema("alert", bench.sent["alerts"])[-2:]]
    assert last == [("a", "critical", 60), ("a@2s", "critical", 60)]
    assert set(bench.column("key")) == {"a", "a@2s"}
    check_schema("estimate", bench.sent["estimates"])


@pytest.mark.parametrize("first", [8 * 3600, 180 * 365 * 86_400])
def test_a_first_time_that_is_ahead_and_a_feed_that_is_always_ahead(first):
    now = int(time.time() - START.timestamp())
    bench = Bench()
    bench.feed([tick(1.0, now + first, "stray"), *ticks(LOSSES[:5], now, "stray"), *ticks(LOSSES[:5], now + 9 * 3600)])
    assert (len(bench.sent["estimates"]), bench.sent["dead-letter"]) == (11, [])


def test_word_of_a_fall_and_of_its_undoing_is_sent_once_whatever_follows_it():
    prices = 100 * np.exp(1e-4 * np.cumsum(LOSSES))
    prices[1200] /= 10
    bench = Bench({"estimates": "latest"}, kind="price")
    bench.feed(ticks(prices[:1202]))
    prices[1400] /= 10
    bench.feed(ticks(prices[1202:], 1202), stopping=True)
    sent = check_schema("estimate", bench.sent["estimates"])
    told = [(each["tick"], each.get("undone_ticks"), each["fall"] > 2) for each in sent]
    assert told == [(1201, None, True), (1202, 1, False), (1401, None, True), (1402, 1, False), (1500, None, False)]


def test_labelled_counters_are_there_from_the_start():
    text = generate_latest(Metrics().registry).decode()
    assert 'tailmon_alerts_total{severity="critical"} 0.0' in text
    assert 'tailmon_rejects_total{reason="late"} 0.0' in text


def test_the_ticks_of_one_message_are_reordered_across_a_restart_and_rejected_in_one_letter():
    kafka = {"each": ".", "reorder": "5s"}
    bench = Bench(kafka)
    elements = [{"value": second, "time": NOON + second} for second in (3, 1, 2)] + [{"value": "x"}] * 500
    bench.feed([(b"a", json.dumps(elements).encode())])
    assert bench.state_bytes < 1000
    bench.restart(kafka)
    bench.feed([(b"a", json.dumps([{"value": 9, "time": NOON + 9}]).encode())])
    assert bench.column("loss") == [1, 2, 3]
    (letter,) = check_schema("dead-letter", bench.sent["dead-letter"])
    assert (letter["reason"], letter["elements"], letter["key"]) == ("bad_value", list(range(3, 503)), "a")
