"""Reading the workers' committed output, for a reader that keeps its own offsets."""

import logging
import threading
import time as wall
import zlib
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

from kafka import TopicPartition

from monitor.kafka.client import private_parts
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.topics import fresh_ids

log = logging.getLogger("monitor.kafka")

_CHECK_SECONDS = 5  # between looks at the topic and the brokers
_RETRY_SECONDS = 1
_POLL_MS = 200
_MOST_RECORDS_PER_POLL = 2000
# A checksum of the topic's id is stored among the offsets, as if it were that of a partition with this number.
_CHECKSUM_PARTITION = -1


class Follower:
    """Follows one topic, and hands its messages on.

    `take` gets messages, the topic's name, and the offsets after those messages by partition. It must store both or
    neither. `stored_offsets` gives a topic's offsets back; without it, the topic is followed from its end.
    """

    def __init__(
        self,
        connection: Connection,
        topic: str,
        stored_offsets: Callable[[str], Mapping[int, int]] | None,
        take: Callable[[list[bytes], str, Mapping[int, int]], None],
    ) -> None:
        self._connection = connection
        self._topic = topic
        self._stored_offsets = stored_offsets
        self._take = take
        self._trouble: str | None = None

    def trouble(self) -> str | None:
        """Return why the topic cannot be read, or None if nothing is known to be wrong."""
        return self._trouble

    def run(self, stop: threading.Event) -> None:
        """Follow the topic until `stop` is set, and start again after any failure."""
        while not stop.is_set():
            try:
                self._follow(stop)
            except Exception as error:  # whatever it was, the stored offsets are the truth
                trouble = f"cannot read {self._topic}: {self._connection.explain(error)}"
                if trouble != self._trouble:
                    self._trouble = trouble
                    log.warning("cannot follow Kafka", extra={"cause": trouble})
                stop.wait(_RETRY_SECONDS)

    def _follow(self, stop: threading.Event) -> None:
        """Follow the topic with one consumer, until `stop` is set, or the topic gains partitions or is made anew."""
        consumer = self._connection.consumer(auto_offset_reset="earliest", max_poll_records=_MOST_RECORDS_PER_POLL)
        with closing(consumer):
            numbers = consumer.partitions_for_topic(self._topic)
            if not numbers:
                raise LookupError("the topic does not exist")
            places = [TopicPartition(self._topic, number) for number in numbers]
            consumer.assign(places)
            topic_id = fresh_ids(self._connection, places)[self._topic]
            self._seek_to_start(consumer, places, topic_id)

            while not stop.is_set() and consumer.partitions_for_topic(self._topic) == numbers:
                latest_id = private_parts.cached_topic_id(consumer, self._topic)
                if latest_id and latest_id != topic_id:
                    return
                consumer.end_offsets(places, 1000 * _CHECK_SECONDS)  # polling alone would not show an outage
                self._trouble = None
                self._read_until_next_check(consumer, stop)

    def _seek_to_start(self, consumer: Any, places: list[Any], topic_id: str) -> None:
        """Move the consumer to the stored offsets, or to the ends if none are kept."""
        if self._stored_offsets:
            offsets = self._usable_offsets(topic_id, consumer.beginning_offsets(places))
        else:
            offsets = {place.partition: end for place, end in consumer.end_offsets(places).items()}
        for place, first in consumer.beginning_offsets(places).items():
            offset = offsets.get(place.partition, first)
            if offset < first:
                log.error("messages expired unread", extra={"topic": self._topic, "partition": place.partition})
            consumer.seek(place, max(offset, first))

    def _usable_offsets(self, topic_id: str, firsts: Mapping[Any, int]) -> dict[int, int]:
        """Return the stored offsets, and store which topic they belong to.

        Those of an earlier topic of the same name would skip alerts, so they give way to this topic's `firsts`.
        """
        assert self._stored_offsets
        offsets = dict(self._stored_offsets(self._topic))
        checksum = zlib.crc32(topic_id.encode())
        if not topic_id or offsets.get(_CHECKSUM_PARTITION) == checksum:
            return offsets
        is_made_anew = _CHECKSUM_PARTITION in offsets
        if is_made_anew:
            offsets = dict.fromkeys(offsets, 0)
            for place, first in firsts.items():
                offsets[place.partition] = first
        self._take([], self._topic, offsets | {_CHECKSUM_PARTITION: checksum})
        return offsets

    def _read_until_next_check(self, consumer: Any, stop: threading.Event) -> None:
        deadline = wall.monotonic() + _CHECK_SECONDS
        while wall.monotonic() < deadline and not stop.is_set():
            messages = []
            next_offsets = {}
            for place, records in consumer.poll(_POLL_MS).items():
                messages += [record.value or b"" for record in records]
                next_offsets[place.partition] = records[-1].offset + 1
            if messages:
                self._take(messages, self._topic, next_offsets)
