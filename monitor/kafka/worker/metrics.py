"""A worker's Prometheus metrics, and the warnings that come of counting them."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

from kafka import TopicPartition
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from monitor.errors import REJECTION_REASONS
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.partitions.partition import Partition
from monitor.settings.monitor import SEVERITIES

log = logging.getLogger("monitor.kafka")

_SUSPICIOUS_RUN = 1000  # so many passed over, with no tick between, earn a warning
_LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        common: dict[str, Any] = {"namespace": "tailmon", "registry": self.registry}
        self.ticks = Counter("ticks", "Ticks taken and committed", **common)
        self.alerts = Counter("alerts", "Alerts committed", ["severity"], **common)
        self.rejects = Counter("rejects", "Dead letters committed", ["reason"], **common)
        self.passed_over = Counter("passed_over", "Messages and elements that were not wanted", **common)
        self.restarts = Counter("restarts", "Recoveries after a failure", **common)
        self.split_keys = Counter("split_keys", "Keys seen on more than one partition", **common)
        self.keys = Gauge("keys", "Keys held", **common)
        self.lag = Gauge("lag", "Records not yet committed", ["topic", "partition"], **common)
        self.latency = Histogram(
            "latency_seconds", "Age of a batch's oldest record at commit", buckets=_LATENCY_BUCKETS, **common
        )
        # A counter that first appears at 1 shows no increase, so the first alert would go unseen.
        for severity in SEVERITIES:
            self.alerts.labels(severity)
        for reason in REJECTION_REASONS:
            self.rejects.labels(reason)

        self._places_with_a_lag: set[Any] = set()
        self._passed_over_in_a_row = 0

    def assigned(self, partitions: Collection[Partition]) -> None:
        """Show a lag for each of these partitions, and have the next commit look for their keys on the others."""
        for partition in partitions:
            place = TopicPartition(partition.topic, partition.number)
            if place not in self._places_with_a_lag:
                self.lag.labels(place.topic, place.partition)
                self._places_with_a_lag.add(place)
            partition.new_keys = list(partition.ledger.keys)

    def show_lags(self, lags: Mapping[Any, int]) -> None:
        """Show these places' lags, and stop showing any other's."""
        for place in self._places_with_a_lag - lags.keys():
            self.lag.remove(place.topic, place.partition)
        for place, lag in lags.items():
            self.lag.labels(place.topic, place.partition).set(lag)
        self._places_with_a_lag = set(lags)

    def committed(self, outgoing: Outgoing, partitions: Mapping[Any, Partition], latency: float | None) -> None:
        """Count what a transaction has committed, and warn of anything in it that looks wrong."""
        self.ticks.inc(outgoing.ticks)
        self.passed_over.inc(outgoing.passed_over)
        self._warn_if_all_is_passed_over(outgoing)
        for severity, count in outgoing.alerts.items():
            self.alerts.labels(severity).inc(count)
        for reason, count in outgoing.rejects.items():
            self.rejects.labels(reason).inc(count)
        if outgoing.rejects:
            log.warning("dead letters", extra={"reasons": dict(outgoing.rejects)})
        if latency is not None:
            self.latency.observe(latency)
        self.keys.set(sum(len(partition.ledger.keys) for partition in partitions.values()))
        self._warn_of_split_keys(partitions.values())

    def _warn_if_all_is_passed_over(self, outgoing: Outgoing) -> None:
        """Warn once for each long run of input that gives no tick."""
        if outgoing.ticks:
            self._passed_over_in_a_row = 0
            return
        before = self._passed_over_in_a_row
        self._passed_over_in_a_row += outgoing.passed_over
        if before < _SUSPICIOUS_RUN <= self._passed_over_in_a_row:
            log.warning("every message is being passed over; see what tailmon check makes of them")

    def _warn_of_split_keys(self, partitions: Collection[Partition]) -> None:
        """Take each partition's new keys, and warn of those that another partition has too."""
        for partition in partitions:
            while partition.new_keys:
                key = partition.new_keys.pop()
                homes = [other.name for other in partitions if key in other.ledger.keys]
                if len(homes) > 1:
                    self.split_keys.inc()
                    log.warning(
                        "a key has a separate window on each of several partitions",
                        extra={"key": key, "partitions": homes},
                    )
