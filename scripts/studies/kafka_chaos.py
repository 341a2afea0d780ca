"""Workers and brokers under faults, checked against `tailmon replay` on the same ticks."""

import json
import random
import signal
import subprocess
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from studies.cluster import Broker, Command, start_worker, wait_until, write_toml
from studies.timing import TAILMON

PARTITIONS = 4
MOST_WORKERS = 3
SESSION_SECONDS = 3
FAULTS = ("join", "kill", "freeze", "broker", "leave", "kill", "join")
GARBAGE_EVERY = 97
SHARDS = 16
MOST_IN_A_MESSAGE = 20
BOOKS = ("north", "south")
LEGS = 8
TRADES = 12
EVERY = "10min"


def _ticks(count: int, keys: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"key": [f"k{number}" for number in rng.integers(keys, size=count)]})
    table["time"] = pd.date_range("2024-01-01", periods=count, freq="s", tz="UTC")
    table["value"] = 100 * np.exp(pd.Series(0.01 * rng.standard_t(4, count)).groupby(table["key"]).cumsum())
    return table


def _messages(ticks: pd.DataFrame, rng: random.Random) -> list[tuple[bytes, bytes]]:
    """Each has ticks of several keys, and an element that is not wanted. A key is always under the same record key."""
    waiting: dict[int, list[dict[str, Any]]] = {}
    full = []
    for key, moment, value in ticks.itertuples(index=False):
        shard = int(key[1:]) % SHARDS
        waiting.setdefault(shard, []).append({"type": "trade", "key": key, "time": moment.isoformat(), "value": value})
        if len(waiting[shard]) >= rng.randint(1, 5 * MOST_IN_A_MESSAGE) or len(waiting[shard]) == MOST_IN_A_MESSAGE:
            full.append((shard, waiting.pop(shard)))
    order = {"type": "order", "key": "k0", "value": 1}
    return [(b"%d" % shard, json.dumps({"data": [order, *own]}).encode()) for shard, own in [*full, *waiting.items()]]


def _replayed(folder: Path, ticks: pd.DataFrame, config: Path) -> dict[str, list[dict[str, Any]]]:
    ticks.to_parquet(folder / "ticks.parquet")
    flags = ["--config", config, "--key-column", "key", "--format", "parquet", "--out", folder]
    subprocess.run([*TAILMON, "replay", folder / "ticks.parquet", *flags], check=True, capture_output=True)
    return replay_output(folder)


def _positions(ticks: pd.DataFrame, rng: random.Random) -> dict[str, pd.DataFrame]:
    """For each book, a row of quantities for each trade. The first holds from before any tick."""
    keys = sorted(set(ticks["key"]))
    (first, last) = ticks["time"].iloc[[0, -1]]
    times = pd.date_range(first - pd.Timedelta("1h"), last, periods=TRADES + 1)[:-1].floor("s").rename("time")
    return {
        book: pd.DataFrame(
            {leg: [rng.randint(-90, 90) or 1 for _ in times] for leg in rng.sample(keys, min(LEGS, len(keys)))}, times
        )
        for book in BOOKS
    }


def _books_replayed(
    folder: Path, ticks: pd.DataFrame, positions: dict[str, pd.DataFrame]
) -> dict[str, list[dict[str, Any]]]:
    """Up to where each book's slowest leg ends, since a live book then waits."""
    for book, table in positions.items():
        table.to_csv(folder / f"{book}.csv")
    books = {book: {"positions": str(folder / f"{book}.csv"), "every": EVERY} for book in positions}
    found = _replayed(folder, ticks, write_toml(folder / "books.toml", {"books": books}))
    ends = {book: ticks.groupby("key")["time"].max()[table.columns].min() for book, table in positions.items()}
    return {
        name: [each for each in own if pd.Timestamp(each["time"]) <= ends[each["key"]]] for name, own in found.items()
    }


def replay_output(folder: Path) -> dict[str, list[dict[str, Any]]]:
    """A replay's files, in the shape of the messages."""
    rows = pd.read_parquet(folder / "estimates.parquet").astype(object)
    rows["time"] = [None if pd.isna(time) else pd.Timestamp(time.value, tz="UTC").isoformat() for time in rows["time"]]
    alerts = [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]
    return {"estimates": rows.where(rows.notna(), None).to_dict("records"), "alerts": alerts}


def compare(expected: list[dict[str, Any]], seen: list[dict[str, Any]]) -> dict[str, int]:
    def identity(message: dict[str, Any]) -> tuple[object, ...]:
        return message["key"], message["tail"], message["tick"], message.get("id")  # a bar may alert twice

    def agrees(row: dict[str, Any], message: dict[str, Any]) -> bool:
        """A file has every stream's columns, and leaves empty those that a horizon lacks."""
        return all(message.get(name) == value for name, value in row.items())

    wanted = {identity(row): row for row in expected}
    counts = Counter(map(identity, seen))
    return {
        "expected": len(wanted),
        "lost": len(wanted.keys() - counts.keys()),
        "doubled": counts.total() - len(counts),
        "different": sum(identity(each) not in wanted or not agrees(wanted[identity(each)], each) for each in seen),
    }


