"""The work on one input partition: records in, messages and state changes out. It never touches the network."""

import logging
import time as wall
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from monitor.books.live import LegFinder
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.screening import Live
from monitor.engine.batch.ticks import Ticks
from monitor.engine.definitions.columns import UNDONE
from monitor.engine.keys import Keys
from monitor.errors import BrokerError, Rejection
from monitor.feeds.arrivals import Arrivals, Rejected
from monitor.feeds.decoding import Decoder
from monitor.feeds.reordering import HeldEntry, HeldRecord, Reorderer
from monitor.kafka.partitions.book_messages import with_closes
from monitor.kafka.partitions.latest import LatestEstimates
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.settings.kafka import KafkaSettings
from monitor.settings.keyed import KeyedSettings
from monitor.settings.values import nanoseconds, seconds
from monitor.storage.entries import HELD, Change, Entries
from monitor.storage.ledger import Ledger

log = logging.getLogger("monitor.kafka")

_SWEEP_SECONDS = 1.0

Decoded: TypeAlias = tuple[Arrivals, list[Rejected]]


@dataclass(frozen=True)
class Setup:
    """What all of a worker's partitions share."""

    settings: KafkaSettings
    monitors: KeyedSettings
    decoder: Decoder
    history: Mapping[str, tuple[Floats, Ints]]
    first_offsets: Mapping[Any, int] = field(default_factory=dict)  # where a partition with no state starts


