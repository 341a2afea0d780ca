"""Reading a stretch of a topic, and writing in one transaction, for the commands that look and mend."""

import itertools
import secrets
import time as wall
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

from kafka import errors

from monitor.errors import BrokerError
from monitor.kafka.client.connection import Connection

_LONGEST_TRANSACTION_MS, _FLUSH_EVERY = 600_000, 2000


def records_between(connection: Connection, starts: Mapping[Any, int], ends: Mapping[Any, int]) -> Iterator[list[Any]]:
    """A few at a time, each lot from one partition. What has expired is passed over."""
    with closing(connection.consumer(auto_offset_reset="earliest", fetch_max_wait_ms=20)) as reader:
        reader.assign(list(starts))
        for each, start in starts.items():
            reader.seek(each, start)
        places, moved = dict(starts), wall.monotonic()
        while left := [each for each in places if places[each] < ends[each]]:
            reader.pause(*(places.keys() - set(left)))
            for each, records in reader.poll(100).items():
                if wanted := [record for record in records if record.offset < ends[each]]:
                    yield wanted
            now = {each: reader.position(each, 1000) or places[each] for each in places}
            places, moved = now, moved if now == places else wall.monotonic()
            if wall.monotonic() - moved > 3 * connection.session_ms / 1000:
                raise BrokerError(f"cannot read {left[0].topic}:{left[0].partition} past offset {places[left[0]]}")


def bounds_of(connection: Connection, partitions: list[Any]) -> tuple[dict[Any, int], dict[Any, int]]:
    """Where what is committed starts and ends."""
    if not partitions:
        return {}, {}
    with closing(connection.consumer()) as peek:
        return peek.beginning_offsets(partitions), peek.end_offsets(partitions)


def write_at_once(connection: Connection, records: Iterable[dict[str, Any]]) -> None:
    """All or none. Each is the arguments of a `send`."""
    name = f"{connection.settings.group}-{secrets.token_hex(8)}"
    producer = connection.producer(
        transactional_id=name, transaction_timeout_ms=_LONGEST_TRANSACTION_MS, compression_type="lz4"
    )
    with closing(producer):
        producer.init_transactions()
        producer.begin_transaction()
        try:
            remaining = iter(records)
            while sent := [producer.send(**each) for each in itertools.islice(remaining, _FLUSH_EVERY)]:
                producer.flush()
                for future in sent:
                    future.get(0)
        except BaseException:
            with suppress(errors.KafkaError):
                producer.abort_transaction()  # or the workers would wait for its timeout
            raise
        producer.commit_transaction()
