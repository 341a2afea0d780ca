"""One worker on a real broker, both on this machine: default measures, alerts and the latest estimates."""

import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import confluent_kafka
import httpx
import numpy as np
import pandas as pd

from monitor.clock import iso_text
from studies.cluster import Broker, Command, start_worker, wait_until, write_toml
from studies.markdown import print_table
from studies.timing import judged, student_losses

KEYS, WARM, TIMED, ROUNDS, PARTITIONS = 1000, 1000, 300, 2, 4
MANY_KEYS, LATENCY_SAMPLES = 10_000, 300
_START = 1_700_000_000 * 10**9


def _ticks(keys: int, first: int, count: int) -> Iterator[tuple[bytes, bytes]]:
    losses = iter(student_losses(keys * count, first).tolist())
    for second in range(first, first + count):
        for key in range(keys):
            # Every tick has a time of its own, so that none is parsed more cheaply than it would be in earnest.
            moment = iso_text(_START + second * 10**9 + key * 1000)
            yield b"key-%d" % key, f'{{"time": "{moment}", "value": {next(losses)}}}'.encode()


def _send(broker: Broker, topic: str, records: Iterator[tuple[bytes, bytes]]) -> None:
    """With librdkafka, which fills a topic ten times as fast. No figure is taken from this."""
    # Its own partitioner would put a key elsewhere than kafka-python's does.
    settings = {"enable.idempotence": True, "partitioner": "murmur2_random", "log_level": 3}
    producer = confluent_kafka.Producer({"bootstrap.servers": broker.address, **settings})
    for number, (key, value) in enumerate(records):
        producer.produce(topic, value, key)
        if number % 50_000 == 0:
            producer.flush()
    producer.flush()


def _config(broker: Broker, folder: Path, name: str, **more: object) -> Path:
    kafka = {"brokers": [broker.address], "topics": [name], "group": name, **more}
    return write_toml(folder / f"{name}.toml", {"kind": "loss", "key_column": "key", "kafka": kafka})


def _ticks_taken(worker: Command) -> float:
    return float(
        re.findall(r"^tailmon_ticks_total (\S+)", httpx.get(f"{worker.url}/metrics", verify=False).text, re.M)[0]
    )


def _worker_rate(config: Path, count: int) -> float:
    """From the first commit seen to the last, so that starting up does not count."""
    with closing(start_worker(config)) as worker:
        wait_until(lambda: worker.answers("/readyz"), "the worker")
        first, began = wait_until(lambda: _ticks_taken(worker), "a commit"), time.perf_counter()
        wait_until(lambda: _ticks_taken(worker) >= count, "the backlog", 600)
        rate = (count - first) / (time.perf_counter() - began)
        worker.stop()
    return rate


def _bare_rate(broker: Broker, topic: str, count: int) -> float:
    with closing(broker.consumer(max_poll_records=5000, metrics_enabled=False)) as consumer:
        consumer.assign(broker.partitions(topic))
        first = read = sum(map(len, wait_until(lambda: consumer.poll(1000), "records").values()))
        began = time.perf_counter()
        while read < count:
            for records in consumer.poll(1000).values():
                for record in records:
                    json.loads(record.value)
                read += len(records)
        return (read - first) / (time.perf_counter() - began)


def _latencies(broker: Broker, config: Path, topic: str) -> np.ndarray:
    """From sending a huge loss to reading its alert, with a thousand other ticks a second."""
    with (
        closing(start_worker(config)) as worker,
        closing(broker.consumer()) as reader,
        closing(broker.producer(linger_ms=0)) as producer,
    ):
        reader.assign(broker.partitions(f"{topic}.alerts"))
        reader.seek_to_end()
        reader.poll(500)
        wait_until(lambda: worker.answers("/readyz"), "the worker")
        sent, waits, due = {}, [], time.perf_counter()
        deadline = due + 60
        while len(waits) < LATENCY_SAMPLES:
            if time.perf_counter() > deadline:
                raise SystemExit(f"Only {len(waits)} of {len(sent)} alerts arrived.")
            if time.perf_counter() >= due and len(sent) < LATENCY_SAMPLES:
                due += 0.05
                for key in np.random.default_rng(len(sent)).integers(KEYS, size=50):
                    producer.send(topic, b"0.5", b"key-%d" % key)
                key = b"key-%d" % len(sent)
                sent[key] = time.perf_counter()
                producer.send(topic, b"1000", key)
            for records in reader.poll(2).values():
                waits += [time.perf_counter() - sent[record.key] for record in records]
        worker.stop()
    return np.array(waits)


def _recovery(broker: Broker, folder: Path) -> tuple[float, float]:
    """Seconds to load the state, and from starting the process to being ready."""
    keys = np.repeat([f"key-{key}" for key in range(MANY_KEYS)], 1000)
    pd.DataFrame({"key": keys, "loss": student_losses(len(keys))}).to_parquet(folder / "history")
    broker.create("many", PARTITIONS)
    _send(broker, "many", _ticks(MANY_KEYS, 0, 2))
    with closing(start_worker(_config(broker, folder, "many", history={"*": str(folder / "history")}))) as worker:
        broker.wait_for_group("many", "many", 900)
        worker.stop()
    began = time.perf_counter()
    with closing(start_worker(_config(broker, folder, "many"))) as worker:
        loaded = wait_until(
            lambda: [each for each in worker.events("assigned") if each["keys"] == MANY_KEYS], "the state", 300
        )
        return loaded[0]["seconds"], time.perf_counter() - began


def run() -> None:
    with tempfile.TemporaryDirectory() as name, closing(Broker(Path(name, "broker"))) as broker:
        folder = Path(name)
        config = _config(broker, folder, "speed")
        broker.create("speed", PARTITIONS)
        _send(broker, "speed", _ticks(KEYS, 0, WARM))
        _worker_rate(config, KEYS * WARM)
        rates = []
        for turn in range(ROUNDS):
            _send(broker, "speed", _ticks(KEYS, WARM + turn * TIMED, TIMED))
            rates.append((_worker_rate(config, KEYS * TIMED), _bare_rate(broker, "speed", KEYS * TIMED)))
        ours, bare = np.median(rates, axis=0)
        waits = 1000 * _latencies(broker, config, "speed")
        rows = [
            [f"worker, {KEYS:,} interleaved keys with full windows, ticks a second", f"{ours:,.0f}", "", ""],
            ["bare kafka-python loop with `json.loads`, records a second", f"{bare:,.0f}", "", ""],
            ["worker over bare loop", *judged(ours / bare, 0.5, at_most=False)],
            ["tick to committed alert, p50, ms", f"{np.median(waits):.0f}", "", ""],
            ["tick to committed alert, p99, ms", f"{np.quantile(waits, 0.99):.0f}", "", ""],
        ]
        print_table("Kafka", ["", "figure", "aim", "met"], rows)
        loading, starting = _recovery(broker, folder)
    print(
        f"\nRecovering {MANY_KEYS:,} full windows took {loading:.1f} s, or {starting:.1f} s from the process's start."
    )
