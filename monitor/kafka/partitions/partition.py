"""The work on one input partition: records in, messages and state changes out. It never touches the network.

A transaction takes a partition through two stages.

1. `receive` gathers decoded ticks, any number of times. No monitor sees them yet, so `rewind` can still drop them.
2. `finish` runs them, and adds the messages and the state's changes to what the transaction sends. From then on the
   monitors are ahead of what is stored, so if the transaction fails, this object must be thrown away.
"""

import logging
import time as wall
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from monitor.books.live import Bypass, LegFinder
from monitor.compiled.arrays import Floats, Ints
from monitor.decoding.arrivals import Arrivals, Rejected
from monitor.decoding.decoder import Decoder
from monitor.decoding.reordering import HeldEntry, HeldRecord, Reorderer
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.screening import Live
from monitor.engine.batch.ticks import Ticks
from monitor.engine.keys import Keys
from monitor.errors import BrokerError, Rejection
from monitor.kafka.partitions.book_messages import with_closes
from monitor.kafka.partitions.latest import LatestEstimates, rows_with_news
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.settings.kafka import KafkaSettings
from monitor.settings.keyed import KeyedSettings
from monitor.settings.values import nanoseconds, seconds
from monitor.storage.entries import HELD, Change, Entries
from monitor.storage.ledger import Ledger

log = logging.getLogger("monitor.kafka")

_SWEEP_SECONDS = 1.0  # between searches for idle keys
_HELD_LABEL = ""  # all of a partition's held ticks are in one entry


class Decoded(NamedTuple):
    """What some records gave."""

    arrivals: Arrivals
    rejected: list[Rejected]


@dataclass(frozen=True)
class Setup:
    """What all of a worker's partitions share."""

    settings: KafkaSettings
    monitors: KeyedSettings
    decoder: Decoder
    history: Mapping[str, tuple[Floats, Ints]]  # by key, the values and times that fill its window when it is new
    first_offsets: Mapping[Any, int] = field(default_factory=dict)  # where a partition with no state starts


