"""Holding ticks back for a bounded time, to put each key's in the order of their own times."""

import time as wall
from typing import NamedTuple

import msgspec

from monitor.clock import NO_TIME, iso_text
from monitor.feeds.arrivals import Arrivals

MOST_HELD = 100_000

# By key, each tick's time, offset and value, and its record's key and value.
HeldEntry = dict[str, list[tuple[int, int, float, bytes | None, bytes]]]


class HeldRecord(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes


def _alone(key: str, value: float, time: int) -> bytes:
    """What a dead letter would show, in place of a long message kept for each of its ticks."""
    return msgspec.json.encode({"key": key, "time": None if time == NO_TIME else iso_text(time), "value": value})


class Reorderer:
    """A tick goes on when its key's latest is `span` ahead of it, or the key has been quiet that long."""

    def __init__(self, span: int, held: HeldEntry) -> None:
        self.span, self.held, self.changed = span, held, False
        self._quiet_since = dict.fromkeys(held, wall.monotonic_ns())

    def pass_through(self, arrivals: Arrivals, caught_up: bool) -> Arrivals:
        """Returns the ticks that may go on."""
        now, arrived, ready = wall.monotonic_ns(), set(arrivals.keys), Arrivals()
        for key, value, time, record, element in zip(
            arrivals.keys, arrivals.values, arrivals.times, arrivals.records, arrivals.elements, strict=True
        ):
            data = record.value if element is None else _alone(key, value, time)
            self.held.setdefault(key, []).append((time, record.offset, value, record.key, data))
        for key in arrived:
            self.held[key].sort(key=lambda tick: tick[:2])
            self._quiet_since[key], self.changed = now, True
        fair_share = MOST_HELD // max(len(self.held), 1)
        for key, waiting in list(self.held.items()):
            # Behind on the input, a key may only seem quiet.
            quiet = caught_up and now - self._quiet_since[key] >= self.span
            if key not in arrived and not quiet and self.span:
                continue
            ripe = sum(quiet or tick[0] == NO_TIME or waiting[-1][0] - tick[0] >= self.span for tick in waiting)
            ripe = max(ripe, len(waiting) - fair_share)
            if ripe:
                going, self.held[key], self.changed = waiting[:ripe], waiting[ripe:], True
                if not self.held[key]:
                    del self.held[key], self._quiet_since[key]
                for time, offset, value, name, data in going:
                    ready.append(key, value, time, HeldRecord(offset, name, data))
        return ready
