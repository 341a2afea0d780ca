"""The work on one input partition: records in, messages and state changes out. It never touches the network."""

import logging
import time as wall
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.clock import NO_TIME, describe_time
from monitor.compiled.arrays import Floats, Ints
from monitor.feeds.reordering import HeldEntry, HeldRecord, Reorderer, Ticks
from monitor.kafka.messages import Outbox
from monitor.settings.kafka import KafkaSettings
from monitor.settings.keyed import KeyedSettings
from monitor.settings.values import nanoseconds, seconds
from monitor.storage.entries import HELD
from monitor.stream.ledger import Key, Ledger
from monitor.stream.live import LiveSeries, Rejection

log = logging.getLogger("monitor.kafka")

_SWEEP_SECONDS = 1.0


@dataclass(frozen=True)
class Job:
    """What all of a worker's partitions share."""

    settings: KafkaSettings
    monitors: KeyedSettings
    decode: Callable[[Any], tuple[str, float, int, bool]]
    history: Mapping[str, tuple[Floats, Ints]]


class Partition:
    def __init__(self, job: Job, topic: str, number: int, state_partition: int, ledger: Ledger) -> None:
        self.job, self.topic, self.number, self.state_partition, self.ledger = (
            job,
            topic,
            number,
            state_partition,
            ledger,
        )
        self.name = f"{topic}:{number}"
        self.new_keys: list[str] = []
        settings = job.settings
        held = dict(ledger.entries.take(HELD, HeldEntry)).get("", {})
        self._reorderer = Reorderer(nanoseconds(settings.reorder) if settings.reorder else 0, held)
        self._arrived: dict[str, Ticks] = {}
        self._next: int | None = None  # where the input will stand once what has arrived is committed
        self._estimates_due = self._sweep_due = 0.0
        self._interval = seconds(settings.estimates_interval)

    def start_at(self, offset: int) -> None:
        self.ledger.offset = self._next = offset

    def rewind(self) -> None:
        """Drop what has arrived. No monitor has seen it yet."""
        self._arrived, self._next = {}, None

    def skip_to(self, offset: int, outbox: Outbox) -> None:
        """The broker no longer has the next record."""
        was = self._next or self.ledger.offset or 0
        detail = f"offsets {was} to {offset - 1} were deleted before they were read"
        if offset <= was:
            detail = f"offset {was} is past the end, so the topic was cut or made anew; reading from {offset}"
        log.error("input lost", extra={"partition": self.name, "detail": detail})
        outbox.add_dead_letter(self.topic, self.number, HeldRecord(was, None, b""), Rejection("offsets_lost", detail))
        self._next = offset

    def receive(self, records: list[Any], outbox: Outbox) -> None:
        decode, arrived = self.job.decode, self._arrived
        for record in records:
            try:
                key, value, time, is_record_time = decode(record)
            except Rejection as rejection:
                outbox.add_dead_letter(self.topic, self.number, record, rejection)
                continue
            ticks = arrived.get(key)
            if ticks is None:
                ticks = arrived[key] = [], [], []
            if is_record_time and not self._reorderer.span:
                # Producers' clocks differ a little, which is no reason to lose a tick.
                known = self.ledger.keys.get(key)
                time = max(time, ticks[1][-1] if ticks[1] else known.series.last_time if known else time)
            ticks[0].append(value)
            ticks[1].append(time)
            ticks[2].append(record)
        self._next = records[-1].offset + 1

    def finish(
        self, outbox: Outbox, caught_up: bool, stopping: bool, on_progress: Callable[[], None] = lambda: None
    ) -> bool:
        """Run what has arrived, and do what is due. True if the partition has a part in the transaction."""
        ledger, reorderer, before = self.ledger, self._reorderer, len(outbox.records)
        arrived, self._arrived = self._arrived, {}
        ready: Iterable[tuple[str, Ticks]] = arrived.items()
        if reorderer.span or reorderer.held:
            ready = reorderer.pass_through(arrived, caught_up)
        for name, ticks in ready:
            self._run(name, ticks, outbox)
            on_progress()  # thousands of keys that start from history take longer than the watchdog waits
        if caught_up:
            self._forget_idle_keys()

        # An estimate that waits must go with its key's snapshot, since a recovery could not make it again.
        names = ledger.due_for_snapshot() & ledger.unsent.keys()
        if stopping or wall.monotonic() >= self._estimates_due:
            names, self._estimates_due = set(ledger.unsent), wall.monotonic() + self._interval
        for name in names:
            for rows in ledger.unsent.pop(name):
                if self.job.settings.estimates == "latest":
                    outbox.add_estimate(rows, -1, self.name)

        if self._next is not None:
            ledger.offset = self._next
        elif not (ledger.has_changes or reorderer.changed or len(outbox.records) > before):
            return False
        held = ledger.entries.put((HELD, ""), reorderer.held or None) if reorderer.changed else []
        topic = self.job.settings.topic("state")
        outbox.records += [(topic, value, key, self.state_partition) for key, value in ledger.changes(held)]
        self._next, reorderer.changed = None, False
        return True

    def _run(self, name: str, ticks: Ticks, outbox: Outbox) -> None:
        settings, ledger, (values, times, records) = self.job.settings, self.ledger, ticks
        key = ledger.keys.get(name)
        if key is None and len(ledger.keys) >= settings.max_keys:
            rejection = Rejection("too_many_keys", f"the partition already has max_keys = {settings.max_keys:,} keys")
            for record in records:
                outbox.add_dead_letter(self.topic, self.number, record, rejection)
            return
        if key is None:
            key = self._new_key(name)
        elif key.series.adopt(self.job.monitors[name]):
            log.info("settings changed", extra={"key": name, "losses_kept": key.series.engines[0].size})
            ledger.rewrite(name)

        rejected = key.series.screen(values, times, settings.repeats == "drop")
        if key.history_end != NO_TIME and key.history_end in times:
            repeat = Rejection("repeated", f"the history file already covers {describe_time(key.history_end)}")
            rejected |= {position: repeat for position, time in enumerate(times) if time == key.history_end}
        if rejected:
            for position in sorted(rejected):
                outbox.add_dead_letter(self.topic, self.number, records[position], rejected[position])
            kept = [position for position in range(len(values)) if position not in rejected]
            values, times = [values[i] for i in kept], [times[i] for i in kept]
            if not kept:
                return
        if name not in ledger.keys:
            ledger.add(name, key)
            self.new_keys.append(name)

        found = ledger.take(name, np.array(values), np.array(times), wall.time())
        outbox.ticks += len(values)
        for rows in found:
            outbox.add_alerts(rows)
            for index in range(len(values)) if settings.estimates == "every" else ():
                outbox.add_estimate(rows, index, self.name)
        if settings.estimates == "latest":
            ledger.unsent[name] = [rows.last() for rows in found]

    def _new_key(self, name: str) -> Key:
        key = Key(LiveSeries.new(name, self.job.monitors[name]), wall.time())
        if name in self.job.history:
            key.series.take(*self.job.history[name])
            key.history_end = key.series.last_time
            log.info("started from history", extra={"key": name, "losses": key.series.engines[0].size})
        return key

    def _forget_idle_keys(self) -> None:
        after = self.job.settings.forget_after
        if after is None or wall.monotonic() < self._sweep_due:
            return
        self._sweep_due, cutoff = wall.monotonic() + _SWEEP_SECONDS, wall.time() - seconds(after)
        for name in [name for name, key in self.ledger.keys.items() if key.seen < cutoff]:
            self.ledger.remove(name)
            log.info("forgot an idle key", extra={"key": name})
