import json
import time
from datetime import UTC, datetime

import pytest
from fastapi.testclient import TestClient
from standardwebhooks import Webhook

from monitor.alerting.service import Service
from monitor.alerting.web.app import build_app
from monitor.settings.config import Config
from tests.support.service import CALM, SECRET, Alertmanager, Listener, batch, everything


@pytest.fixture
def hook(cleanup):
    return cleanup(Listener())


@pytest.fixture
def alertmanager(cleanup, tmp_path):
    return cleanup(Alertmanager(tmp_path))


def verify_at_any_time(webhook, body, headers):
    sent = datetime.fromtimestamp(int(headers["webhook-timestamp"]), UTC)
    assert headers["webhook-signature"] == webhook.sign(headers["webhook-id"], sent, body.decode())
    return json.loads(body)


class Desk:
    """The service in this process, with no threads, on a clock that the test moves."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.service = None
        self.ahead = 0.0
        real = time.time
        monkeypatch.setattr(time, "time", lambda: real() + self.ahead)
        monkeypatch.setattr(time, "time_ns", lambda: round(1e9 * time.time()))
        monkeypatch.setattr(Webhook, "verify", verify_at_any_time)
        monkeypatch.setenv("TAILMON_WEBHOOK_SECRET", SECRET)

    def open(self, *receivers, token=None, monitors=(), standalone=True, **settings):
        self.close()
        table = {"database": str(self.folder / "db"), "receivers": list(receivers), **settings}
        config = Config({"kind": "loss", **dict(monitors), "service": table}, {})
        self.service = Service(config.service, config.monitors if standalone else None)
        self.http = TestClient(build_app(self.service, token), base_url="http://127.0.0.1:8700")
        return self

    def send(self, values, key="a"):
        return self.http.post("/v1/ticks", json=batch(values, key)).raise_for_status().json()

    def post(self, ticks, **parameters):
        return self.http.post("/v1/ticks", json=ticks, params=parameters).raise_for_status().json()

    def set_clock(self, now):
        self.ahead += now - time.time()
        return self

    def kinds(self):
        return sorted(each["kind"] for each in self.list("incidents", state="open"))

    def warm(self, *keys):
        for key in keys or "a":
            assert self.send(CALM, key)["alerts"] == []
        return self

    def wait(self, seconds=3):
        for step in (0, seconds):
            self.ahead += step
            self.service.beat(time.time())
        self.deliver()

    def deliver(self):
        service = self.service
        for receiver in service.dispatcher.receivers:
            while service.dispatcher.deliver(service.database, receiver.name):
                pass
        service.dispatcher.show_life(service.database, service.troubles)

    def list(self, what, **parameters):
        return everything(self.http, f"/v1/{what}", **parameters)

    def close(self):
        if self.service:
            self.service.close()


@pytest.fixture
def desk(tmp_path, monkeypatch, cleanup):
    return cleanup(Desk(tmp_path, monkeypatch))