class Partition:
    def __init__(
        self,
        setup: Setup,
        place: tuple[str, int],
        state_partition: int,
        stored: Entries,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        """Recovers what is stored. `place` is the topic and the partition's number."""
        self.setup, (self.topic, self.number), self.state_partition = setup, place, state_partition
        self.name = f"{self.topic}:{self.number}"
        self.new_keys: list[str] = []
        settings = setup.settings
        limit = f"the partition already has max_keys = {settings.max_keys:,} keys"
        self.ledger = Ledger(stored, Keys(setup.monitors.__getitem__, settings.max_keys, limit))
        self._latest = LatestEstimates(seconds(settings.estimates_interval))
        self.ledger.recover(on_progress, self._latest.note if settings.estimates == "latest" else lambda _: None)
        if not settings.reset_on_new_kind:
            self.ledger.refuse_new_kinds()
        held = dict(stored.take(HELD, HeldEntry)).get("", {})
        self._reorderer = Reorderer(nanoseconds(settings.reorder) if settings.reorder else 0, held)
        self._arrivals, self._ticks_a_record = Arrivals(), 1
        self._next: int | None = None  # where the input will stand once what has arrived is committed
        self._finders = {book.name: LegFinder(book, setup.monitors) for book in setup.monitors.books}
        self._sweep_due, self._gaps = 0.0, list[Rejected]()

    def start_at(self, offset: int) -> None:
        self.ledger.offset = self._next = offset

    def rewind(self) -> None:
        """Drop what has arrived. No monitor has seen it yet."""
        self._arrivals, self._next = Arrivals(), None

    def skip_to(self, offset: int, input_id: str) -> None:
        """The broker no longer has the next record. Raises if that must stop the worker."""
        was = self._next or self.ledger.offset or 0
        detail = f"offsets {was} to {offset - 1} were deleted before they were read"
        if self.is_of_another(input_id):
            detail = f"the topic was made anew after offset {was} was reached; reading from {offset}"
        elif offset <= was:
            detail = f"offset {was} is past the end, so the topic was cut or made anew; reading from {offset}"
        if self.setup.settings.on_gap == "stop":
            raise BrokerError(
                f"offset {was} of {self.name} is gone: {detail.partition(';')[0]}. To go on, set on_gap = 'continue'"
            )
        log.error("input lost", extra={"partition": self.name, "detail": detail})
        self._gaps.append(Rejected(HeldRecord(was, None, b""), Rejection("offsets_lost", detail)))
        self.start_at(offset)
        self.ledger.input_id = input_id or self.ledger.input_id

    def is_of_another(self, input_id: str | None) -> bool:
        """Whether the offset belongs to an earlier topic of the same name."""
        return bool(input_id and self.ledger.input_id) and input_id != self.ledger.input_id

    def pass_to(self, position: int) -> None:
        """A producer's commit markers and aborted records take offsets too, though they never arrive."""
        if position > ((self.ledger.offset or 0) if self._next is None else self._next):
            self._next = position

    def decode(self, records: list[Any]) -> Decoded:
        """It changes nothing, so it may run beside `finish`."""
        arrivals = Arrivals()
        return arrivals, self.setup.decoder.add(records, arrivals)

    def receive(self, records: list[Any], outgoing: Outgoing, decoded: Decoded | None = None) -> None:
        arrivals, rejected = decoded or self.decode(records)
        outgoing.add_dead_letters(self.topic, self.number, rejected)
        self._arrivals.absorb(arrivals)
        self._next = records[-1].offset + 1
        self._ticks_a_record = max(len(arrivals.keys) // len(records), 1)

    @property
    def has_arrivals(self) -> bool:
        return bool(self._arrivals.keys)

    def finish(
        self,
        outgoing: Outgoing,
        lag: int | None,
        stopping: bool,
        on_progress: Callable[[], None] = lambda: None,
        threads: Executor | None = None,
    ) -> bool:
        """Run what has arrived, and do what is due. True if the partition has a part in the transaction.

        `lag` is how many records are still to be read, if that is known.
        """
        ledger, reorderer, before = self.ledger, self._reorderer, len(outgoing.records)
        arrivals, self._arrivals = self._arrivals, Arrivals()
        outgoing.add_dead_letters(self.topic, self.number, self._gaps)
        self._gaps = []
        outgoing.passed_over += arrivals.passed_over
        if reorderer.span or reorderer.held:
            arrivals = reorderer.pass_through(arrivals, caught_up=lag == 0)
        if arrivals.keys:
            self._run(arrivals, outgoing, on_progress, threads)
        if lag == 0:
            self._forget_idle_keys()
        # An estimate that waits must go with its key's snapshot, since a recovery could not make it again.
        snapshotted = (
            name + each.plan.suffix for name in ledger.due_for_snapshot() for each in ledger.keys.get(name, ())
        )
        for rows, row in self._latest.due(snapshotted, (lag or 0) * self._ticks_a_record, stopping):
            outgoing.add_estimate(rows, row, self.name)

        held = self._other_work(outgoing, lag, on_progress)
        if self._next is not None:
            ledger.offset = self._next
        elif not (held or ledger.has_changes or reorderer.changed or len(outgoing.records) > before):
            return False
        held += ledger.entries.put((HELD, ""), reorderer.held or None) if reorderer.changed else []
        topic = self.setup.settings.topic("state")
        outgoing.records += [(topic, value, key, self.state_partition) for key, value in ledger.changes(held)]
        self._next, reorderer.changed = None, False
        return True

    def _other_work(self, outgoing: Outgoing, lag: int | None, on_progress: Callable[[], None]) -> list[Change]:
        """For a partition that holds more than keys. Returns the changes to its state."""
        return []

    def _run(
        self, arrivals: Arrivals, outgoing: Outgoing, on_progress: Callable[[], None], threads: Executor | None
    ) -> None:
        settings, ledger, history = self.setup.settings, self.ledger, self.setup.history
        ticks = Ticks.of(arrivals.keys, arrivals.values, arrivals.times)
        newcomers = ledger.keys.newcomers(ticks.names)
        for name in newcomers:
            if name in history and len(ledger.keys) < settings.max_keys:
                # Long histories, or thousands of them, take longer than the watchdog waits.
                ledger.start_from(name, *history[name], lambda _: on_progress())

        screened = ledger.screen(
            ticks, Live(wall.time_ns(), np.frombuffer(arrivals.stamped, bool), settings.repeats == "drop"), on_progress
        )
        rejected = (
            Rejected(arrivals.records[at], rejection, arrivals.keys[at], arrivals.elements[at])
            for at, rejection in screened.rejections()
        )
        outgoing.add_dead_letters(self.topic, self.number, rejected)
        if sound := screened.sound():
            rows = ledger.take(sound.by_key(), wall.time(), on_progress, threads)
            outgoing.ticks += len(sound)
            outgoing.add_alerts(rows)
            for book, finder in self._finders.items():
                for message in with_closes(book, finder.closes(sound)):
                    outgoing.add_for_book(book, message)
            if settings.estimates == "latest":
                self._latest.note(rows)
            for row in self._rows_to_send(rows):
                outgoing.add_estimate(rows, row, self.name)
        self.new_keys += filter(ledger.keys.__contains__, newcomers)

    def _rows_to_send(self, rows: Rows) -> Iterable[int]:
        """Word that a bad print was undone cannot wait, or a later estimate would take its place."""
        if self.setup.settings.estimates == "latest":
            return map(int, np.flatnonzero(rows.codes[:, 0] == UNDONE))
        return range(len(rows) if self.setup.settings.estimates == "every" else 0)

    def _forget_idle_keys(self) -> None:
        after = self.setup.settings.forget_after
        if after is None or wall.monotonic() < self._sweep_due:
            return
        self._sweep_due, cutoff = wall.monotonic() + _SWEEP_SECONDS, wall.time() - seconds(after)
        for name in [name for name, seen in self.ledger.seen.items() if seen < cutoff]:
            self.ledger.remove(name)
            log.info("forgot an idle key", extra={"key": name})
