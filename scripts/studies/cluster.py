"""A real broker and real workers on loopback, for the tests, the chaos run and the benchmarks."""

import json
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import httpx
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from studies.timing import TAILMON

KAFKA = [sys.executable, str(Path(__file__).parents[1] / "kafka")]
# One client for all polling, since making one costs far more than a request. It keeps no connection open.
_PROBE = httpx.Client(timeout=1, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))


def wait_until(holds: Callable[[], Any], what: str, seconds: float = 60) -> Any:
    deadline = time.monotonic() + seconds
    while not (found := holds()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.05)
    return found


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def write_toml(path: Path, settings: dict[str, Any]) -> Path:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(name)} = {text(inner)}" for name, inner in value.items()) + "}"
        return "[" + ", ".join(map(text, value)) + "]" if isinstance(value, list) else json.dumps(value)

    path.write_text("".join(f"{name} = {text(value)}\n" for name, value in settings.items()))
    return path


class Broker:
    def __init__(self, folder: Path, password: str | None = None, brokers: int = 1) -> None:
        self.folder = folder
        self.do("start", "--port", "0", "--brokers", str(brokers), *(["--sasl-password", password] if password else []))
        self.ports = json.loads((folder / "ports.json").read_text())
        self.addresses = [f"127.0.0.1:{port}" for port in self.ports["BROKERS"]]
        self.address = self.addresses[0]

    def do(self, *action: str) -> None:
        subprocess.run([*KAFKA, *action, "--dir", str(self.folder)], check=True, stdout=subprocess.DEVNULL)

    def close(self) -> None:
        self.do("kill")

    def admin(self) -> Any:
        return closing(KafkaAdminClient(bootstrap_servers=self.addresses))

    def producer(self, **settings: Any) -> Any:
        return KafkaProducer(bootstrap_servers=self.addresses, **{"linger_ms": 5, "batch_size": 2**17} | settings)

    def consumer(self, **settings: Any) -> Any:
        usual = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "isolation_level": "read_committed"}
        return KafkaConsumer(bootstrap_servers=self.addresses, **usual | {"fetch_max_wait_ms": 50} | settings)

    def create(self, topic: str, partitions: int = 1, **configs: str) -> None:
        with self.admin() as admin:
            admin.create_topics({topic: {"num_partitions": partitions, "configs": configs}}, wait_for_metadata=True)

    def wait_for_replicas(self) -> None:
        """Until every copy of every partition is in step, and its first choice leads it again."""
        with self.admin() as admin:

            def in_step() -> bool:
                partitions = [each for topic in admin.describe_topics() for each in topic["partitions"]]
                return all(len(each["isr_nodes"]) == len(each["replica_nodes"]) for each in partitions)

            wait_until(in_step, "the replicas", 180)
            admin.elect_leaders(0, raise_errors=False)

    def send(
        self, topic: str, records: Iterable[tuple[bytes | None, bytes | None]], partition: int | None = None
    ) -> None:
        with closing(self.producer()) as producer:
            for future in [producer.send(topic, value, key, partition=partition) for key, value in records]:
                future.get(60)

    def partitions(self, topic: str) -> list[Any]:
        with self.admin() as admin:
            return [TopicPartition(topic, i) for i in range(len(admin.describe_topics([topic])[0]["partitions"]))]

    def records(self, topic: str, isolation: str = "read_committed") -> list[Any]:
        """Everything up to the topic's true end, waiting out any open transaction."""
        partitions = self.partitions(topic)
        found = []
        with closing(self.consumer(isolation_level="read_uncommitted")) as peek:
            ends = peek.end_offsets(partitions)
        with closing(self.consumer(isolation_level=isolation, max_poll_records=20_000)) as reader:
            reader.assign(partitions)
            deadline = time.monotonic() + 300
            while any((reader.position(each) or 0) < end for each, end in ends.items()):
                found += [record for records in reader.poll(50).values() for record in records]
                if time.monotonic() > deadline:
                    raise TimeoutError(f"a transaction on {topic} never ended")
        return found

    def messages(self, topic: str) -> list[dict[str, Any]]:
        return [json.loads(record.value) for record in self.records(topic)]

    def wait_for_group(self, group: str, topic: str, seconds: float = 60) -> None:
        """Until the group has committed all of the topic."""
        with self.admin() as admin, closing(self.consumer()) as peek:
            ends = {each: end for each, end in peek.end_offsets(self.partitions(topic)).items() if end}

            def caught_up() -> bool:
                committed = admin.list_group_offsets(group).get(group, {})
                return all(each in committed and committed[each].offset >= end for each, end in ends.items())

            wait_until(caught_up, f"{group} to read all of {topic}", seconds)


def start_tailmon(arguments: list[str], log: Path, env: dict[str, str] | None) -> Any:
    """Start a command that writes to a log, and return its process. The tests put a quicker way in its place."""
    with log.open("wb") as file:
        return subprocess.Popen([*TAILMON, *arguments], stdout=file, stderr=file, env=env)


class Command:
    """A long-running `tailmon` command with an HTTP address, and its log."""

    def __init__(self, folder: Path, address: str, *arguments: object, env: dict[str, str] | None = None) -> None:
        self.url = f"http://{address}"
        self.log = folder / f"{arguments[0]}-{time.time_ns()}.log"
        self.process = start_tailmon([str(each) for each in arguments], self.log, env)

    def answers(self, path: str) -> bool:
        if self.process.poll() is not None:
            raise RuntimeError(f"it has exited:\n{self.log.read_text()}")
        try:
            return _PROBE.get(self.url + path).is_success
        except httpx.TransportError:
            return False

    def events(self, name: str) -> list[dict[str, Any]]:
        entries = (json.loads(line) for line in self.log.read_text().splitlines() if line.endswith("}"))
        return [entry for entry in entries if entry["event"].startswith(name)]

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(60)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()


def start_worker(config: Path, env: dict[str, str] | None = None) -> Command:
    address = free_address()
    return Command(config.parent, address, "run", "--config", config, "--metrics-address", address, env=env)
