"""Reading partitions' state back from Kafka."""

import zlib
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import msgspec
from kafka import TopicPartition

from monitor.errors import BrokerError, NewerFormat, SnapshotError
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.topics import fresh_ids, partition_name
from monitor.kafka.partitions.book_partitions import partition_class_for
from monitor.kafka.partitions.notes import Note, check_against, note_of, read_note
from monitor.kafka.partitions.partition import Partition, Setup
from monitor.storage.entries import Entries

_MOST_FETCH_BYTES = 2**23
_POLL_MS = 50
_POSITION_TIMEOUT_MS = 1000
_PATIENCE_IN_SESSIONS = 3  # how many session timeouts to wait for a committed offset


def key_prefix(group: str, topic: str, partition: int) -> bytes:
    """Return how the keys of one input partition's records in the state topic begin.

    Such a key is a JSON list, so this is the start of one: `["tailmon","ticks",0,`.
    """
    return msgspec.json.encode([group, topic, partition]).removesuffix(b"]") + b","


def state_partition_of(place: Any, note: Note | None, state_partitions: int) -> int:
    """Return the partition of the state topic that holds an input partition's state, or is to hold it."""
    if note:
        return note.state_partition
    topic_hash = zlib.crc32(place.topic.encode())
    return int(topic_hash + place.partition) % state_partitions


def read_state(
    connection: Connection, partitions_by_prefix: Mapping[bytes, int], on_progress: Callable[[], None] = lambda: None
) -> dict[bytes, dict[bytes, bytes]]:
    """Return, for each prefix, the latest committed value of every record in the state topic whose key begins so."""
    topic = connection.settings.topic("state")
    places = [TopicPartition(topic, number) for number in set(partitions_by_prefix.values())]
    # The true end lies beyond any open transaction, so reading up to it waits for the last owner's outcome.
    with closing(connection.consumer(isolation_level="read_uncommitted")) as peek:
        ends = peek.end_offsets(places)

    states: dict[bytes, dict[bytes, bytes]] = {prefix: {} for prefix in partitions_by_prefix}
    reader = connection.consumer(
        max_partition_fetch_bytes=_MOST_FETCH_BYTES, auto_offset_reset="earliest", fetch_max_wait_ms=20
    )
    with closing(reader):
        reader.assign(places)
        ends = _not_yet_reached(reader, ends)
        while ends:
            for records in reader.poll(_POLL_MS).values():
                on_progress()
                _apply_records(records, states)
            ends = _not_yet_reached(reader, ends)
    return states


def _not_yet_reached(reader: Any, ends: Mapping[Any, int]) -> dict[Any, int]:
    """Return the ends that a consumer still has ahead of it."""
    ahead = {}
    for place, end in ends.items():
        position = reader.position(place, _POSITION_TIMEOUT_MS) or 0
        if position < end:
            ahead[place] = end
    return ahead


def _apply_records(records: list[Any], states: dict[bytes, dict[bytes, bytes]]) -> None:
    """Put each record into the state that has its prefix, if there is one. A record with no value deletes."""
    for record in records:
        # The prefix ends at the third comma, since neither a group nor a topic has a comma in its name.
        parts = (record.key or b"").split(b",", 3)
        prefix = b",".join(parts[:3]) + b","
        state = states.get(prefix)
        if state is None:
            continue
        if record.value is None:
            state.pop(record.key, None)
        else:
            state[record.key] = record.value


class Recovered(NamedTuple):
    """The outcome of a recovery, by place."""

    ready: dict[Any, Partition]
    damaged: dict[Any, str]  # what is wrong, and how to mend it


class _ToRead(NamedTuple):
    """An input partition whose state must be read, and what the group knows of it."""

    place: Any
    prefix: bytes
    state_partition: int
    committed: Any  # the group's offset with its metadata, if it has one
    note: Note | None


def recover(
    connection: Connection,
    setup: Setup,
    consumer: Any,
    wanted: Collection[Any],
    kept: Mapping[Any, Partition],
    state_partitions: int,
    on_progress: Callable[[], None],
) -> Recovered:
    """Return a `Partition` for each wanted place, or else what is wrong with its state.

    `kept` holds partitions that this worker had before. One that nobody has touched since is used as it is.
    """
    ready = {}
    to_read = []
    for place in wanted:
        committed = consumer.committed(place, metadata=True, timeout_ms=_PATIENCE_IN_SESSIONS * connection.session_ms)
        note = read_note(committed)
        on_progress()
        if place in kept and note == note_of(kept[place]):
            ready[place] = kept[place]
        else:
            prefix = key_prefix(setup.settings.group, place.topic, place.partition)
            state_partition = state_partition_of(place, note, state_partitions)
            to_read.append(_ToRead(place, prefix, state_partition, committed, note))

    # A note may name a partition that the state topic no longer has. That state then shows as missing.
    readable = {item.prefix: item.state_partition for item in to_read if item.state_partition < state_partitions}
    states = read_state(connection, readable, on_progress) if readable else {}

    damaged = {}
    for item in to_read:
        try:
            partition = _open_partition(setup, item, states.pop(item.prefix, {}), on_progress)
        except NewerFormat as error:
            raise BrokerError(_why_unusable(setup, item.place, error)) from None
        except SnapshotError as error:
            cause = _why_unusable(setup, item.place, error)
            damaged[item.place] = f"{cause}. Mend it with: tailmon state rebuild {partition_name(item.place)}"
            continue
        if partition.ledger.offset is None:
            partition.start_at(_first_offset(setup, consumer, item))
        ready[item.place] = partition

    _check_topic_ids(connection, consumer, ready)
    return Recovered(ready, damaged)


def _open_partition(
    setup: Setup, item: _ToRead, records: dict[bytes, bytes], on_progress: Callable[[], None]
) -> Partition:
    """Make a partition from its records in the state topic, or raise `SnapshotError`."""
    partition_class = partition_class_for(setup, item.place.topic)
    partition = partition_class(setup, item.place, item.state_partition, Entries(item.prefix, records), on_progress)
    check_against(item.note, partition.ledger)
    return partition


def _why_unusable(setup: Setup, place: Any, error: SnapshotError) -> str:
    return f"cannot use the state of {partition_name(place)} in {setup.settings.topic('state')}: {error}"


def _first_offset(setup: Setup, consumer: Any, item: _ToRead) -> int:
    """Return where a partition with no state starts: where the group stands, or as the setting `start` says."""
    if item.committed:
        return int(item.committed.offset)
    if item.place in setup.first_offsets:
        return setup.first_offsets[item.place]
    return int(consumer.beginning_offsets([item.place])[item.place])


def _check_topic_ids(connection: Connection, consumer: Any, partitions: Mapping[Any, Partition]) -> None:
    """Note in each partition its topic's id. If the topic has been made anew, go back to its start."""
    topic_ids = fresh_ids(connection, partitions)
    for place, partition in partitions.items():
        topic_id = topic_ids[place.topic]
        if partition.is_of_another_topic(topic_id):
            first = consumer.beginning_offsets([place])[place]
            partition.skip_to(first, topic_id)
        if topic_id:
            partition.ledger.input_id = topic_id
