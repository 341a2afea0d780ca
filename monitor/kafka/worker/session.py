"""One membership of the group, from joining until anything goes wrong.

After a failure nothing is reused: kafka-python's producer would carry refused offsets into its next transaction,
and the monitors are ahead of what was committed. `Worker` starts a new session, which recovers from Kafka.
"""

import itertools
import logging
import re
import secrets
import threading
import time as wall
from collections.abc import Collection, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, errors
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from monitor.errors import BrokerError, Unavailable
from monitor.kafka.client.connection import Connection
from monitor.kafka.partitions.outgoing import USUAL_RECORD_BYTES, Outgoing
from monitor.kafka.partitions.partition import Partition, Setup
from monitor.kafka.partitions.recovery import fresh_ids, offset_note, recover
from monitor.kafka.worker.fetching import Fetched, Load, decoded, reading_ahead
from monitor.kafka.worker.lookout import Lookout
from monitor.kafka.worker.metrics import Metrics

log = logging.getLogger("monitor.kafka")

_CORES, _FEWEST_FOR_TWO_CORES = 2, 2000
_MESSAGES_OF_MANY_AT_ONCE = 100
_SHORTEST_CYCLE, _RETRY_SECONDS, _RETRY_SHARE = 0.02, 5.0, 20
_HISTORY_TICKS_A_MILLISECOND = 20


class Abandoned(Exception):
    """The worker has given up on this session."""


class TooLarge(Exception):
    """A topic refused a record."""

    def __init__(self, topic: str, size: int) -> None:
        super().__init__(f"{topic} refused a record of {size:,} bytes; raise its max.message.bytes")
        self.topic, self.size = topic, size


