import json
import os
import secrets

import jsonschema
import pandas as pd
from studies.cluster import start_worker, wait_until, write_toml

from tests.support.needs import ROOT

KAFKA_PASSWORD = "correct-horse-battery"
START = pd.Timestamp("2024-01-01", tz="UTC")


def tick(value, second, key="a"):
    return key.encode(), json.dumps(
        {"time": (START + pd.Timedelta(seconds=second)).isoformat(), "value": value}
    ).encode()


def ticks(values, first=0, key="a"):
    return [tick(value, second, key) for second, value in enumerate(values, first)]


def check_schema(name, messages):
    validator = jsonschema.Draft202012Validator(json.loads((ROOT / f"docs/schemas/{name}.json").read_text()))
    for message in messages[:30] + messages[-30:]:
        validator.validate(message)
    return messages


class Site:
    """One test's own group, topics and workers."""

    def __init__(self, broker, folder):
        self.broker, self.folder, self.group, self.running = broker, folder, f"g{secrets.token_hex(4)}", []
        self.topic = f"{self.group}-ticks"

    def config(self, kafka=(), **settings):
        usual = {"brokers": [self.broker.address], "group": self.group, "topics": [self.topic], "partitions": 1}
        usual |= {"estimates": "every", "session_timeout": "4s"} | dict(kafka)
        table = {name: value for name, value in usual.items() if value is not None}
        return write_toml(self.folder / "site.toml", {"kind": "loss", **settings, "kafka": table})

    def worker(self, kafka=(), env=(), **settings):
        self.running.append(start_worker(self.config(kafka, **settings), os.environ | dict(env)))
        return self.running[-1]

    def feed(self, records, partition=None):
        self.broker.send(self.topic, records, partition)

    def catch_up(self):
        wait_until(lambda: self.running[-1].answers("/readyz"), "the worker to be ready")
        self.broker.wait_for_group(self.group, self.topic)

    def output(self, name):
        return check_schema(name.removesuffix("s"), self.broker.messages(f"{self.group}.{name}"))

    def close(self):
        for command in self.running:
            command.close()
