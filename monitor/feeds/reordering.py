"""Holding ticks back for a bounded time, to put each key's in the order of their own times."""

import time as wall
from collections.abc import Iterator
from typing import Any, NamedTuple

from monitor.clock import NO_TIME

MOST_HELD = 100_000

# By key, each tick's time, offset and value, and its record's key and value.
HeldEntry = dict[str, list[tuple[int, int, float, bytes | None, bytes]]]
# A key's values, times and records.
Ticks = tuple[list[float], list[int], list[Any]]


class HeldRecord(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes


class Reorderer:
    """A tick goes on when its key's latest is `span` ahead of it, or the key has been quiet that long."""

    def __init__(self, span: int, held: HeldEntry) -> None:
        self.span, self.held, self.changed = span, held, False
        self._quiet_since = dict.fromkeys(held, wall.monotonic_ns())

    def pass_through(self, arrived: dict[str, Ticks], caught_up: bool) -> Iterator[tuple[str, Ticks]]:
        now = wall.monotonic_ns()
        for key, (values, times, records) in arrived.items():
            waiting = self.held.setdefault(key, [])
            waiting += [
                (t, each.offset, v, each.key, each.value) for v, t, each in zip(values, times, records, strict=True)
            ]
            waiting.sort(key=lambda tick: tick[:2])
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
                yield key, ([t[2] for t in going], [t[0] for t in going], [HeldRecord(t[1], t[3], t[4]) for t in going])
