"""Whether a worker is doing its job, as seen from the brokers. A session that is stuck cannot tell that itself."""

import logging
import threading
import time as wall
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from kafka.admin import OffsetSpec

from monitor.kafka.client.connection import Connection
from monitor.kafka.client.permissions import lacks_on_topics
from monitor.kafka.client.topics import create_missing, id_of, is_unknown, output_topics, partition_name
from monitor.kafka.worker.metrics import Metrics
from monitor.settings.values import seconds

log = logging.getLogger("monitor.kafka")

_LOOKS_PER_SESSION_TIMEOUT = 4
_LONGEST_REST_SECONDS = 2.0
_OFFSETS_TIMEOUT_MS = 2000
_READ_COMMITTED = 1  # the isolation level's number in Kafka's protocol


class Lookout:
    """Asks the brokers about the topics and the lag, from a thread of its own.

    The session tells it what has been committed, and the readiness endpoint asks it what is wrong.
    """

    def __init__(self, connection: Connection, metrics: Metrics) -> None:
        self._connection = connection
        self._metrics = metrics
        self._settings = connection.settings
        self._timeout = seconds(self._settings.session_timeout)
        self.input_ids: dict[str, str] = {}  # by topic, as last seen
        self._faults: list[str] = []  # missing topics and permissions
        self._failure: str | None = None  # why the last look failed, if it did

        # By place, for the worker's partitions.
        self._offsets: Mapping[Any, int] = {}  # as committed
        self._lags: dict[Any, int] = {}  # how many records wait
        self._healthy_at: dict[Any, float] = {}  # when it last moved on, or had nothing waiting

    def note_offsets(self, offsets: Mapping[Any, int]) -> None:
        """Note how far each of the worker's partitions has been committed. Any others are forgotten."""
        now = wall.monotonic()
        healthy_at = {}
        for place, offset in offsets.items():
            has_moved = self._offsets.get(place) != offset
            healthy_at[place] = now if has_moved else self._healthy_at.get(place, now)
        self._healthy_at = healthy_at
        self._offsets = offsets

    def troubles(self) -> list[str]:
        """Return what is wrong, in words: what is missing, and where nothing was committed for a session timeout."""
        now = wall.monotonic()
        stalls = {place: now - since for place, since in self._healthy_at.items() if now - since > self._timeout}
        if not stalls:
            return self._faults
        names = ", ".join(partition_name(place) for place in sorted(stalls))
        lags = self._lags  # the other thread may replace it
        waiting = sum(lags.get(place, 0) for place in stalls)
        cause = self._failure or f"{waiting:,} records wait"
        return [*self._faults, f"nothing committed on {names} for {max(stalls.values()):.0f} s; {cause}"]

    def run(self, stop: threading.Event) -> None:
        """Look again and again until `stop` is set, with a new client after any failure."""
        rest = min(self._timeout / _LOOKS_PER_SESSION_TIMEOUT, _LONGEST_REST_SECONDS)
        while not stop.is_set():
            try:
                with closing(self._connection.admin_client(request_timeout_ms=self._connection.session_ms)) as admin:
                    while not stop.is_set():
                        self._look(admin)
                        self._failure = None
                        stop.wait(rest)
            except Exception as error:  # whatever it was, we cannot see that all is well
                self._failure = f"cannot tell what waits ({error})"
                stop.wait(rest)

    def _look(self, admin: Any) -> None:
        """Look once at the topics, and at how many records wait."""
        offsets = self._offsets  # the session may replace them meanwhile
        began = wall.monotonic()
        gone = self._look_at_topics(admin, {place.topic for place in offsets})
        self._remake_outputs(admin, gone)

        self._lags = _lags_of(admin, {place: offset for place, offset in offsets.items() if place.topic not in gone})
        for place, since in list(self._healthy_at.items()):
            if place in offsets and not self._lags.get(place):
                self._healthy_at[place] = max(since, began)
        self._metrics.show_lags(self._lags)

    def _look_at_topics(self, admin: Any, assigned_topics: set[str]) -> set[str]:
        """Note the topics' ids and faults, log the faults that are new, and return the topics that do not exist."""
        settings = self._settings
        topics = {*settings.topics, *assigned_topics, *settings.own_topics}
        descriptions = admin.describe_topics(sorted(topics))
        self.input_ids = {description["name"]: id_of(description) for description in descriptions}
        gone = {description["name"] for description in descriptions if is_unknown(description)}

        faults = list(lacks_on_topics(descriptions, settings))
        faults += [f"the topic {topic} is gone" for topic in settings.own_topics if topic in gone]
        for fault in set(faults) - set(self._faults):
            log.error("cannot work", extra={"cause": fault})
        self._faults = faults
        return gone

    def _remake_outputs(self, admin: Any, gone: set[str]) -> None:
        lost_outputs = {topic: configs for topic, configs in output_topics(self._settings).items() if topic in gone}
        if lost_outputs:
            create_missing(self._connection, admin, lost_outputs)


def _lags_of(admin: Any, offsets: Mapping[Any, int]) -> dict[Any, int]:
    """Return how far each place's committed input reaches beyond its offset."""
    if not offsets:
        return {}
    ends = admin.list_partition_offsets(dict.fromkeys(offsets, OffsetSpec.LATEST), _READ_COMMITTED, _OFFSETS_TIMEOUT_MS)
    return {place: max(end.offset - offsets[place], 0) for place, end in ends.items()}
