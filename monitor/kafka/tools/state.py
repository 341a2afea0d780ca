"""The workers' stored state, looked at and mended from outside the group."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from monitor.books.live import LiveBooks
from monitor.engine.keys import MOST_KEYS, Keys
from monitor.errors import BrokerError, InputError, NewerFormat, SnapshotError
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.groups import group_offsets
from monitor.kafka.client.reading import bounds_of, records_between
from monitor.kafka.client.start import input_partitions
from monitor.kafka.client.topics import fresh_ids, partition_name
from monitor.kafka.client.writing import write_at_once
from monitor.kafka.partitions.book_partitions import partition_class_for
from monitor.kafka.partitions.notes import Note, check_against, read_note
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.partitions.partition import Partition, Setup
from monitor.kafka.partitions.recovery import key_prefix, read_state, state_partition_of
from monitor.settings.keyed import KeyedSettings
from monitor.storage.entries import POSITION, Change, Entries, Position
from monitor.storage.ledger import Ledger


@dataclass
class Stored:
    """One input partition's state. It has a `ledger` if it is sound, and otherwise `damage` says what is wrong."""

    place: Any
    state_partition: int
    committed: Any  # the group's offset with its metadata, if it has one
    records: dict[bytes, bytes]  # as they are in the state topic
    ledger: Ledger | None = None
    damage: str | None = None

    @property
    def name(self) -> str:
        return partition_name(self.place)


class _Standing(NamedTuple):
    """How far a partition had come. Of two, the later is the greater."""

    sequence: int  # counts its transactions
    offset: int  # alerts have been sent for the input before this


