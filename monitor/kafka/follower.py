"""Reading the workers' committed output, for a reader that keeps its own offsets."""

import logging
import threading
import time as wall
import zlib
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

from kafka import TopicPartition

from monitor.kafka.client.connection import Connection
from monitor.kafka.partitions.recovery import fresh_ids

log = logging.getLogger("monitor.kafka")

_CHECK_SECONDS = 5
_MARK_OF_THE_TOPIC = -1  # stored as if it were a partition


class Follower:
    """Follows one topic. `take` gets messages and the offsets after them, and must store both or neither.

    Without `stored_offsets`, it follows from the end.
    """

    def __init__(
        self,
        connection: Connection,
        topic: str,
        stored_offsets: Callable[[str], Mapping[int, int]] | None,
        take: Callable[[list[bytes], str, Mapping[int, int]], None],
    ) -> None:
        self._connection, self._topic, self._stored_offsets, self._take = connection, topic, stored_offsets, take
        self._trouble: str | None = None

    def trouble(self) -> str | None:
        return self._trouble

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._follow(stop)
            except Exception as error:  # whatever it was, the stored offsets are the truth
                known, self._trouble = self._trouble, f"cannot read {self._topic}: {self._connection.explain(error)}"
                if self._trouble != known:
                    log.warning("cannot follow Kafka", extra={"cause": self._trouble})
                stop.wait(1)

    def _offsets_in(self, topic_id: str, firsts: Mapping[Any, int]) -> Mapping[int, int]:
        """Those stored for an earlier topic of the same name would skip alerts."""
        assert self._stored_offsets
        offsets, mark = dict(self._stored_offsets(self._topic)), zlib.crc32(topic_id.encode())
        if topic_id and offsets.get(_MARK_OF_THE_TOPIC) != mark:
            if _MARK_OF_THE_TOPIC in offsets:
                offsets = dict.fromkeys(offsets, 0) | {each.partition: first for each, first in firsts.items()}
            self._take([], self._topic, offsets | {_MARK_OF_THE_TOPIC: mark})
        return offsets

    def _follow(self, stop: threading.Event) -> None:
        with closing(self._connection.consumer(auto_offset_reset="earliest", max_poll_records=2000)) as consumer:
            numbers = consumer.partitions_for_topic(self._topic)
            if not numbers:
                raise LookupError("the topic does not exist")
            partitions = [TopicPartition(self._topic, number) for number in numbers]
            consumer.assign(partitions)
            input_id = fresh_ids(self._connection, partitions)[self._topic]
            if self._stored_offsets:
                offsets = self._offsets_in(input_id, consumer.beginning_offsets(partitions))
            else:
                offsets = {each.partition: end for each, end in consumer.end_offsets(partitions).items()}
            for each, first in consumer.beginning_offsets(partitions).items():
                if offsets.get(each.partition, first) < first:
                    log.error("messages expired unread", extra={"topic": self._topic, "partition": each.partition})
                consumer.seek(each, max(offsets.get(each.partition, first), first))
            while not stop.is_set() and consumer.partitions_for_topic(self._topic) == numbers:
                if str(consumer._cluster.topic_id(self._topic) or input_id) != input_id:
                    return
                consumer.end_offsets(partitions, 1000 * _CHECK_SECONDS)  # polling alone would not show an outage
                self._trouble, until = None, wall.monotonic() + _CHECK_SECONDS
                while wall.monotonic() < until and not stop.is_set():
                    if polled := consumer.poll(200):
                        messages = [record.value or b"" for records in polled.values() for record in records]
                        self._take(
                            messages, self._topic, {each.partition: r[-1].offset + 1 for each, r in polled.items()}
                        )
