"""Reading a stretch of a topic, for the commands that look and mend."""

import time as wall
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from monitor.errors import BrokerError
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.topics import partition_name

_POLL_MS = 100
_POSITION_TIMEOUT_MS = 1000
_PATIENCE_IN_SESSIONS = 3  # how many session timeouts the reader may stand still


def records_between(connection: Connection, starts: Mapping[Any, int], ends: Mapping[Any, int]) -> Iterator[list[Any]]:
    """Yield each place's committed records from its start up to its end, in lists that are each from one place.

    What has expired is passed over. Raises `BrokerError` if the reading stalls.
    """
    patience = _PATIENCE_IN_SESSIONS * connection.session_ms / 1000
    with closing(connection.consumer(auto_offset_reset="earliest", fetch_max_wait_ms=20)) as reader:
        reader.assign(list(starts))
        for place, start in starts.items():
            reader.seek(place, start)
        positions = dict(starts)
        last_moved = wall.monotonic()
        while True:
            unfinished = [place for place in positions if positions[place] < ends[place]]
            if not unfinished:
                return
            finished = positions.keys() - set(unfinished)
            reader.pause(*finished)
            for place, records in reader.poll(_POLL_MS).items():
                wanted = [record for record in records if record.offset < ends[place]]
                if wanted:
                    yield wanted

            before = positions
            positions = {place: reader.position(place, _POSITION_TIMEOUT_MS) or before[place] for place in before}
            if positions != before:
                last_moved = wall.monotonic()
            if wall.monotonic() - last_moved > patience:
                stuck = unfinished[0]
                raise BrokerError(f"cannot read {partition_name(stuck)} past offset {positions[stuck]}")


def bounds_of(connection: Connection, places: list[Any]) -> tuple[dict[Any, int], dict[Any, int]]:
    """Return the offsets at which each place's committed records start, and those at which they end."""
    if not places:
        return {}, {}
    with closing(connection.consumer()) as consumer:
        return consumer.beginning_offsets(places), consumer.end_offsets(places)
