"""Whether a worker is doing its job, as seen from the brokers. A session that is stuck cannot tell that itself."""

import logging
import threading
import time as wall
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from kafka import errors
from kafka.admin import OffsetSpec

from monitor.kafka.client.connection import Connection
from monitor.kafka.client.permissions import lack_on_topic
from monitor.kafka.client.topics import create_missing, id_of, output_topics
from monitor.kafka.worker.metrics import Metrics
from monitor.settings.values import seconds

log = logging.getLogger("monitor.kafka")

_LONGEST_REST = 2.0
_READ_COMMITTED = 1


class Lookout:
    def __init__(self, connection: Connection, metrics: Metrics) -> None:
        self._connection, self._metrics, self._settings = connection, metrics, connection.settings
        self._timeout = seconds(self._settings.session_timeout)
        self.input_ids: dict[str, str] = {}
        self._offsets: Mapping[Any, int] = {}  # as committed, for the worker's partitions
        self._current: dict[Any, float] = {}  # when each last moved on, or had nothing waiting
        self._waiting: dict[Any, int] = {}
        self._faults: list[str] = []
        self._failure: str | None = None

    def note_offsets(self, offsets: Mapping[Any, int]) -> None:
        now, known = wall.monotonic(), self._current
        self._current = {
            each: known.get(each, now) if self._offsets.get(each) == offset else now for each, offset in offsets.items()
        }
        self._offsets = offsets

    def troubles(self) -> list[str]:
        now = wall.monotonic()
        late = {each: now - since for each, since in self._current.items() if now - since > self._timeout}
        if not late:
            return self._faults
        names, waiting = ", ".join(f"{each.topic}:{each.partition}" for each in sorted(late)), self._waiting
        cause = self._failure or f"{sum(waiting.get(each, 0) for each in late):,} records wait"
        return [*self._faults, f"nothing committed on {names} for {max(late.values()):.0f} s; {cause}"]

    def run(self, stop: threading.Event) -> None:
        rest = min(self._timeout / 4, _LONGEST_REST)
        while not stop.is_set():
            try:
                with closing(self._connection.admin_client(request_timeout_ms=round(1000 * self._timeout))) as admin:
                    while not stop.is_set():
                        self._look(admin)
                        self._failure = None
                        stop.wait(rest)
            except Exception as error:  # whatever it was, we cannot see that all is well
                self._failure = f"cannot tell what waits ({error})"
                stop.wait(rest)

    def _look(self, admin: Any) -> None:
        settings, offsets, began = self._settings, self._offsets, wall.monotonic()
        topics = {*settings.topics, *(each.topic for each in offsets), *settings.own_topics}
        described = admin.describe_topics(sorted(topics))
        self.input_ids = {each["name"]: id_of(each) for each in described}
        gone = {each["name"] for each in described if each["error_code"] == errors.UnknownTopicOrPartitionError.errno}
        faults = list(filter(None, (lack_on_topic(each, settings) for each in described)))
        faults += [f"the topic {topic} is gone" for topic in settings.own_topics if topic in gone]
        for fault in set(faults) - set(self._faults):
            log.error("cannot work", extra={"cause": fault})
        self._faults = faults
        if remade := {topic: configs for topic, configs in output_topics(settings).items() if topic in gone}:
            create_missing(self._connection, admin, remade)

        wanted = {each: OffsetSpec.LATEST for each in offsets if each.topic not in gone}
        ends = admin.list_partition_offsets(wanted, _READ_COMMITTED, round(1000 * _LONGEST_REST)) if wanted else {}
        self._waiting = {each: max(end.offset - offsets[each], 0) for each, end in ends.items()}
        for each, since in list(self._current.items()):
            if each in offsets and not self._waiting.get(each):
                self._current[each] = max(since, began)
        self._metrics.show_lags(self._waiting)
