"""A worker's Prometheus metrics, and its health and readiness endpoints."""

import logging
import threading
from collections.abc import Callable, Collection, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from kafka import TopicPartition
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from monitor.errors import REJECTION_REASONS, SettingsError
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.partitions.partition import Partition
from monitor.settings.monitor import SEVERITIES
from monitor.settings.values import host_and_port

log = logging.getLogger("monitor.kafka")

_USUAL_PORT, _SUSPICIOUS_RUN = 9464, 1000


class Metrics:
    def __init__(self) -> None:
        self._lags_shown: set[Any] = set()
        self.registry = CollectorRegistry()
        common: dict[str, Any] = {"namespace": "tailmon", "registry": self.registry}
        self.ticks = Counter("ticks", "Ticks taken and committed", **common)
        self.alerts = Counter("alerts", "Alerts committed", ["severity"], **common)
        self.rejects = Counter("rejects", "Dead letters committed", ["reason"], **common)
        # A counter that first appears at 1 shows no increase, so the first alert would go unseen.
        for counter, labels in ((self.alerts, SEVERITIES), (self.rejects, REJECTION_REASONS)):
            for label in labels:
                counter.labels(label)
        self.passed_over = Counter("passed_over", "Messages and elements that were not wanted", **common)
        self._unwanted_in_a_row = 0
        self.restarts = Counter("restarts", "Recoveries after a failure", **common)
        self.split_keys = Counter("split_keys", "Keys seen on more than one partition", **common)
        self.keys = Gauge("keys", "Keys held", **common)
        self.lag = Gauge("lag", "Records not yet committed", ["topic", "partition"], **common)
        buckets = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)
        self.latency = Histogram(
            "latency_seconds", "Age of a batch's oldest record at commit", buckets=buckets, **common
        )

    def assigned(self, partitions: Collection[Partition]) -> None:
        for partition in partitions:
            if (place := TopicPartition(partition.topic, partition.number)) not in self._lags_shown:
                self.lag.labels(*place)
                self._lags_shown.add(place)
            partition.new_keys = list(partition.ledger.keys)

    def show_lags(self, lags: Mapping[Any, int]) -> None:
        for each in self._lags_shown - lags.keys():
            self.lag.remove(each.topic, each.partition)
        for each, lag in lags.items():
            self.lag.labels(each.topic, each.partition).set(lag)
        self._lags_shown = set(lags)

    def committed(self, outgoing: Outgoing, partitions: Mapping[Any, Partition], latency: float | None) -> None:
        self.ticks.inc(outgoing.ticks)
        self.passed_over.inc(outgoing.passed_over)
        before = self._unwanted_in_a_row
        self._unwanted_in_a_row = 0 if outgoing.ticks else before + outgoing.passed_over
        if before < _SUSPICIOUS_RUN <= self._unwanted_in_a_row:
            log.warning("every message is being passed over; see what tailmon check makes of them")
        for severity, count in outgoing.alerts.items():
            self.alerts.labels(severity).inc(count)
        for reason, count in outgoing.rejects.items():
            self.rejects.labels(reason).inc(count)
        if outgoing.rejects:
            log.warning("dead letters", extra={"reasons": dict(outgoing.rejects)})
        if latency is not None:
            self.latency.observe(latency)
        self.keys.set(sum(len(partition.ledger.keys) for partition in partitions.values()))
        for partition in partitions.values():
            while partition.new_keys:
                key = partition.new_keys.pop()
                homes = [other.name for other in partitions.values() if key in other.ledger.keys]
                if len(homes) > 1:
                    self.split_keys.inc()
                    log.warning(
                        "a key has a separate window on each of several partitions",
                        extra={"key": key, "partitions": homes},
                    )


def serve_metrics(metrics: Metrics, address: str | None, why_unready: Callable[[], list[str]]) -> ThreadingHTTPServer:
    """With no address, on loopback at the usual port, or at any port if another worker has that."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._reply(200, generate_latest(metrics.registry), CONTENT_TYPE_LATEST)
            elif path in ("/healthz", "/readyz"):
                causes = why_unready() if path == "/readyz" else []
                self._reply(503 if causes else 200, "\n".join([*(causes or ["ok"]), ""]).encode())
            else:
                self._reply(404, b"try /healthz, /readyz or /metrics\n")

        def _reply(self, status: int, body: bytes, kind: str = "text/plain") -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            pass

    for place in [host_and_port(address)] if address else [("127.0.0.1", _USUAL_PORT), ("127.0.0.1", 0)]:
        try:
            server = ThreadingHTTPServer(place, Handler)
        except OSError as error:
            cause = error.strerror
        else:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            return server
    raise SettingsError(f"cannot serve metrics on {address}: {cause}")