class Partition:
    """The monitors of one input partition's keys, and the ticks that are on their way to them.

    Long work calls `on_progress` now and then, so that the watchdog does not take it for a hang.
    """

    def __init__(
        self,
        setup: Setup,
        place: tuple[str, int],
        state_partition: int,
        stored: Entries,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        """Recover what is `stored`. `state_partition` is the partition of the state topic that holds it."""
        settings = setup.settings
        self.setup = setup
        self.topic, self.number = place
        self.name = f"{self.topic}:{self.number}"
        self.state_partition = state_partition
        self.new_keys: list[str] = []  # the metrics take these, and look for each on the other partitions

        why_full = f"the partition already has max_keys = {settings.max_keys:,} keys"
        self.ledger = Ledger(stored, Keys(setup.monitors.__getitem__, settings.max_keys, why_full))
        self._latest = LatestEstimates(seconds(settings.estimates_interval))
        if settings.estimates == "latest":
            # Running the journal again brings back the estimates that were waiting.
            self.ledger.recover(on_progress, self._latest.note)
        else:
            self.ledger.recover(on_progress)
        if not settings.reset_on_new_kind:
            self.ledger.refuse_new_kinds()

        held_entries = dict(stored.take(HELD, HeldEntry))
        span = nanoseconds(settings.reorder) if settings.reorder else 0
        self._reorderer = Reorderer(span, held_entries.get(_HELD_LABEL, {}))
        self._leg_finders = {book.name: LegFinder(book, setup.monitors) for book in setup.monitors.books}
        self._bypass = Bypass(setup.monitors)
        self._sweep_due = 0.0
        self._ticks_a_record = 1  # as last seen; it turns a lag in records into one in ticks

        # What has been gathered for the next `finish`.
        self._arrivals = Arrivals()
        self._gaps: list[Rejected] = []
        self._next_offset: int | None = None  # where the input will stand after it; None if it has not moved

    @property
    def has_arrivals(self) -> bool:
        return bool(self._arrivals.keys)

    @property
    def _position(self) -> int:
        """The offset after all that has been received, whether or not it has been committed."""
        if self._next_offset is not None:
            return self._next_offset
        return self.ledger.offset or 0

    def start_at(self, offset: int) -> None:
        """Put the input at this offset, and have the next transaction store that."""
        self.ledger.offset = offset
        self._next_offset = offset

    def rewind(self) -> None:
        """Drop what has arrived. No monitor has seen it yet."""
        self._arrivals = Arrivals()
        self._next_offset = None

    def skip_to(self, offset: int, input_id: str) -> None:
        """Go on from `offset`, because the broker no longer has the next record. A dead letter will tell of the gap.

        `input_id` is the topic's present id. With `on_gap = "stop"`, this raises `BrokerError` instead.
        """
        lost = self._position
        if self.is_of_another_topic(input_id):
            cause = f"the topic was made anew after offset {lost} was reached"
            detail = f"{cause}; reading from {offset}"
        elif offset <= lost:
            cause = f"offset {lost} is past the end, so the topic was cut or made anew"
            detail = f"{cause}; reading from {offset}"
        else:
            cause = f"offsets {lost} to {offset - 1} were deleted before they were read"
            detail = cause
        if self.setup.settings.on_gap == "stop":
            raise BrokerError(f"offset {lost} of {self.name} is gone: {cause}. To go on, set on_gap = 'continue'")

        log.error("input lost", extra={"partition": self.name, "detail": detail})
        stand_in = HeldRecord(lost, key=None, value=b"")
        self._gaps.append(Rejected(stand_in, Rejection("offsets_lost", detail)))
        self.start_at(offset)
        if input_id:
            self.ledger.input_id = input_id

    def is_of_another_topic(self, input_id: str | None) -> bool:
        """Say whether the stored offset is known to belong to an earlier topic of the same name."""
        if not input_id or not self.ledger.input_id:
            return False
        return input_id != self.ledger.input_id

    def pass_to(self, position: int) -> None:
        """Move on to the consumer's position, if that is further.

        A producer's commit markers and aborted records take offsets too, though they never arrive.
        """
        if position > self._position:
            self._next_offset = position

    def decode(self, records: list[Any]) -> Decoded:
        """Turn records into ticks. It changes nothing in the partition, so it may run beside `finish`."""
        arrivals = Arrivals()
        rejected = self.setup.decoder.add(records, arrivals)
        return Decoded(arrivals, rejected)

    def receive(self, records: list[Any], outgoing: Outgoing, decoded: Decoded | None = None) -> None:
        """Gather the records' ticks for `finish`, and add dead letters for those that give none.

        `decoded` is what `decode` made of these records, if it has been called already.
        """
        if decoded is None:
            decoded = self.decode(records)
        outgoing.add_dead_letters(self.topic, self.number, decoded.rejected)
        self._arrivals.absorb(decoded.arrivals)
        self._next_offset = records[-1].offset + 1
        self._ticks_a_record = max(len(decoded.arrivals.keys) // len(records), 1)

    def finish(
        self,
        outgoing: Outgoing,
        lag: int | None,
        stopping: bool,
        on_progress: Callable[[], None] = lambda: None,
        threads: Executor | None = None,
    ) -> bool:
        """Run what has arrived, and do what is due. Returns whether the partition has a part in the transaction.

        `lag` is how many records are still to be read, if that is known.

        The order matters. The ticks and the idle keys come first, since they decide which keys are snapshotted. Those
        keys' waiting estimates go next. The state comes last, so that it holds the effect of every message that is
        sent with it, and of no other.
        """
        records_before = len(outgoing.records)
        caught_up = lag == 0

        arrivals = self._take_gathered(outgoing, caught_up)
        if arrivals.keys:
            self._run(arrivals, outgoing, on_progress, threads)
        if caught_up:
            self._forget_idle_keys()
        self._add_due_estimates(outgoing, len(arrivals.keys), lag, stopping)
        other_changes = self._other_work(outgoing, lag, on_progress)

        has_moved = self._next_offset is not None
        has_changes = bool(other_changes) or self.ledger.has_changes or self._reorderer.changed
        has_messages = len(outgoing.records) > records_before
        if not (has_moved or has_changes or has_messages):
            return False
        self._add_state(outgoing, other_changes)
        return True

    def _take_gathered(self, outgoing: Outgoing, caught_up: bool) -> Arrivals:
        """Empty what has been gathered: tell of the gaps, and return the ticks that are to run now."""
        outgoing.add_dead_letters(self.topic, self.number, self._gaps)
        self._gaps = []
        arrivals = self._arrivals
        self._arrivals = Arrivals()
        outgoing.passed_over += arrivals.passed_over
        if self._reorderer.span or self._reorderer.held:
            return self._reorderer.pass_through(arrivals, caught_up)
        return arrivals

    def _run(
        self, arrivals: Arrivals, outgoing: Outgoing, on_progress: Callable[[], None], threads: Executor | None
    ) -> None:
        """Screen the ticks, run the sound ones, and add the messages that come of that."""
        ledger = self.ledger
        ticks = Ticks.of(arrivals.keys, arrivals.values, arrivals.times)
        newcomers = ledger.keys.newcomers(ticks.names)
        self._start_from_history(newcomers, on_progress)

        stamped = np.frombuffer(arrivals.stamped, bool)
        drop_repeats = self.setup.settings.repeats == "drop"
        screened = ledger.screen(
            self._bypass.for_monitors(ticks), Live(wall.time_ns(), stamped, drop_repeats), on_progress
        )
        rejected = (
            Rejected(arrivals.records[position], rejection, arrivals.keys[position], arrivals.elements[position])
            for position, rejection in screened.rejections()
        )
        outgoing.add_dead_letters(self.topic, self.number, rejected)

        sound = screened.sound(ticks.values)
        if sound:
            rows = ledger.take(self._bypass.for_monitors(sound).by_key(), wall.time(), on_progress, threads)
            outgoing.ticks += len(sound)
            outgoing.add_alerts(rows)
            self._add_closes(sound, outgoing)
            self._add_or_keep_estimates(rows, outgoing)
        # A newcomer whose ticks were all rejected may not have been added.
        self.new_keys += [name for name in newcomers if name in ledger.keys]

    def _start_from_history(self, newcomers: Iterable[str], on_progress: Callable[[], None]) -> None:
        """Fill the windows of the new keys that have a history, while there is room for more keys."""
        history = self.setup.history
        for name in newcomers:
            if name in history and len(self.ledger.keys) < self.setup.settings.max_keys:
                values, times = history[name]
                # Long histories, or thousands of them, take longer than the watchdog waits.
                self.ledger.start_from(name, values, times, lambda _: on_progress())

    def _add_closes(self, ticks: Ticks, outgoing: Outgoing) -> None:
        """Pass the closes of each book's legs on to the topic of books."""
        for book, finder in self._leg_finders.items():
            for message in with_closes(book, finder.closes(ticks)):
                outgoing.add_for_book(book, message)

    def _add_or_keep_estimates(self, rows: Rows, outgoing: Outgoing) -> None:
        """Add the estimates that go at once, and keep those that wait, as the setting `estimates` says."""
        choice = self.setup.settings.estimates
        if choice == "every":
            for row in range(len(rows)):
                outgoing.add_estimate(rows, row, self.name)
        elif choice == "latest":
            self._latest.note(rows)
            for row in rows_with_news(rows):
                outgoing.add_estimate(rows, row, self.name)

    def _forget_idle_keys(self) -> None:
        forget_after = self.setup.settings.forget_after
        if forget_after is None or wall.monotonic() < self._sweep_due:
            return
        self._sweep_due = wall.monotonic() + _SWEEP_SECONDS
        cutoff = wall.time() - seconds(forget_after)
        idle = [name for name, seen in self.ledger.seen.items() if seen < cutoff]
        for name in idle:
            self.ledger.remove(name)
            log.info("forgot an idle key", extra={"key": name})

    def _add_due_estimates(self, outgoing: Outgoing, new_ticks: int, lag: int | None, stopping: bool) -> None:
        """Add the waiting estimates whose time has come."""
        # An estimate that waits must go with its key's snapshot, since a recovery could not make it again.
        urgent = []
        for name in self.ledger.due_for_snapshot():
            for stream in self.ledger.keys.get(name, ()):
                urgent.append(name + stream.plan.suffix)
        lag_in_ticks = (lag or 0) * self._ticks_a_record
        for rows, row in self._latest.due(urgent, new_ticks, lag_in_ticks, stopping):
            outgoing.add_estimate(rows, row, self.name)

    def _other_work(self, outgoing: Outgoing, lag: int | None, on_progress: Callable[[], None]) -> list[Change]:
        """Do the work of a subclass that holds more than keys, and return the changes to its state."""
        return []

    def _add_state(self, outgoing: Outgoing, other_changes: list[Change]) -> None:
        """Add the state's changes, with the offset that they bring it up to.

        The ledger closes last, since it stores the offset and a count of all the other entries.
        """
        if self._next_offset is not None:
            self.ledger.offset = self._next_offset
        changes = list(other_changes)
        if self._reorderer.changed:
            held = self._reorderer.held or None  # None deletes the entry
            changes += self.ledger.entries.put((HELD, _HELD_LABEL), held)
        outgoing.add_state(self.ledger.changes(changes), self.state_partition)
        self._next_offset = None
        self._reorderer.changed = False
