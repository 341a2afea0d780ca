"""One membership of the group, from joining until anything goes wrong.

After a failure nothing is reused: kafka-python's producer would carry refused offsets into its next transaction,
and the monitors are ahead of what was committed. `Worker` starts a new session, which recovers from Kafka.
"""

import logging
import re
import secrets
import threading
import time as wall
from contextlib import closing, suppress
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, errors
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from monitor.errors import BrokerError
from monitor.kafka.connection import Connection
from monitor.kafka.metrics import Metrics
from monitor.kafka.outbox import Outbox
from monitor.kafka.partition import Partition, Setup
from monitor.kafka.recovery import offset_note, recover

log = logging.getLogger("monitor.kafka")

# A transaction closes as soon as the input runs dry, or at one of these limits.
_LONGEST_GATHER, _MOST_TICKS, _MOST_TICKS_WITH_ESTIMATES, _MOST_BYTES = 0.5, 100_000, 5000, 2**26
_SHORTEST_CYCLE = 0.02


class Abandoned(Exception):
    """The worker has given up on this session."""


class _Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the consumer's own thread, so it only takes notes. Every rebalance revokes everything first."""

    def __init__(self, consumer: Any) -> None:
        self.consumer = consumer
        self.state: tuple[int, frozenset[Any] | None] = 0, None  # how many changes; what is assigned, if anything

    def on_partitions_revoked(self, _: Any) -> None:
        self.state = self.state[0] + 1, None
        # If new metadata starts a rebalance and a poll times out during it, kafka-python never collects the result,
        # and the consumer sits idle for good. This flag stays up until it has.
        self.consumer._coordinator.request_rejoin()

    on_partitions_lost = on_partitions_revoked

    def on_partitions_assigned(self, assigned: Any) -> None:
        # Nothing may be read until the state says from where.
        self.consumer.pause(*assigned)
        for each in assigned:
            self.consumer.seek(each, 0)
        self.state = self.state[0] + 1, frozenset(assigned)


