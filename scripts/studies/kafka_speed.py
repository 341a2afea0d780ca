"""One worker on a real broker, both on this machine: the default for market data, alerts and the latest estimates."""

import gc
import json
import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import confluent_kafka
import httpx
import numpy as np
import pandas as pd
from kafka.partitioner import murmur2

from monitor.clock import iso_text
from studies.cluster import Broker, Command, start_worker, wait_until, write_toml
from studies.markdown import print_table
from studies.timing import judged, student_losses, student_prices

# The timed rounds hold a whole cycle of the journal with each key's snapshot.
KEYS = 10_000
HISTORY = 1100
ROUNDS = 500
PARTITIONS = 4
BARE_RECORDS = 1_000_000
LATENCY_SAMPLES = 300
MANY = 100  # ticks in a message
TURNS = "one", "many", "many", "one"  # so that a drift in the machine's speed falls on both alike
FEW_KEYS = 100
FEW_KEYS_ROUNDS = 20_000
TOPIC = "speed"
_START = 1_700_000_000 * 10**9


def _ticks(prices: np.ndarray, first: int) -> Iterator[tuple[bytes, bytes]]:
    for second, row in enumerate(prices, first):
        for key, price in enumerate(row.tolist()):
            # Every tick has a time of its own, so that none is parsed more cheaply than it would be in earnest.
            moment = iso_text(_START + second * 10**9 + key * 1000)
            yield b"key-%d" % key, f'{{"time": "{moment}", "value": {price}}}'.encode()


def _many_in_each(prices: np.ndarray, first: int, homes: dict[int, list[int]]) -> Iterator[tuple[bytes, bytes, int]]:
    """The same ticks, in messages of up to a hundred. `homes` lists each partition's keys."""
    for second, row in enumerate(prices.tolist(), first):
        for partition, keys in homes.items():
            for start in range(0, len(keys), MANY):
                ticks = [
                    {"key": f"key-{key}", "time": iso_text(_START + second * 10**9 + key * 1000), "value": row[key]}
                    for key in keys[start : start + MANY]
                ]
                yield b"", json.dumps({"data": ticks}).encode(), partition


def _send(broker: Broker, topic: str, records: Iterator[tuple]) -> None:
    """With librdkafka, which fills a topic ten times as fast. No figure is taken from this."""
    # Its own partitioner would put a key elsewhere than kafka-python's does.
    settings = {"enable.idempotence": True, "partitioner": "murmur2_random", "log_level": 3}
    producer = confluent_kafka.Producer({"bootstrap.servers": broker.address, **settings})
    for number, (key, value, *partition) in enumerate(records):
        producer.produce(topic, value, key, *partition)
        if number % (500 if partition else 50_000) == 0:
            producer.flush()
    producer.flush()


def _config(broker: Broker, folder: Path, topic: str = TOPIC, kind: str = "price", **more: object) -> Path:
    kafka = {"brokers": [broker.address], "topics": [topic], "group": f"{topic}-{kind}", **more}
    return write_toml(folder / "speed.toml", {"kind": kind, "key_column": "key", "kafka": kafka})


def _ticks_taken(worker: Command) -> float:
    return float(
        re.findall(r"^tailmon_ticks_total (\S+)", httpx.get(f"{worker.url}/metrics", verify=False).text, re.M)[0]
    )


def _worker_rate(config: Path, count: int) -> tuple[float, float]:
    """Ticks a second from the first commit seen to the last; and how long loading the state took."""
    with closing(start_worker(config)) as worker:
        wait_until(lambda: worker.answers("/readyz"), "the worker", 300)
        first = wait_until(lambda: _ticks_taken(worker), "a commit")
        began = time.perf_counter()
        while (taken := _ticks_taken(worker)) < count:
            if time.perf_counter() > began + 1800:
                raise SystemExit(f"The worker took only {taken:,.0f} of {count:,} ticks.")
            time.sleep(0.2)  # asking more often would slow it
        rate = (count - first) / (time.perf_counter() - began)
        worker.stop()
        return rate, max(each["seconds"] for each in worker.events("assigned"))


def _bare_rate(broker: Broker, topic: str, count: int) -> float:
    with closing(broker.consumer(max_poll_records=5000, metrics_enabled=False)) as consumer:
        consumer.assign(broker.partitions(topic))
        first = sum(map(len, wait_until(lambda: consumer.poll(1000), "records").values()))
        read = first
        began = time.perf_counter()
        while read < count:
            for records in consumer.poll(1000).values():
                for record in records:
                    json.loads(record.value)
                read += len(records)
        return (read - first) / (time.perf_counter() - began)


def _latencies(broker: Broker, config: Path, prices: list[float]) -> np.ndarray:
    """From sending a crash to reading its alert, with a thousand other ticks a second."""
    with (
        closing(start_worker(config)) as worker,
        closing(broker.consumer()) as reader,
        closing(broker.producer(linger_ms=0)) as producer,
    ):
        reader.assign(broker.partitions(f"{TOPIC}-price.alerts"))
        reader.seek_to_end()
        reader.poll(500)
        wait_until(lambda: worker.answers("/readyz"), "the worker", 300)
        gc.freeze()  # or this process's own collector would add its pauses to the waits
        sent = {}
        waits = []
        due = time.perf_counter()
        deadline = due + 60
        while len(waits) < LATENCY_SAMPLES:
            if time.perf_counter() > deadline:
                raise SystemExit(f"Only {len(waits)} of {len(sent)} alerts arrived.")
            if time.perf_counter() >= due and len(sent) < LATENCY_SAMPLES:
                due += 0.05
                for key in np.random.default_rng(len(sent)).integers(LATENCY_SAMPLES, KEYS, size=50).tolist():
                    producer.send(TOPIC, b"%r" % prices[key], b"key-%d" % key)
                key = b"key-%d" % len(sent)
                fallen = prices[len(sent)] / 2
                sent[key] = time.perf_counter()
                producer.send(TOPIC, b"%r" % fallen, key)
            for records in reader.poll(2).values():
                waits += [time.perf_counter() - sent[record.key] for record in records]
        worker.stop()
    return np.array(waits)


