"""One membership of the group, from joining until anything goes wrong.

A session goes round in cycles, and each makes at most one transaction. Exactly-once delivery rests on their order:

1. Poll, and then at once note the group's metadata. The commit uses that copy, so the broker refuses it if the
   partitions have changed hands since. Metadata read at commit time would not do: an evicted member's is not checked.
2. If the assignment has changed, drop what was polled, load the state, and seek to the offsets stored with it.
   kafka-python does not move a consumer back by itself.
3. Gather records. No monitor sees them yet, so if a rebalance begins they are simply dropped.
4. Finish each partition: run its ticks, and collect its messages and its state's changes.
5. Commit those together with the offsets. Meanwhile another thread may read ahead, for the next cycle.
6. Only then tell the lookout and the metrics.

After a failure nothing is reused: kafka-python's producer would carry refused offsets into its next transaction,
and the monitors are ahead of what was committed. `Worker` starts a new session, which recovers from Kafka.
"""

import itertools
import logging
import math
import threading
import time as wall
from collections.abc import Collection, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import Any

from kafka import errors

from monitor.errors import BrokerError, Unavailable
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.topics import fresh_ids
from monitor.kafka.partitions.outgoing import USUAL_RECORD_BYTES, Outgoing
from monitor.kafka.partitions.partition import Partition, Setup
from monitor.kafka.partitions.recovery import recover
from monitor.kafka.worker import interpreter, transaction
from monitor.kafka.worker.fetching import Fetched, Tally, decode_polled, reading_ahead
from monitor.kafka.worker.lookout import Lookout
from monitor.kafka.worker.membership import group_consumer, subscribe
from monitor.kafka.worker.metrics import Metrics

log = logging.getLogger("monitor.kafka")

_CORES = 2
_FEWEST_TICKS_FOR_TWO_CORES = 2000
_SHORTEST_CYCLE_SECONDS = 0.02
_IDLE_POLL_MS = 100
# A poll can miss records that arrive just as it begins, and then waits out its time. So it is short on a live feed.
_LIVE_POLL_MS = 15
_LIVE_SECONDS = 5.0  # since the last record
_POSITION_TIMEOUT_MS = 100
_CLOSE_TIMEOUT_MS = 2000
_SHORTEST_TRANSACTION_TIMEOUT_MS = 5000
# Damaged state is read again after this long. If a try mends nothing, the pause is at least a multiple of its length.
_RETRY_SECONDS = 5.0
_RETRY_MULTIPLE = 20


class Abandoned(Exception):
    """The worker has given up on this session."""


@dataclass
class Shared:
    """What outlasts a session."""

    connection: Connection
    metrics: Metrics
    lookout: Lookout
    state_partitions: int = 0  # how many the state topic has
    letter_bytes: int = USUAL_RECORD_BYTES  # the most that the dead-letter topic is thought to take
    unsettled_ids: list[str] = field(default_factory=list)  # the transactional ids that may have left something open