class _Storm:
    def __init__(self, broker: Broker, config: Path, rng: random.Random) -> None:
        self.broker = broker
        self.config = config
        self.rng = rng
        self.workers: list[Command] = [start_worker(config), start_worker(config)]
        self.unclean_stops = 0

    def wait_for_work(self) -> None:
        wait_until(lambda: all(worker.answers("/readyz") for worker in self.workers), "the workers to be ready", 180)

    def strike(self, fault: str) -> str:
        if fault == "join" and len(self.workers) == MOST_WORKERS:
            fault = "leave"
        victim = self.rng.choice(self.workers)
        if fault == "freeze":
            victim.process.send_signal(signal.SIGSTOP)
            time.sleep(SESSION_SECONDS + self.rng.uniform(1, 4))
            victim.process.send_signal(signal.SIGCONT)
        elif fault == "broker":
            count = len(self.broker.addresses)
            node = self.rng.randint(1, count)
            which = ["--node", str(node)] if count > 1 else []
            self.broker.do("kill", *which)
            time.sleep(self.rng.uniform(0, 3 if count == 1 else 12))  # a cluster notices after 9 s
            self.broker.do("start")
            if count > 1:
                self.broker.wait_for_replicas()
        elif fault != "join":
            self.unclean_stops += fault == "leave" and victim.stop() != 0
            victim.close()
            self.workers.remove(victim)
        if fault == "join" or not self.workers:
            self.workers.append(start_worker(self.config))
        return fault

    def close(self) -> None:
        for worker in self.workers:
            worker.close()


def run(folder: Path, count: int, keys: int, faults: int, seed: int, brokers: int = 1) -> bool:
    """Prints what happened, and says whether the output was exactly the replay's."""
    ticks = _ticks(count, keys, seed)
    rng = random.Random(seed)
    records = _messages(ticks, rng)
    with closing(Broker(folder / "broker", brokers=brokers)) as broker:
        kafka = {"brokers": broker.addresses, "topics": ["ticks"], "estimates": "every", "partitions": 2}
        kafka |= {"session_timeout": f"{SESSION_SECONDS}s", "each": "data", "only": {"type": "trade"}}
        settings = {"kind": "price", "horizons": ["tick", "5min"], "kafka": kafka}
        positions = _positions(ticks, rng)
        expected = _replayed(folder, ticks, write_toml(folder / "keys.toml", settings))
        of_books = _books_replayed(folder, ticks, positions)
        # The ticks are dated long ago, and no leg may become overdue while its worker is down.
        books = {
            book: {"positions": table.iloc[0].to_dict(), "every": EVERY, "wait": "1d"}
            for book, table in positions.items()
        }
        config = write_toml(folder / "chaos.toml", settings | {"books": books})
        broker.create("ticks", PARTITIONS)
        broker.create("tailmon.positions", 1)
        for book, table in positions.items():
            trades = ({"time": time.isoformat(), "positions": row.to_dict()} for time, row in table[1:].iterrows())
            broker.send("tailmon.positions", [(book.encode(), json.dumps(trade).encode()) for trade in trades])
        sent: list[Any] = []

        def feed(numbers: np.ndarray) -> None:
            for number in numbers.tolist():
                sent.append(producer.send("ticks", records[number][1], records[number][0]))
                if number % GARBAGE_EVERY == 0:
                    sent.append(producer.send("ticks", b"\xff not a tick", records[number][0]))

        with (
            closing(_Storm(broker, config, rng)) as storm,
            closing(broker.producer(reconnect_backoff_max_ms=500)) as producer,
        ):
            storm.wait_for_work()
            broker.wait_for_group("tailmon", "tailmon.positions")
            for number, burst in enumerate(np.array_split(np.arange(len(records)), faults)):
                storm.wait_for_work()
                # Each fault falls while the workers are busy with a burst.
                feeder = threading.Thread(target=feed, args=[burst])
                feeder.start()
                time.sleep(rng.uniform(0.05, 0.1 + len(burst) / 1000))
                done = storm.strike(FAULTS[number % len(FAULTS)])
                feeder.join()
                print(f"fault {number + 1}: {done}; {len(storm.workers)} running", flush=True)
            for future in sent:
                future.get(120)
            storm.wait_for_work()
            broker.wait_for_group("tailmon", "ticks", 300)
            broker.wait_for_group("tailmon", "tailmon.books", 300)

        seen = {name: broker.messages(f"tailmon.{name}") for name in ("estimates", "alerts", "dead-letter")}
        aborted = len(broker.records("tailmon.estimates", "read_uncommitted")) - len(seen["estimates"])
    results = {
        name: compare(expected[name], [each for each in seen[name] if each["key"] not in BOOKS]) for name in expected
    }
    # A short run may end before a book's first alert, so these count together.
    results["books' estimates and alerts"] = compare(
        of_books["estimates"] + of_books["alerts"],
        [each for name in of_books for each in seen[name] if each["key"] in BOOKS],
    )
    letters = Counter((each["partition"], each["offset"]) for each in seen["dead-letter"])
    garbage = len(sent) - len(records)
    results["dead letters"] = {
        "expected": garbage,
        "lost": max(garbage - len(letters), 0),
        "doubled": letters.total() - len(letters),
        "different": sum(each["reason"] != "unreadable" for each in seen["dead-letter"]),
    }
    print(f"{count:,} ticks in {len(records):,} messages, {keys} keys, {PARTITIONS} partitions")
    print(f"{faults} faults, brokers: {brokers}, seed: {seed}")
    print(f"{aborted:,} estimates were written in transactions that were aborted; {storm.unclean_stops} unclean stops")
    for name, counts in results.items():
        print(f"{name}: " + ", ".join(f"{number:,} {word}" for word, number in counts.items()))
    wrong = any(
        not each["expected"] or each["lost"] or each["doubled"] or each["different"] for each in results.values()
    )
    return not wrong and not storm.unclean_stops