def _start_from_history(broker: Broker, folder: Path, prices: np.ndarray) -> None:
    """All but the last row of the prices is history. That row is sent, so that the worker meets every key."""
    keys = pd.Categorical.from_codes(np.repeat(np.arange(KEYS), len(prices) - 1), [f"key-{key}" for key in range(KEYS)])
    pd.DataFrame({"key": keys.astype(str), "price": prices[:-1].T.ravel()}).to_parquet(folder / "history")
    _send(broker, TOPIC, _ticks(prices[-1:], 0))
    with closing(start_worker(_config(broker, folder, history={"*": str(folder / "history")}))) as worker:
        wait_until(lambda: worker.answers("/readyz"), "the worker", 300)
        broker.wait_for_group(f"{TOPIC}-price", TOPIC, 900)
        worker.stop()


def _rates_with_few_keys(broker: Broker, folder: Path) -> dict[str, tuple[float, float]]:
    """By kind, with one tick a message and with many. A message of many holds every key, so there is one partition."""
    prices = student_prices(FEW_KEYS_ROUNDS, FEW_KEYS)
    rates = {}
    for kind, values in (("price", prices), ("loss", student_losses(prices.size).reshape(prices.shape))):
        one = f"one-{kind}"
        many = f"many-{kind}"
        for topic, records in ((one, _ticks(values, 0)), (many, _many_in_each(values, 0, {0: list(range(FEW_KEYS))}))):
            broker.create(topic, 1)
            _send(broker, topic, records)
        rates[kind] = (
            _worker_rate(_config(broker, folder, one, kind), values.size)[0],
            _worker_rate(_config(broker, folder, many, kind, each="data"), values.size)[0],
        )
    return rates


def _rates_in_turns(broker: Broker, folder: Path, prices: np.ndarray) -> tuple[float, float, float, float]:
    """With one tick a message, with many, and of the bare loop; and how long loading the state took."""
    homes: dict[int, list[int]] = {}
    for key in range(KEYS):
        homes.setdefault((murmur2(b"key-%d" % key) & 0x7FFFFFFF) % PARTITIONS, []).append(key)
    rates = {"one": [], "many": []}
    bare = []
    loading = []
    for turn, (shape, part) in enumerate(zip(TURNS, np.split(prices, len(TURNS)), strict=True)):
        first = 1 + turn * ROUNDS
        _send(broker, TOPIC, _ticks(part, first) if shape == "one" else _many_in_each(part, first, homes))
        config = _config(broker, folder, **({"each": "data"} if shape == "many" else {}))
        rate, seconds = _worker_rate(config, part.size)
        rates[shape].append(rate)
        loading.append(seconds)
        bare += [_bare_rate(broker, TOPIC, BARE_RECORDS)] if shape == "one" else []
    return *map(statistics.harmonic_mean, (rates["one"], rates["many"], bare)), statistics.median(loading)


def run() -> None:
    prices = student_prices(HISTORY + len(TURNS) * ROUNDS, KEYS)
    with tempfile.TemporaryDirectory() as name, closing(Broker(Path(name, "broker"))) as broker:
        broker.create(TOPIC, PARTITIONS)
        _start_from_history(broker, Path(name), prices[:HISTORY])
        ours, many, bare, loading = _rates_in_turns(broker, Path(name), prices[HISTORY:])
        config = _config(broker, Path(name))
        waits = 1000 * _latencies(broker, config, prices[-1].tolist())
        few = _rates_with_few_keys(broker, Path(name))
    rows = [
        [f"worker, {KEYS:,} interleaved keys with full windows, ticks a second", f"{ours:,.0f}", "", ""],
        ["bare kafka-python loop with `json.loads`, records a second", f"{bare:,.0f}", "", ""],
        ["worker over bare loop", *judged(ours / bare, 0.6, at_most=False)],
        [f"with {MANY} ticks a message ({many:,.0f} a second), over one", *judged(many / ours, 3, at_most=False)],
        *(
            [
                f"the same for {FEW_KEYS} keys of kind {kind} ({two:,.0f} over {one:,.0f})",
                *judged(two / one, 3, at_most=False),
            ]
            for kind, (one, two) in few.items()
        ),
        ["tick to committed alert, p50, ms", f"{np.median(waits):.0f}", "", ""],
        ["tick to committed alert, p99, ms", f"{np.quantile(waits, 0.99):.0f}", "", ""],
        ["p99 over p50", *judged(np.quantile(waits, 0.99) / np.median(waits), 6)],
        [f"recovering {KEYS:,} full windows, seconds", f"{loading:.1f}", "", ""],
    ]
    print_table("Kafka", ["", "figure", "aim", "met"], rows)
