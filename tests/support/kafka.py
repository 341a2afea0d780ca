import json
import os
import secrets
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import httpx
import jsonschema
import pandas as pd
from studies.cluster import start_worker, wait_until, write_toml

from tests.support.commands import tailmon
from tests.support.needs import ROOT

KAFKA_PASSWORD = "correct-horse-battery"
START = pd.Timestamp("2024-01-01", tz="UTC")


def tick(value, second, key="a"):
    return key.encode(), json.dumps(
        {"time": (START + pd.Timedelta(seconds=second)).isoformat(), "value": value}
    ).encode()


def ticks(values, first=0, key="a"):
    return [tick(value, second, key) for second, value in enumerate(values, first)]


def record(key, value, offset=0, timestamp=1_704_067_200_000, headers=()):
    return SimpleNamespace(key=key, value=value, offset=offset, timestamp=timestamp, topic="ticks", headers=headers)


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def why_unready(worker):
    """Nothing, while it is ready or not yet listening."""
    return "" if worker.answers("/readyz") or not worker.answers("/healthz") else httpx.get(f"{worker.url}/readyz").text


class JsonServer:
    """A registry or a token server. Each of `faults`, a status, answers one request with a page that is not theirs."""

    def __init__(self, entries, faults=()):
        self.entries = entries
        self.faults = list(faults)
        self.requests = []
        server = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers["content-length"] or 0))
                server.requests.append((self.path, self.headers["authorization"], body))
                fault = server.faults.pop(0) if server.faults else None
                self.send_response(fault or (200 if self.path in entries else 404))
                self.end_headers()
                self.wfile.write(
                    b"<html/>" if fault else json.dumps(entries.get(self.path, {"error_code": 40403})).encode()
                )

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()


def secure(site, mechanism):
    brokers = [f"127.0.0.1:{site.broker.ports['SASL_SSL']}"]
    return {
        "brokers": brokers,
        "tls": True,
        "ca_file": str(site.broker.folder / "ca.pem"),
        "sasl": mechanism,
        "username": "tailmon",
    }


def check_schema(name, messages):
    validator = jsonschema.Draft202012Validator(json.loads((ROOT / f"docs/schemas/{name}.json").read_text()))
    for message in messages[:30] + messages[-30:]:
        validator.validate(message)
    return messages


class Site:
    """One test's own group, topics and workers."""

    def __init__(self, broker, folder):
        self.broker = broker
        self.folder = folder
        self.group = f"g{secrets.token_hex(4)}"
        self.running = []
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

    def command(self, *arguments):
        return tailmon(*arguments, "--config", self.folder / "site.toml")

    def output(self, name):
        return check_schema(name.removesuffix("s"), self.broker.messages(f"{self.group}.{name}"))

    def close(self):
        for command in self.running:
            command.close()