@dataclass
class Shared:
    """What outlasts a session."""

    connection: Connection
    metrics: Metrics
    lookout: Lookout
    state_partitions: int = 0
    letter_bytes: int = USUAL_RECORD_BYTES  # the most that the dead-letter topic is thought to take
    unsettled: list[str] = field(default_factory=list)  # the transactional ids that may have left something open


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
    def __init__(self, shared: Shared, setup: Setup) -> None:
        self.shared, self.setup = shared, setup
        self.connection, self.metrics, self.unsettled = shared.connection, shared.metrics, shared.unsettled
        self.waiting_for = "the broker or the group"
        self.partitions: dict[Any, Partition] = {}
        self.damaged: dict[Any, str] = {}  # these wait, and the rest go on
        self.consumer: Any = None
        self.producer: Any = None
        self.is_ready = self.abandoned = self.has_loaded = self.has_committed = False
        self.last_progress = wall.monotonic()
        self._loaded_for, self._retry_due = -1, 0.0
        self._ahead: list[Fetched] = []  # the consumer is past these, so the next cycle must take them or rewind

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
        history_ticks = sum(len(values) for values, _ in self.setup.history.values())
        self.consumer = self.connection.consumer(
            group_id=settings.group,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            **({"max_poll_records": _MESSAGES_OF_MANY_AT_ONCE} if settings.each else {}),
            max_poll_interval_ms=20 * session_ms + history_ticks // _HISTORY_TICKS_A_MILLISECOND,
            partition_assignment_strategy=[StickyPartitionAssignor],
        )
        self._membership = _Membership(self.consumer)
        if settings.topic_pattern:
            own = "|".join(map(re.escape, settings.own_topics))
            patterns = (
                f"(?!(?:{own})$)(?:{settings.topic_pattern})$",
                *(f"{re.escape(each)}$" for each in settings.book_topics),
            )
            self.consumer.subscribe(pattern="|".join(patterns), listener=self._membership)
        else:
            self.consumer.subscribe([*settings.topics, *settings.book_topics], listener=self._membership)
        self.consumer.topics()  # or the first assignment would be made before any topic is known

    def _load(self, change: int, assigned: frozenset[Any]) -> None:
        began, kept, self.partitions = wall.monotonic(), self.partitions, {}
        self._take_up(assigned, kept)
        if self.damaged and not self.partitions and self._has_every_partition(assigned):
            raise BrokerError(next(iter(self.damaged.values())))
        for cause in self.damaged.values():
            log.error("a partition waits", extra={"cause": cause})
        self._loaded_for, self.has_loaded = change, True
        keys = sum(len(partition.ledger.keys) for partition in self.partitions.values())
        names = sorted(partition.name for partition in self.partitions.values())
        log.info("assigned", extra={"partitions": names, "keys": keys, "seconds": round(wall.monotonic() - began, 3)})

    def _take_up(self, wanted: Collection[Any], kept: Mapping[Any, Partition]) -> None:
        began, usual = wall.monotonic(), self.waiting_for
        self.waiting_for = (
            "an open transaction on the state topic; if that lasts, see 'Hanging transactions' in the docs"
        )
        ready, self.damaged = recover(
            self.connection, self.setup, self.consumer, wanted, kept, self.shared.state_partitions, self.progress
        )
        for each, partition in ready.items():
            self.consumer.seek(each, partition.ledger.offset)
            self.consumer.resume(each)
        self.partitions, self.waiting_for = self.partitions | ready, usual
        self._retry_due = wall.monotonic() + max(
            _RETRY_SECONDS, _RETRY_SHARE * (wall.monotonic() - began) * (not ready)
        )
        self.progress()
        self.metrics.assigned(ready.values())

    def _has_every_partition(self, assigned: frozenset[Any]) -> bool:
        topics = [*filter(self.setup.settings.is_input, self.consumer.topics()), *self.setup.settings.book_topics]
        return len(assigned) >= sum(len(self.consumer.partitions_for_topic(topic)) for topic in topics)

    def _poll(self, timeout_ms: int) -> dict[Any, list[Any]]:
        if self.is_ready or self.abandoned:  # waiting to join is no progress, so it cannot last for ever
            self.progress()
        try:
            polled: dict[Any, list[Any]] = self.consumer.poll(timeout_ms)
        except errors.OffsetOutOfRangeError as error:
            ids = fresh_ids(self.connection, error.args[0])
            for each, first in self.consumer.beginning_offsets(list(error.args[0])).items():
                self.partitions[each].skip_to(first, ids[each.topic])
                self.consumer.seek(each, first)
            return {}
        return polled

    def _look_after_partitions(self) -> None:
        """Between transactions."""
        ids = self.shared.lookout.input_ids
        doubted = [each for each, own in self.partitions.items() if own.is_of_another(ids.get(each.topic))]
        ids = fresh_ids(self.connection, doubted)
        if any(self.partitions[each].is_of_another(ids[each.topic]) for each in doubted):
            raise Unavailable(f"the topic {doubted[0].topic} has been made anew")
        if self.damaged and wall.monotonic() >= self._retry_due:
            waiting = set(self.damaged)
            self._take_up(waiting, {})
            for each in waiting - self.damaged.keys():
                log.info("a partition is mended", extra={"partition": self.partitions[each].name})

    def _cycle(self, stopping: bool) -> None:
        outgoing = Outgoing(self.setup.settings, self.shared.letter_bytes)
        if self.is_ready and self._membership.state[0] == self._loaded_for and not stopping:
            self._look_after_partitions()
        ahead, self._ahead = self._ahead, []
        polled = {} if stopping or ahead else self._poll(100)
        # In this order: a rebalance is noted before the generation changes, so these are the records' own.
        group = self.consumer.group_metadata()
        change, assigned = self._membership.state
        self.is_ready = change == self._loaded_for and group.generation_id >= 0
        if not self.is_ready:
            if polled or ahead:
                self._rewind()
            if assigned is not None and group.generation_id >= 0 and not stopping:
                self._load(change, assigned)
                self._show_offsets()
            return

        load, fetched = Load(self.setup.settings), ahead or decoded(polled, self.partitions)
        while fetched:
            for each in fetched:
                self.partitions[each.place].receive(each.records, outgoing, each.decoded)
            load.add(fetched)
            if load.is_due or stopping:
                break
            polled = self._poll(0)
            if self._membership.state[0] != change:
                self._rewind()
                return
            fetched = decoded(polled, self.partitions)

        lags = {}
        for each, partition in self.partitions.items():
            position = self.consumer.position(each, 100)
            lags[each] = self._lag(each, position)
            partition.pass_to(position or 0)
        is_large = load.count >= _FEWEST_FOR_TWO_CORES
        is_behind = is_large and any(lags.values()) and not stopping
        reader = reading_ahead(self.consumer, self.partitions, self.setup.settings, self._ahead)
        with reader if is_behind else nullcontext():
            offsets = {
                each: OffsetAndMetadata(self.partitions[each].ledger.offset, offset_note(self.partitions[each]), -1)
                for each in self._finish(outgoing, lags, stopping, is_large)
            }
            if offsets:
                self._commit(outgoing, offsets, group)
            self._show_offsets()
            self.metrics.committed(outgoing, self.partitions, wall.time() - load.oldest if load.count else None)

    def _finish(self, outgoing: Outgoing, lags: Mapping[Any, int | None], stopping: bool, is_large: bool) -> list[Any]:
        """Returns the partitions that have a part in the transaction.

        The engine lets go of the GIL, so one partition's estimates can run beside another's bookkeeping. If only
        one has work, its keys share the cores.
        """
        partitions = self.partitions
        parts = {each: Outgoing(outgoing.settings, outgoing.letter_bytes) for each in partitions}

        def finish(each: Any, threads: Executor | None = None) -> bool:
            return partitions[each].finish(parts[each], lags[each], stopping, self.progress, threads)

        with ThreadPoolExecutor(_CORES) as threads:
            if is_large and sum(partition.has_arrivals for partition in partitions.values()) > 1:
                has_part = list(threads.map(finish, partitions))
            else:
                has_part = [finish(each, threads if is_large else None) for each in partitions]
        for part in parts.values():
            outgoing.absorb(part)
        return list(itertools.compress(partitions, has_part))

    def _rewind(self) -> None:
        """The group is changing. A rebalance does not move the consumer back, but the load after it will."""
        self._loaded_for = -1
        for partition in self.partitions.values():
            partition.rewind()

    def _lag(self, each: Any, position: int | None) -> int | None:
        end = self.consumer.highwater(each)
        return None if end is None or position is None else max(int(end - position), 0)

    def _show_offsets(self) -> None:
        self.progress()  # one that has been given up on has no say
        self.shared.lookout.note_offsets({each: own.ledger.offset or 0 for each, own in self.partitions.items()})

    def _commit(self, outgoing: Outgoing, offsets: dict[Any, Any], group: Any) -> None:
        self.progress()
        producer = self.producer
        try:
            producer.begin_transaction()
            sent = [
                producer.send(topic, value, key, partition=number) for topic, value, key, number in outgoing.records
            ]
            # The state must be in the log before the offsets are accepted: the next owner waits on it there.
            producer.flush()
            for future, (topic, value, _, _) in zip(sent, outgoing.records, strict=True):
                if isinstance(future.exception, errors.MessageSizeTooLargeError):
                    raise TooLarge(topic, len(value or b""))
            for future in sent:
                future.get(0)  # a failed send need not fail the commit
            producer.send_offsets_to_transaction(offsets, group)
        except (errors.KafkaError, TooLarge):
            with suppress(errors.KafkaError):
                producer.abort_transaction()  # spares readers the wait for its timeout
            raise
        producer.commit_transaction()
        self.has_committed = True
