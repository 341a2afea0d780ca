"""A worker's HTTP endpoints: /metrics, /healthz and /readyz."""

import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from monitor.errors import SettingsError
from monitor.kafka.worker.metrics import Metrics
from monitor.settings.values import host_and_port

_LOOPBACK = "127.0.0.1"
_USUAL_PORT = 9464
_ANY_PORT = 0


def serve_endpoints(metrics: Metrics, address: str | None, why_unready: Callable[[], list[str]]) -> ThreadingHTTPServer:
    """Start a server on a thread of its own, and return it. The worker is ready if `why_unready` gives nothing."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10  # seconds

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._reply(200, generate_latest(metrics.registry), CONTENT_TYPE_LATEST)
            elif path == "/healthz":
                self._reply(200, b"ok\n")
            elif path == "/readyz":
                self._reply_with_readiness()
            else:
                self._reply(404, b"try /healthz, /readyz or /metrics\n")

        def _reply_with_readiness(self) -> None:
            causes = why_unready()
            if causes:
                lines = "".join(f"{cause}\n" for cause in causes)
                self._reply(503, lines.encode())
            else:
                self._reply(200, b"ok\n")

        def _reply(self, status: int, body: bytes, content_type: str = "text/plain") -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Keep requests out of the log."""

    try:
        server = _listen(address, Handler)
    except OSError as error:
        raise SettingsError(f"cannot serve metrics on {address}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def _listen(address: str | None, handler: type[BaseHTTPRequestHandler]) -> ThreadingHTTPServer:
    """Listen at the address. With none, use loopback at the usual port, or at any port if another worker has that."""
    if address:
        return ThreadingHTTPServer(host_and_port(address), handler)
    with suppress(OSError):
        return ThreadingHTTPServer((_LOOPBACK, _USUAL_PORT), handler)
    return ThreadingHTTPServer((_LOOPBACK, _ANY_PORT), handler)
