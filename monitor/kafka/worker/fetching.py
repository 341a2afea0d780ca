"""Records on their way into a transaction, and reading those of the next while this one is worked on."""

import threading
import time as wall
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from kafka import errors

from monitor.kafka.partitions.partition import Decoded, Partition
from monitor.settings.kafka import KafkaSettings

# A transaction closes as soon as the input runs dry, or at one of these limits.
_LONGEST_GATHER, _MOST_TICKS, _MOST_TICKS_WITH_ESTIMATES, _MOST_BYTES = 0.5, 300_000, 5000, 2**26
_POLL_MS = 10


class Fetched(NamedTuple):
    place: Any
    records: list[Any]
    decoded: Decoded


def decoded(polled: Mapping[Any, list[Any]], partitions: Mapping[Any, Partition]) -> list[Fetched]:
    return [Fetched(place, records, partitions[place].decode(records)) for place, records in polled.items()]


class Load:
    """How much a transaction has gathered."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.count, self.oldest = 0, wall.time()
        self._most = _MOST_TICKS_WITH_ESTIMATES if settings.estimates == "every" else _MOST_TICKS
        self._bytes, self._deadline = 0, wall.monotonic() + _LONGEST_GATHER

    def add(self, fetched: list[Fetched]) -> None:
        for _, records, (arrivals, _) in fetched:
            self.count += max(len(arrivals.keys), len(records))
            self.oldest = min(self.oldest, records[0].timestamp / 1000)
            self._bytes += len(records) * max(records[0].serialized_value_size, records[-1].serialized_value_size)

    @property
    def is_full(self) -> bool:
        return self.count >= self._most or self._bytes >= _MOST_BYTES

    @property
    def is_due(self) -> bool:
        return self.is_full or wall.monotonic() > self._deadline


@contextmanager
def reading_ahead(
    consumer: Any, partitions: Mapping[Any, Partition], settings: KafkaSettings, found: list[Fetched]
) -> Iterator[None]:
    """Adds to `found` until the block ends, which must leave the consumer alone. No partition hears of it."""
    done, load = threading.Event(), Load(settings)

    def read() -> None:
        # The next ordinary poll meets the same gap, and deals with it.
        with suppress(errors.OffsetOutOfRangeError):
            # A poll would join a rebalance, and the commit in hand would then be refused.
            while not (done.is_set() or load.is_full or consumer._coordinator.need_rejoin()):
                fetched = decoded(consumer.poll(_POLL_MS), partitions)
                found.extend(fetched)
                load.add(fetched)

    with ThreadPoolExecutor(1, "reader") as thread:
        reading = thread.submit(read)
        try:
            yield
        finally:
            done.set()
    reading.result()