class Session:
    def __init__(
        self, connection: Connection, setup: Setup, metrics: Metrics, state_partitions: int, unsettled: list[str]
    ) -> None:
        """`unsettled` lists the transactional ids of this worker's sessions that may have left something open."""
        self.connection, self.setup, self.metrics, self.unsettled = connection, setup, metrics, unsettled
        self.waiting_for = "the broker or the group"
        self.state_partitions = state_partitions
        self.partitions: dict[Any, Partition] = {}
        self.consumer: Any = None
        self.producer: Any = None
        self.abandoned = self.has_loaded = self.has_committed = False
        self.last_progress = wall.monotonic()
        self._loaded_for = -1

    def progress(self) -> None:
        if self.abandoned:
            raise Abandoned
        self.last_progress = wall.monotonic()

    def run(self, stop: threading.Event) -> None:
        self._connect()
        while True:
            stopping, began = stop.is_set(), wall.monotonic()
            self._cycle(stopping)
            if stopping:
                return
            wall.sleep(max(began + _SHORTEST_CYCLE - wall.monotonic(), 0))

    def close(self) -> None:
        """May be called from another thread, to free a session that is stuck."""
        self.abandoned, self.partitions = True, {}
        with suppress(Exception):
            self.producer.close(timeout=0)
        with suppress(Exception):
            self.consumer.close(autocommit=False, timeout_ms=2000)

    def _connect(self) -> None:
        settings, session_ms = self.setup.settings, self.connection.session_ms
        while self.unsettled:
            with closing(self.connection.producer(transactional_id=self.unsettled[0])) as fence:
                fence.init_transactions()  # ends an open transaction now, and not at its timeout
            self.progress()
            del self.unsettled[0]
        # A new id, or a transaction whose end a crashed broker lost would be committed with our next.
        name = f"{settings.group}-{secrets.token_hex(8)}"
        self.producer = self.connection.producer(
            transactional_id=name, transaction_timeout_ms=max(session_ms, 5000), compression_type="lz4"
        )
        self.producer.init_transactions()
        self.unsettled.append(name)
        for topic in settings.own_topics:
            self.producer.partitions_for(topic)
        self.progress()
        self.consumer = self.connection.consumer(
            group_id=settings.group,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            max_poll_interval_ms=20 * session_ms,
            partition_assignment_strategy=[StickyPartitionAssignor],
        )
        self._membership = _Membership(self.consumer)
        if settings.topic_pattern:
            own = "|".join(map(re.escape, settings.own_topics))
            self.consumer.subscribe(pattern=f"(?!(?:{own})$)(?:{settings.topic_pattern})$", listener=self._membership)
        else:
            self.consumer.subscribe(list(settings.topics), listener=self._membership)
        self.consumer.topics()  # or the first assignment would be made before any topic is known

    def _load(self, change: int, assigned: frozenset[Any]) -> None:
        began, kept, self.partitions = wall.monotonic(), self.partitions, {}
        self.waiting_for = (
            "an open transaction on the state topic; if that lasts, see 'Hanging transactions' in the docs"
        )
        self.partitions = recover(
            self.connection, self.setup, self.consumer, assigned, kept, self.state_partitions, self.progress
        )
        for each, partition in self.partitions.items():
            self.consumer.seek(each, partition.ledger.offset)
            self.consumer.resume(each)
        self._loaded_for, self.has_loaded, self.waiting_for = change, True, "the broker or the group"
        self.progress()
        self.metrics.assigned(self.partitions.values())
        keys = sum(len(partition.ledger.keys) for partition in self.partitions.values())
        names = sorted(partition.name for partition in self.partitions.values())
        log.info("assigned", extra={"partitions": names, "keys": keys, "seconds": round(wall.monotonic() - began, 3)})

    def _poll(self, timeout_ms: int, outbox: Outbox) -> dict[Any, list[Any]]:
        if self.metrics.ready or self.abandoned:  # waiting to join is no progress, so it cannot last for ever
            self.progress()
        try:
            polled: dict[Any, list[Any]] = self.consumer.poll(timeout_ms)
        except errors.OffsetOutOfRangeError as error:
            for each, first in self.consumer.beginning_offsets(list(error.args[0])).items():
                partition = self.partitions[each]
                if self.setup.settings.on_gap == "stop":
                    raise BrokerError(
                        f"offset {partition.ledger.offset} of {partition.name} is gone, and the broker's first is "
                        f"{first}. To go on across the gap, set on_gap = 'continue'"
                    ) from None
                partition.skip_to(first, outbox)
                self.consumer.seek(each, first)
            return {}
        return polled

    def _cycle(self, stopping: bool) -> None:
        outbox = Outbox(self.setup.settings)
        polled = {} if stopping else self._poll(100, outbox)
        # In this order: a rebalance is noted before the generation changes, so these are the records' own.
        group = self.consumer.group_metadata()
        change, assigned = self._membership.state
        self.metrics.ready = change == self._loaded_for and group.generation_id >= 0
        if not self.metrics.ready:
            if polled or outbox.records:
                self._rewind()
            if assigned is not None and group.generation_id >= 0 and not stopping:
                self._load(change, assigned)
            return

        most = _MOST_TICKS_WITH_ESTIMATES if self.setup.settings.estimates == "every" else _MOST_TICKS
        deadline, count, size, oldest = wall.monotonic() + _LONGEST_GATHER, 0, 0, wall.time()
        while polled:
            for each, records in polled.items():
                self.partitions[each].receive(records, outbox)
                count, oldest = count + len(records), min(oldest, records[0].timestamp / 1000)
                size += len(records) * max(records[0].serialized_value_size, records[-1].serialized_value_size)
            if count >= most or size >= _MOST_BYTES or wall.monotonic() > deadline:
                break
            polled = self._poll(0, outbox)
            if self._membership.state[0] != change:
                self._rewind()
                return

        lags = {each: self._lag(each) for each in self.partitions}
        offsets = {
            each: OffsetAndMetadata(partition.ledger.offset, offset_note(partition), -1)
            for each, partition in self.partitions.items()
            if partition.finish(outbox, lags[each], stopping, self.progress)
        }
        if offsets:
            self._commit(outbox, offsets, group)
        self.metrics.committed(outbox, self.partitions, lags, wall.time() - oldest if count else None)

    def _rewind(self) -> None:
        """The group is changing. A rebalance does not move the consumer back, but the load after it will."""
        self._loaded_for = -1
        for partition in self.partitions.values():
            partition.rewind()

    def _lag(self, each: Any) -> int | None:
        end, position = self.consumer.highwater(each), self.consumer.position(each, 100)
        return None if end is None or position is None else max(int(end - position), 0)

    def _commit(self, outbox: Outbox, offsets: dict[Any, Any], group: Any) -> None:
        self.progress()
        producer = self.producer
        try:
            producer.begin_transaction()
            sent = [producer.send(topic, value, key, partition=number) for topic, value, key, number in outbox.records]
            # The state must be in the log before the offsets are accepted: the next owner waits on it there.
            producer.flush()
            for future in sent:
                future.get(0)  # a failed send need not fail the commit
            producer.send_offsets_to_transaction(offsets, group)
        except errors.KafkaError:
            with suppress(errors.KafkaError):
                producer.abort_transaction()  # spares readers the wait for its timeout
            raise
        producer.commit_transaction()
        self.has_committed = True
