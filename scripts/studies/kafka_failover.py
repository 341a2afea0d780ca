"""How long does a worker at its default settings go without a commit when one of three brokers is killed?"""

import itertools
import re
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
from kafka.errors import KafkaError

from studies.cluster import Broker, Command, start_worker, wait_until, write_toml

LONGEST_PAUSE = 25.0
_STEADY_SECONDS = 3.0


def _ticks_taken(worker: Command) -> float:
    text = httpx.get(f"{worker.url}/metrics", verify=False).text
    return float(re.findall(r"^tailmon_ticks_total (\S+)", text, re.M)[0])


def _feed(broker: Broker, stop: threading.Event) -> None:
    with closing(broker.producer(reconnect_backoff_max_ms=500, metadata_max_age_ms=1000)) as producer:
        for number in itertools.count():
            producer.send("ticks", b"%d" % (1 + number % 97), b"k%d" % (number % 30))
            if stop.wait(0.01):
                return


def _longest_pause(worker: Command, began: float) -> float:
    """Until it has been committing steadily for a while, and the cluster has had time to notice the death."""
    taken = _ticks_taken(worker)
    last = began
    longest = 0.0
    steady_since = began
    while time.monotonic() - began < 12 or last - steady_since < _STEADY_SECONDS:
        time.sleep(0.1)
        if time.monotonic() - last > 120:
            return time.monotonic() - last
        if (now_taken := _ticks_taken(worker)) > taken:
            now = time.monotonic()
            longest = max(longest, now - last)
            steady_since = now if now - last > 1.5 else steady_since
            taken = now_taken
            last = now
    return longest


def _coordinator(broker: Broker) -> int | None:
    """Of the worker's transactions; none while that moves. Its death is the hardest to get over."""
    with broker.admin() as admin, suppress(KafkaError):
        for node, listed in admin.list_transactions().items():
            if any(each.state.name != "EMPTY" for each in listed):
                return node
    return None


def pauses_on(broker: Broker, folder: Path, kills: int) -> list[float]:
    """Every other kill is of the transactions' coordinator. The last broker killed is left dead."""
    stop = threading.Event()
    pauses = []
    broker.create("ticks", 6)
    config = write_toml(
        folder / "c.toml", {"kind": "loss", "kafka": {"brokers": broker.addresses, "topics": ["ticks"]}}
    )
    feeder = threading.Thread(target=_feed, args=(broker, stop), daemon=True)
    feeder.start()
    try:
        with closing(start_worker(config)) as worker:
            for number in range(kills):
                if number:
                    broker.do("start")
                    broker.wait_for_replicas()
                wait_until(lambda: worker.answers("/readyz") and _ticks_taken(worker), "a commit", 300)
                node = 1 + number // 2 % 3 if number % 2 else wait_until(lambda: _coordinator(broker), "a coordinator")
                broker.do("kill", "--node", str(node))
                pauses.append(_longest_pause(worker, time.monotonic()))
                print(f"kill {number + 1}, of broker {node}: the longest pause was {pauses[-1]:.1f} s", flush=True)
    finally:
        stop.set()
        feeder.join(10)
    return pauses


def run(folder: Path, kills: int) -> bool:
    with closing(Broker(folder / "broker", brokers=3)) as broker:
        return max(pauses_on(broker, folder, kills)) <= LONGEST_PAUSE
