"""Records on their way into a transaction, and reading those of the next while this one is worked on."""

import threading
import time as wall
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from kafka import errors

from monitor.kafka.client import private_parts
from monitor.kafka.partitions.partition import Decoded, Partition
from monitor.settings.kafka import KafkaSettings

# A transaction closes as soon as the input runs dry, or at one of these limits.
_LONGEST_GATHER_SECONDS = 0.5
_MOST_TICKS = 300_000
_MOST_TICKS_WITH_EVERY_ESTIMATE = 5000
_MOST_BYTES = 2**26

_POLL_MS = 10


class Fetched(NamedTuple):
    """The records that one poll gave for one place, and what they decode to."""

    place: Any
    records: list[Any]
    decoded: Decoded


def decode_polled(polled: Mapping[Any, list[Any]], partitions: Mapping[Any, Partition]) -> list[Fetched]:
    return [Fetched(place, records, partitions[place].decode(records)) for place, records in polled.items()]


class Tally:
    """How much a transaction has gathered, and whether that is enough."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.ticks = 0  # or records, where those are more
        self._bytes = 0
        self._oldest_timestamp = wall.time()
        self._most_ticks = _MOST_TICKS_WITH_EVERY_ESTIMATE if settings.estimates == "every" else _MOST_TICKS
        self._deadline = wall.monotonic() + _LONGEST_GATHER_SECONDS

    def add(self, fetched: list[Fetched]) -> None:
        for _, records, decoded in fetched:
            self.ticks += max(len(decoded.arrivals.keys), len(records))
            # The first and the last record stand for them all, which saves a step for each.
            first = records[0]
            last = records[-1]
            self._oldest_timestamp = min(self._oldest_timestamp, first.timestamp / 1000)
            self._bytes += len(records) * max(first.serialized_value_size, last.serialized_value_size)

    @property
    def is_full(self) -> bool:
        return self.ticks >= self._most_ticks or self._bytes >= _MOST_BYTES

    @property
    def is_due(self) -> bool:
        return self.is_full or wall.monotonic() > self._deadline

    def latency(self) -> float | None:
        """Return the age of the oldest record in seconds, or None if there are no records."""
        if not self.ticks:
            return None
        return wall.time() - self._oldest_timestamp


@contextmanager
def reading_ahead(
    consumer: Any, partitions: Mapping[Any, Partition], settings: KafkaSettings, ahead: list[Fetched]
) -> Iterator[None]:
    """Poll and decode on another thread while the block runs, and add the outcome to `ahead`.

    The block must leave the consumer alone. No partition receives these records here.
    """
    done = threading.Event()
    tally = Tally(settings)

    def read() -> None:
        # The next ordinary poll meets the same gap, and deals with it.
        with suppress(errors.OffsetOutOfRangeError):
            while not done.is_set() and not tally.is_full:
                if private_parts.would_rejoin(consumer):
                    return  # or the commit in hand would be refused
                fetched = decode_polled(consumer.poll(_POLL_MS), partitions)
                ahead.extend(fetched)
                tally.add(fetched)

    with ThreadPoolExecutor(1, "reader") as thread:
        reading = thread.submit(read)
        try:
            yield
        finally:
            done.set()
    reading.result()  # raises whatever the thread raised