class State:
    """The stored state of all the partitions that a group reads, or has read."""

    def __init__(self, connection: Connection, monitors: KeyedSettings) -> None:
        self._connection = connection
        self._settings = connection.settings
        self._monitors = monitors
        self._topic = self._settings.topic("state")
        with connection.admin() as admin:
            self._state_partitions = len(admin.describe_topics([self._topic])[0]["partitions"])
            if not self._state_partitions:
                raise BrokerError(
                    f"there is no topic {self._topic}, or it may not be read; a worker makes it as it starts"
                )
            self._committed = group_offsets(admin, self._settings.group)
            self._places = sorted({*self._committed, *input_partitions(admin, self._settings)})

    def partitions(self, name: str | None = None) -> Iterator[Stored]:
        """Yield the state of every partition, or of the one named. Each may be large, so they are read in turn."""
        places = self._places
        if name is not None:
            places = [place for place in places if partition_name(place) == name]
        if name and not places:
            raise InputError(f"the group reads no partition {name!r}; write it as TOPIC:NUMBER")
        for place in places:
            yield self._read(place)

    def _read(self, place: Any) -> Stored:
        committed = self._committed.get(place)
        note = read_note(committed)
        prefix = self._prefix(place)
        state_partition = state_partition_of(place, note, self._state_partitions)
        records = {}
        if state_partition < self._state_partitions:
            records = read_state(self._connection, {prefix: state_partition})[prefix]

        stored = Stored(place, state_partition, committed, records)
        try:
            stored.ledger = self._recover_ledger(Entries(prefix, records), note)
        except NewerFormat:
            raise
        except SnapshotError as error:
            stored.damage = str(error)
        return stored

    def _recover_ledger(self, entries: Entries, note: Note | None) -> Ledger:
        """Return the ledger that the entries hold. Raises `SnapshotError` if it or a book is damaged."""
        ledger = Ledger(entries, Keys(self._monitors.__getitem__, MOST_KEYS, ""))
        ledger.recover()
        check_against(note, ledger)
        LiveBooks(ledger.entries, self._monitors, 0)  # only to see that they can be read
        return ledger

    def reset(self, key: str) -> list[str]:
        """Delete a key's state, and return the names of the partitions that had it."""
        self._refuse_while_running("a running worker would write the key again")
        names = []
        for stored in self.partitions():
            if stored.ledger and key in stored.ledger.keys:
                stored.ledger.remove(key)
                self._write(stored, stored.ledger.changes([]))
                names.append(stored.name)
        return names

    def rebuild(self, name: str, setup: Setup, on_progress: Callable[[float], None]) -> tuple[int, range]:
        """Make a partition's state again, by running its input up to where the group stood. No message is sent.

        Returns how many keys it has, and the offsets that were run.
        """
        (stored,) = self.partitions(name)
        if not stored.damage:
            self._refuse_while_running(f"the state of {name} is sound, and in use")
        if stored.state_partition >= self._state_partitions:
            raise BrokerError(f"{self._topic} needs {stored.state_partition + 1} partitions or more, as it had")

        place = stored.place
        standing = self._standing(stored)
        firsts, ends = bounds_of(self._connection, [place])
        offsets = range(min(firsts[place], standing.offset), min(ends[place], standing.offset))
        partition = self._empty_partition(stored, setup, standing.sequence)

        new_records: dict[bytes, bytes] = {}
        for records in records_between(self._connection, {place: offsets.start}, {place: offsets.stop}):
            partition.receive(records, Outgoing(self._settings))  # its dead letters are dropped
            on_progress((records[-1].offset - offsets.start) / len(offsets))
            self._finish_into(new_records, partition)
        partition.start_at(standing.offset)
        self._finish_into(new_records, partition)

        deletions = dict.fromkeys(stored.records, None)
        self._write(stored, (deletions | new_records).items())
        return len(partition.ledger.keys), offsets

    def _empty_partition(self, stored: Stored, setup: Setup, sequence: int) -> Partition:
        """Return a partition with no keys. It counts on from `sequence`, so as not to seem older than its note."""
        place = stored.place
        partition_class = partition_class_for(setup, place.topic)
        partition = partition_class(setup, place, stored.state_partition, Entries(self._prefix(place), {}))
        partition.ledger.sequence = sequence
        partition.ledger.input_id = fresh_ids(self._connection, [place])[place.topic]
        return partition

    def _finish_into(self, state_records: dict[bytes, bytes], partition: Partition) -> None:
        """Run what a partition has received, and apply the changes to `state_records`. Its messages are dropped."""
        outgoing = Outgoing(self._settings)
        partition.finish(outgoing, lag=None, stopping=False)
        for topic, value, key, _ in outgoing.records:
            if topic != self._topic:
                continue
            if value is None:
                state_records.pop(key, None)
            else:
                state_records[key] = value

    def _standing(self, stored: Stored) -> _Standing:
        """Return how far a partition had come, by the group's offset or by its own state, whichever is later.

        Either may be lost: the group's offsets may have expired, and the state may be damaged.
        """
        candidates = []
        note = read_note(stored.committed)
        if note:
            candidates.append(_Standing(note.sequence, stored.committed.offset))
        with suppress(SnapshotError):
            candidates += self._stored_standings(stored)
        if candidates:
            return max(candidates)
        if stored.committed:
            return _Standing(0, stored.committed.offset)
        raise BrokerError(
            f"nothing says how far {stored.name} was read; set the group's offset with Kafka's own tools first"
        )

    def _stored_standings(self, stored: Stored) -> list[_Standing]:
        """Return the standing in the state's entry for its position, if it has one. No other entry is opened."""
        prefix = self._prefix(stored.place)
        position_prefix = prefix + f'"{POSITION}"'.encode()
        records = {key: value for key, value in stored.records.items() if key.startswith(position_prefix)}
        positions = Entries(prefix, records).take(POSITION, Position)
        return [_Standing(position.sequence, position.offset) for _, position in positions]

    def _refuse_while_running(self, cause: str) -> None:
        group = self._settings.group
        with self._connection.admin() as admin:
            members = admin.describe_groups([group])[group]["members"]
        if members:
            raise BrokerError(f"stop the workers of the group {group} first: {cause}")

    def _prefix(self, place: Any) -> bytes:
        return key_prefix(self._settings.group, place.topic, place.partition)

    def _write(self, stored: Stored, changes: Iterable[Change]) -> None:
        """Write changes to a partition's state, in one transaction."""
        destination = {"topic": self._topic, "partition": stored.state_partition}
        write_at_once(self._connection, (destination | {"key": key, "value": value} for key, value in changes))
