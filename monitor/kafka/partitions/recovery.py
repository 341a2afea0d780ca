"""Reading partitions' state back from Kafka."""

import zlib
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from typing import Any

import msgspec
from kafka import TopicPartition

from monitor.errors import BrokerError, NewerFormat, SnapshotError
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.topics import topic_ids
from monitor.kafka.partitions.book_partitions import kind_of_partition
from monitor.kafka.partitions.partition import Partition, Setup
from monitor.storage.entries import Entries
from monitor.storage.ledger import Ledger

_MARK = "tailmon"


def key_prefix(group: str, topic: str, partition: int) -> bytes:
    """How the keys of one input partition's records in the state topic begin."""
    return msgspec.json.encode([group, topic, partition])[:-1] + b","


def offset_note(partition: Partition) -> str:
    """Goes with the committed offset: where the state is, and how far it has come."""
    return f"{_MARK}:{partition.state_partition}:{partition.ledger.sequence}"


def read_note(committed: Any) -> tuple[int, int] | None:
    mark, *numbers = (committed.metadata or "").split(":") if committed else [""]
    return (int(numbers[0]), int(numbers[1])) if mark == _MARK else None


def read_state(
    connection: Connection, places: Mapping[bytes, int], on_progress: Callable[[], None]
) -> dict[bytes, dict[bytes, bytes]]:
    """The latest committed value of every record under each prefix. `places` gives each prefix's partition."""
    partitions = [TopicPartition(connection.settings.topic("state"), number) for number in set(places.values())]
    # The true end lies beyond any open transaction, so reading up to it waits for the last owner's outcome.
    with closing(connection.consumer(isolation_level="read_uncommitted")) as peek:
        ends = peek.end_offsets(partitions)
    found: dict[bytes, dict[bytes, bytes]] = {prefix: {} for prefix in places}
    limits = {"max_partition_fetch_bytes": 2**23, "auto_offset_reset": "earliest", "fetch_max_wait_ms": 20}
    with closing(connection.consumer(**limits)) as reader:
        reader.assign(partitions)
        while ends := {each: end for each, end in ends.items() if (reader.position(each, 1000) or 0) < end}:
            for records in reader.poll(50).values():
                on_progress()
                for record in records:
                    # Neither a group nor a topic has a comma in its name.
                    own = found.get(b",".join((record.key or b"").split(b",", 3)[:3]) + b",")
                    if own is not None and record.value is None:
                        own.pop(record.key, None)
                    elif own is not None:
                        own[record.key] = record.value
    return found


def state_partition_of(each: Any, note: tuple[int, int] | None, state_partitions: int) -> int:
    return note[0] if note else int(zlib.crc32(each.topic.encode()) + each.partition) % state_partitions


def check_against(note: tuple[int, int] | None, ledger: Ledger) -> None:
    if note and ledger.sequence < note[1]:
        raise SnapshotError("it is missing, or older than the group's committed offset")


def recover(
    connection: Connection,
    setup: Setup,
    consumer: Any,
    wanted: Collection[Any],
    kept: Mapping[Any, Partition],
    state_partitions: int,
    on_progress: Callable[[], None],
) -> tuple[dict[Any, Partition], dict[Any, str]]:
    """Also says what is wrong with each one whose state is damaged.

    `kept` holds partitions that this worker had before; one that nobody has touched since is used as it is.
    """
    settings, ready, to_read, damaged = setup.settings, {}, {}, {}
    for each in wanted:
        committed = consumer.committed(each, metadata=True, timeout_ms=3 * connection.session_ms)
        note = read_note(committed)
        on_progress()
        if each in kept and note == (kept[each].state_partition, kept[each].ledger.sequence):
            ready[each] = kept[each]
        else:
            place = state_partition_of(each, note, state_partitions)
            to_read[each] = key_prefix(settings.group, each.topic, each.partition), place, committed, note
    places = {prefix: place for prefix, place, _, _ in to_read.values() if place < state_partitions}
    stored = read_state(connection, places, on_progress) if places else {}

    for each, (prefix, place, committed, note) in to_read.items():
        try:
            entries = Entries(prefix, stored.pop(prefix, {}))
            partition = kind_of_partition(setup, each.topic)(
                setup, (each.topic, each.partition), place, entries, on_progress
            )
            check_against(note, partition.ledger)
        except SnapshotError as error:
            name = f"{each.topic}:{each.partition}"
            cause = f"cannot use the state of {name} in {settings.topic('state')}: {error}"
            if isinstance(error, NewerFormat):
                raise BrokerError(cause) from None
            damaged[each] = f"{cause}. Mend it with: tailmon state rebuild {name}"
            continue
        ready[each] = partition
        if partition.ledger.offset is None:
            first = committed.offset if committed else setup.first_offsets.get(each)
            partition.start_at(consumer.beginning_offsets([each])[each] if first is None else first)

    ids = fresh_ids(connection, ready)
    for each, partition in ready.items():
        if partition.is_of_another(ids[each.topic]):
            partition.skip_to(consumer.beginning_offsets([each])[each], ids[each.topic])
        partition.ledger.input_id = ids[each.topic] or partition.ledger.input_id
    return ready, damaged


def fresh_ids(connection: Connection, partitions: Collection[Any]) -> dict[str, str]:
    """A consumer's own metadata may be seconds old."""
    if not partitions:
        return {}
    with closing(connection.admin_client()) as admin:
        return topic_ids(admin, (each.topic for each in partitions))
