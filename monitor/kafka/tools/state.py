"""The workers' stored state, looked at and mended from outside the group."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from monitor.books.live import LiveBooks
from monitor.engine.keys import MOST_KEYS, Keys
from monitor.errors import BrokerError, InputError, NewerFormat, SnapshotError
from monitor.kafka.client.connection import Connection, group_offsets
from monitor.kafka.client.reading import bounds_of, records_between, write_at_once
from monitor.kafka.client.start import input_partitions
from monitor.kafka.partitions.book_partitions import kind_of_partition
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.partitions.partition import Setup
from monitor.kafka.partitions.recovery import (
    check_against,
    fresh_ids,
    key_prefix,
    read_note,
    read_state,
    state_partition_of,
)
from monitor.settings.keyed import KeyedSettings
from monitor.storage.entries import POSITION, Change, Entries, Position
from monitor.storage.ledger import Ledger


@dataclass
class Stored:
    """One input partition's state."""

    place: Any
    state_partition: int
    committed: Any
    records: dict[bytes, bytes]
    ledger: Ledger | None = None
    damage: str | None = None

    @property
    def name(self) -> str:
        return f"{self.place.topic}:{self.place.partition}"


class State:
    def __init__(self, connection: Connection, monitors: KeyedSettings) -> None:
        self._connection, self._settings, self._monitors = connection, connection.settings, monitors
        topic = self._settings.topic("state")
        with connection.admin() as admin:
            self._count = len(admin.describe_topics([topic])[0]["partitions"])
            if not self._count:
                raise BrokerError(f"there is no topic {topic}, or it may not be read; a worker makes it as it starts")
            self._committed = group_offsets(admin, self._settings.group)
            self._places = sorted({*self._committed, *input_partitions(admin, self._settings)})

    def partitions(self, name: str | None = None) -> Iterator[Stored]:
        """One at a time, since each may be large."""
        places = [each for each in self._places if name in (None, f"{each.topic}:{each.partition}")]
        if name and not places:
            raise InputError(f"the group reads no partition {name!r}; write it as TOPIC:NUMBER")
        for place in places:
            note, prefix = read_note(self._committed.get(place)), self._prefix(place)
            number = state_partition_of(place, note, self._count)
            records = (
                read_state(self._connection, {prefix: number}, lambda: None)[prefix] if number < self._count else {}
            )
            stored = Stored(place, number, self._committed.get(place), records)
            try:
                ledger = Ledger(Entries(prefix, records), Keys(self._monitors.__getitem__, MOST_KEYS, ""))
                ledger.recover()
                check_against(note, ledger)
                LiveBooks(ledger.entries, self._monitors, 0)
                stored.ledger = ledger
            except NewerFormat:
                raise
            except SnapshotError as error:
                stored.damage = str(error)
            yield stored

    def reset(self, key: str) -> list[str]:
        """Returns the partitions that had it."""
        self._refuse_while_running("a running worker would write the key again")
        found = []
        for stored in self.partitions():
            if stored.ledger and key in stored.ledger.keys:
                stored.ledger.remove(key)
                self._write(stored, stored.ledger.changes([]))
                found.append(stored.name)
        return found

    def rebuild(self, name: str, setup: Setup, on_progress: Callable[[float], None]) -> tuple[int, range]:
        """Run the input again up to where the group stood, and send nothing. Returns the keys and the offsets used."""
        (stored,) = self.partitions(name)
        if not stored.damage:
            self._refuse_while_running(f"the state of {name} is sound, and in use")
        if stored.state_partition >= self._count:
            raise BrokerError(
                f"{self._settings.topic('state')} needs {stored.state_partition + 1} partitions or more, as it had"
            )
        place, (end, sequence) = stored.place, self._standing(stored)
        firsts, ends = bounds_of(self._connection, [place])
        offsets = range(min(firsts[place], end), min(end, ends[place]))
        partition = kind_of_partition(setup, place.topic)(
            setup, (place.topic, place.partition), stored.state_partition, Entries(self._prefix(place), {})
        )
        partition.ledger.sequence, partition.ledger.input_id = (
            sequence,
            fresh_ids(self._connection, [place])[place.topic],
        )
        changes: dict[bytes, bytes | None] = {}

        def run(records: list[Any]) -> None:
            outgoing = Outgoing(self._settings)
            if records:
                partition.receive(records, outgoing)
                on_progress((records[-1].offset - offsets.start) / len(offsets))
            partition.finish(outgoing, None, False)
            for topic, value, key, _ in outgoing.records:
                if topic == self._settings.topic("state"):
                    changes[key] = value
                    if value is None:
                        del changes[key]

        for records in records_between(self._connection, {place: offsets.start}, {place: offsets.stop}):
            run(records)
        partition.start_at(end)
        run([])
        self._write(stored, (dict.fromkeys(stored.records) | changes).items())
        return len(partition.ledger.keys), offsets

    def _standing(self, stored: Stored) -> tuple[int, int]:
        """The offset up to which alerts have been sent, and the sequence. The group's offsets may have expired."""
        note, prefix = read_note(stored.committed), self._prefix(stored.place)
        known = [(note[1], stored.committed.offset)] if note else []
        own = {
            key: value for key, value in stored.records.items() if key.startswith(prefix + b'"%b"' % POSITION.encode())
        }
        with suppress(SnapshotError):
            known += [(each.sequence, each.offset) for _, each in Entries(prefix, own).take(POSITION, Position)]
        if not known and stored.committed:
            return stored.committed.offset, 0
        if not known:
            raise BrokerError(
                f"nothing says how far {stored.name} was read; set the group's offset with Kafka's own tools first"
            )
        sequence, offset = max(known)
        return offset, sequence

    def _refuse_while_running(self, cause: str) -> None:
        with self._connection.admin() as admin:
            members = admin.describe_groups([self._settings.group])[self._settings.group]["members"]
        if members:
            raise BrokerError(f"stop the workers of the group {self._settings.group} first: {cause}")

    def _prefix(self, place: Any) -> bytes:
        return key_prefix(self._settings.group, place.topic, place.partition)

    def _write(self, stored: Stored, changes: Iterable[Change]) -> None:
        where = {"topic": self._settings.topic("state"), "partition": stored.state_partition}
        write_at_once(self._connection, ({"key": key, "value": value, **where} for key, value in changes))