class Session:
    """One producer, one consumer and the partitions that it is assigned. `run` is for a thread of its own."""

    def __init__(self, shared: Shared, setup: Setup) -> None:
        self.setup = setup
        self._shared = shared
        self._connection = shared.connection
        self._consumer: Any = None
        self._producer: Any = None
        self._partitions: dict[Any, Partition] = {}
        self._loaded_version: int | None = None  # of the assignment that the partitions were loaded for
        self._retry_due = 0.0  # when the damaged partitions are tried again
        self._last_input = -math.inf
        self._ahead: list[Fetched] = []  # the consumer is past these, so the next cycle must take them or rewind

        # The worker reads these, from other threads.
        self.damaged: dict[Any, str] = {}  # by place, what is wrong; these wait, and the rest go on
        self.is_ready = False  # whether it is in the group, with the state of its assignment loaded
        self.is_abandoned = False
        self.has_loaded = False
        self.has_committed = False
        self.last_progress = wall.monotonic()
        self.waiting_for = "the broker or the group"  # what to blame if progress stops

    def run(self, stop: threading.Event) -> None:
        """Connect, and go round until `stop` is set. One last cycle then commits what is in hand."""
        self._start_producer()
        self._consumer = group_consumer(self._connection, self.setup)
        self._membership = subscribe(self._consumer, self.setup.settings)
        while not stop.is_set():
            next_cycle = wall.monotonic() + _SHORTEST_CYCLE_SECONDS
            self._cycle(stopping=False)
            wall.sleep(max(next_cycle - wall.monotonic(), 0))
        self._cycle(stopping=True)

    def close(self) -> None:
        """Give the session up, and close its clients. Another thread may call this, to free one that is stuck."""
        self.is_abandoned = True
        self._partitions = {}
        with suppress(Exception):
            self._producer.close(timeout=0)
        with suppress(Exception):
            self._consumer.close(autocommit=False, timeout_ms=_CLOSE_TIMEOUT_MS)

    def _note_progress(self) -> None:
        """Tell the watchdog that the session is alive. Raises `Abandoned` if it has been given up on already."""
        if self.is_abandoned:
            raise Abandoned
        self.last_progress = wall.monotonic()

    def _start_producer(self) -> None:
        """End whatever earlier sessions left open, and make this session's producer."""
        unsettled_ids = self._shared.unsettled_ids
        while unsettled_ids:
            with closing(self._connection.producer(transactional_id=unsettled_ids[0])) as fence:
                fence.init_transactions()  # ends an open transaction now, and not at its timeout
            self._note_progress()
            del unsettled_ids[0]

        # A new id, or a transaction whose end a crashed broker lost would be committed with our next.
        transactional_id = self._connection.new_transactional_id()
        self._producer = self._connection.producer(
            transactional_id=transactional_id,
            transaction_timeout_ms=max(self._connection.session_ms, _SHORTEST_TRANSACTION_TIMEOUT_MS),
            compression_type="lz4",
        )
        self._producer.init_transactions()
        unsettled_ids.append(transactional_id)
        for topic in self.setup.settings.own_topics:
            self._producer.partitions_for(topic)  # fetches its metadata ahead of the first transaction
        self._note_progress()

    def _cycle(self, stopping: bool) -> None:
        """Go once through the steps that this module's docstring lists."""
        if self.is_ready and not self._assignment_has_changed() and not stopping:
            self._check_for_remade_topics()
            self._retry_damaged()
        ahead = self._ahead
        self._ahead = []
        polled = {} if stopping or ahead else self._poll(self._patience_ms())

        # A rebalance is noted before the generation changes. So if the assignment, read second, is still the one that
        # was loaded, then the metadata, read first, is that of the generation that these records came in.
        group = self._consumer.group_metadata()
        version, places = self._membership.assignment
        is_member = group.generation_id >= 0
        self.is_ready = is_member and version == self._loaded_version
        if not self.is_ready:
            if polled or ahead:
                self._rewind()
            if is_member and places is not None and not stopping:
                self._load(version, places)
                self._show_offsets()
            return

        outgoing = Outgoing(self.setup.settings, self._shared.letter_bytes)
        tally = Tally(self.setup.settings)
        fetched = ahead if ahead else decode_polled(polled, self._partitions)
        if self._gather(fetched, outgoing, tally, stopping):
            self._finish_and_commit(outgoing, tally, group, stopping)
        else:
            self._rewind()

    def _assignment_has_changed(self) -> bool:
        return self._membership.assignment.version != self._loaded_version

    def _patience_ms(self) -> int:
        is_live = wall.monotonic() - self._last_input < _LIVE_SECONDS
        return _LIVE_POLL_MS if is_live else _IDLE_POLL_MS

    def _poll(self, timeout_ms: int) -> dict[Any, list[Any]]:
        """Return the next records by place. If the broker no longer has them, skip the gap and return none."""
        if self.is_ready or self.is_abandoned:  # waiting to join is no progress, so it cannot last for ever
            self._note_progress()
        try:
            polled: dict[Any, list[Any]] = self._consumer.poll(timeout_ms)
        except errors.OffsetOutOfRangeError as error:
            places = list(error.args[0])
            topic_ids = fresh_ids(self._connection, places)
            for place, first in self._consumer.beginning_offsets(places).items():
                self._partitions[place].skip_to(first, topic_ids[place.topic])
                self._consumer.seek(place, first)
            return {}
        if polled:
            self._last_input = wall.monotonic()
        return polled

    def _gather(self, fetched: list[Fetched], outgoing: Outgoing, tally: Tally, stopping: bool) -> bool:
        """Hand records to their partitions, and poll for more until the input runs dry or the transaction is due.

        Returns False if a rebalance began meanwhile, so that what was gathered must be dropped.
        """
        while fetched:
            for place, records, decoded in fetched:
                self._partitions[place].receive(records, outgoing, decoded)
            tally.add(fetched)
            if tally.is_due or stopping:
                break
            polled = self._poll(0)
            if self._assignment_has_changed():
                return False
            fetched = decode_polled(polled, self._partitions)
        return True

    def _rewind(self) -> None:
        """Drop what has been gathered, and have the next cycle load again, which moves the consumer back."""
        self._loaded_version = None
        for partition in self._partitions.values():
            partition.rewind()

    def _finish_and_commit(self, outgoing: Outgoing, tally: Tally, group: Any, stopping: bool) -> None:
        """Run what has been gathered, commit the outcome, and then report it."""
        # This comes first, since reading ahead moves the consumer past what this transaction holds.
        lags = self._take_positions()
        is_large = tally.ticks >= _FEWEST_TICKS_FOR_TWO_CORES
        interpreter.expect_load(is_large)
        with ExitStack() as meanwhile:
            if is_large and any(lags.values()) and not stopping:
                reader = reading_ahead(self._consumer, self._partitions, self.setup.settings, self._ahead)
                meanwhile.enter_context(reader)
            taking_part = self._finish(outgoing, lags, stopping, is_large)
            if taking_part:
                self._note_progress()
                transaction.commit(self._producer, outgoing.records, taking_part, group)
                self.has_committed = True
            self._show_offsets()
            self._shared.metrics.committed(outgoing, self._partitions, tally.latency())

    def _take_positions(self) -> dict[Any, int | None]:
        """Move each partition on to the consumer's position, and return its lag in records, where that is known."""
        lags: dict[Any, int | None] = {}
        for place, partition in self._partitions.items():
            position = self._consumer.position(place, _POSITION_TIMEOUT_MS)
            end = self._consumer.highwater(place)
            if position is None or end is None:
                lags[place] = None
            else:
                lags[place] = max(int(end - position), 0)
            partition.pass_to(position or 0)
        return lags

    def _finish(
        self, outgoing: Outgoing, lags: Mapping[Any, int | None], stopping: bool, is_large: bool
    ) -> dict[Any, Partition]:
        """Finish every partition, and return those that have a part in the transaction.

        The engine lets go of the GIL, so in a large batch one partition's estimates can run beside another's
        bookkeeping. If only one has work, its keys share the cores.
        """
        partitions = self._partitions
        # Each collects its records apart, so that their order does not depend on the threads.
        outgoing_by_place = {place: Outgoing(outgoing.settings, outgoing.letter_bytes) for place in partitions}

        def finish(place: Any, threads: Executor | None = None) -> bool:
            partition = partitions[place]
            return partition.finish(outgoing_by_place[place], lags[place], stopping, self._note_progress, threads)

        busy = [place for place, partition in partitions.items() if partition.has_arrivals]
        with ThreadPoolExecutor(_CORES) as threads:
            if not is_large:
                takes_part = [finish(place) for place in partitions]
            elif len(busy) > 1:
                takes_part = list(threads.map(finish, partitions))
            else:
                takes_part = [finish(place, threads) for place in partitions]
        for collected in outgoing_by_place.values():
            outgoing.absorb(collected)
        return dict(itertools.compress(partitions.items(), takes_part))

    def _show_offsets(self) -> None:
        """Tell the lookout how far each partition has been committed."""
        self._note_progress()  # a session that has been given up on has no say
        offsets = {place: partition.ledger.offset or 0 for place, partition in self._partitions.items()}
        self._shared.lookout.note_offsets(offsets)

    def _load(self, version: int, places: frozenset[Any]) -> None:
        """Replace the partitions with those of a new assignment. Raises if all of the input's state is damaged."""
        began = wall.monotonic()
        kept = self._partitions
        self._partitions = {}
        with interpreter.loading():
            self._take_up(places, kept)
        if self.damaged and not self._partitions and self._are_all_the_input(places):
            first_cause = next(iter(self.damaged.values()))
            raise BrokerError(first_cause)
        for cause in self.damaged.values():
            log.error("a partition waits", extra={"cause": cause})
        self._loaded_version = version
        self.has_loaded = True

        keys = sum(len(partition.ledger.keys) for partition in self._partitions.values())
        names = sorted(partition.name for partition in self._partitions.values())
        log.info("assigned", extra={"partitions": names, "keys": keys, "seconds": round(wall.monotonic() - began, 3)})

    def _take_up(self, places: Collection[Any], kept: Mapping[Any, Partition]) -> None:
        """Recover these places, and resume each from the offset in its state. The damaged ones stay paused."""
        began = wall.monotonic()
        usual_wait = self.waiting_for
        self.waiting_for = (
            "an open transaction on the state topic; if that lasts, see 'Hanging transactions' in the docs"
        )
        state_partitions = self._shared.state_partitions
        ready, self.damaged = recover(
            self._connection, self.setup, self._consumer, places, kept, state_partitions, self._note_progress
        )
        for place, partition in ready.items():
            self._consumer.seek(place, partition.ledger.offset)
            self._consumer.resume(place)
        self._partitions = self._partitions | ready
        self.waiting_for = usual_wait

        pause = _RETRY_SECONDS
        if not ready:
            pause = max(pause, _RETRY_MULTIPLE * (wall.monotonic() - began))
        self._retry_due = wall.monotonic() + pause
        self._note_progress()
        self._shared.metrics.assigned(ready.values())

    def _are_all_the_input(self, places: frozenset[Any]) -> bool:
        """Say whether these are all the places that the group reads, so that no other worker has any."""
        settings = self.setup.settings
        topics = [topic for topic in self._consumer.topics() if settings.is_input(topic)] + settings.book_topics
        return len(places) >= sum(len(self._consumer.partitions_for_topic(topic)) for topic in topics)

    def _check_for_remade_topics(self) -> None:
        """Raise `Unavailable` if an input topic has been made anew. The next session reads it from its start."""
        seen_ids = self._shared.lookout.input_ids
        suspects = [
            place
            for place, partition in self._partitions.items()
            if partition.is_of_another_topic(seen_ids.get(place.topic))
        ]
        # What the lookout saw may be out of date.
        topic_ids = fresh_ids(self._connection, suspects)
        if any(self._partitions[place].is_of_another_topic(topic_ids[place.topic]) for place in suspects):
            raise Unavailable(f"the topic {suspects[0].topic} has been made anew")

    def _retry_damaged(self) -> None:
        """Read the damaged partitions' state again, if that is due, in case it has been rebuilt."""
        if not self.damaged or wall.monotonic() < self._retry_due:
            return
        were_damaged = set(self.damaged)
        self._take_up(were_damaged, kept={})
        for place in were_damaged - self.damaged.keys():
            log.info("a partition is mended", extra={"partition": self._partitions[place].name})
