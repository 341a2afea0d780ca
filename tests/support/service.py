import base64
import json
import os
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from standardwebhooks import Webhook
from studies.cluster import Command, free_address, wait_until

from tests.support.needs import program
from tests.support.streams import pareto

SECRET = "whsec_" + base64.b64encode(b"a secret for tests and no more!!").decode()
CALM = pareto(400, 0.25).clip(max=2.7).tolist()  # fills a window, and raises no alert
WARNING = 3.6
CRITICAL = 50.0
EVERY_ALERT = {"warning_once_in": "off", "critical_once_in": "off"}


def batch(values, key="a"):
    return [{"key": key, "value": value} for value in values]


class Listener:
    """A local HTTP receiver. Each of `faults`, a status or "hang", answers one request before any is accepted."""

    def __init__(self, faults=(), signed=True, tls=None):
        self.faults = list(faults)
        self.accepted = []
        self.attempts = []
        self.sizes = []
        self.paths = []
        self.retry_after = "7"
        listener = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                listener.paths.append(self.path)
                self.send_response(200)
                self.end_headers()

            def do_POST(self):
                listener.paths.append(self.path)
                body = self.rfile.read(int(self.headers["content-length"]))
                message = Webhook(SECRET).verify(body, dict(self.headers)) if signed else json.loads(body)
                listener.sizes.append(len(body))
                listener.attempts.append(self.headers["webhook-id"])
                fault = listener.faults.pop(0) if listener.faults else None
                if fault == "hang":
                    time.sleep(1)
                    return
                listener.accepted += [message] * (fault is None)
                self.send_response(fault or 200)
                self.send_header("Location", "/elsewhere")
                self.send_header("Retry-After", listener.retry_after if fault == 503 else "")
                self.end_headers()
                self.wfile.write(b'{"requestId": "1"}')

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a sender may be killed in mid-request
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}/hook"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def settings(self, name="hook", **more):
        return {"name": name, "type": "webhook", "url": self.url, "timeout": "500ms", **more}

    def events(self):
        return [(each["event"], each["key"], each["severity"]) for sent in self.accepted for each in sent["incidents"]]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class Alertmanager:
    """The real one, on loopback and unclustered, passing its notifications to a listener."""

    def __init__(self, folder):
        binary = program("prometheus-alertmanager", "alertmanager")
        address = free_address()
        self.url = f"http://{address}"
        self.people = Listener(signed=False)
        route = {"receiver": "people", "group_wait": "1s", "group_interval": "1s"}
        receivers = [{"name": "people", "webhook_configs": [{"url": self.people.url}]}]
        (folder / "am.yml").write_text(json.dumps({"route": route, "receivers": receivers}))
        flags = [f"--config.file={folder}/am.yml", f"--storage.path={folder}/am", f"--web.listen-address={address}"]
        self._command = [binary, *flags, "--cluster.listen-address="]
        self._start()

    def _start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_until(lambda: self.firing() is not None, "Alertmanager")

    def restart(self):
        self._process.kill()
        self._process.wait()
        self._start()

    def settings(self):
        return {"name": "am", "type": "alertmanager", "url": self.url}

    def firing(self):
        try:
            return [alert["labels"] for alert in httpx.get(f"{self.url}/api/v2/alerts").json()]
        except httpx.TransportError:
            return None

    def close(self):
        self._process.kill()
        self._process.wait()
        self.people.close()


def start_service(config, address=None):
    address = address or free_address()
    arguments = "serve", "--config", config, "--port", address.partition(":")[2], "--database", config.parent / "db"
    command = Command(config.parent, address, *arguments, env=os.environ | {"TAILMON_WEBHOOK_SECRET": SECRET})
    try:
        wait_until(lambda: command.answers("/healthz"), "the service")
    except BaseException:
        command.close()
        raise
    return command


def everything(client, path, **parameters):
    page = client.get(path, params=parameters).raise_for_status().json()
    return page["items"] + (everything(client, path, **parameters | {"cursor": page["next"]}) if page["next"] else [])


def timed(values, key="a"):
    """From a Series."""
    return [{"key": key, "value": value, "time": time.isoformat()} for time, value in values.items()]
