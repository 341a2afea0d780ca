"""Holding ticks back for a bounded time, to put each key's in the order of their own times."""

import time as wall
from operator import itemgetter
from typing import Final, NamedTuple

import msgspec

from monitor.clock import NO_TIME, iso_text
from monitor.decoding.arrivals import Arrivals

MOST_HELD = 100_000  # ticks, shared evenly among the keys that have any waiting

# A tick's time, offset and value, and its record's key and value. It is stored in this shape, and it is a plain tuple
# since one is made for each tick.
HeldTick = tuple[int, int, float, bytes | None, bytes]
HeldEntry = dict[str, list[HeldTick]]  # by key, the earliest first

_TIME: Final = 0
_OFFSET: Final = 1


class HeldRecord(NamedTuple):
    """As much of a record as a dead letter needs."""

    offset: int
    key: bytes | None
    value: bytes


def _as_own_message(key: str, value: float, time: int) -> bytes:
    """Return a message of this tick alone. A dead letter shows it, so a long message need not be kept for each tick."""
    time_text = None if time == NO_TIME else iso_text(time)
    return msgspec.json.encode({"key": key, "time": time_text, "value": value})


class Reorderer:
    """Holds each tick until its key's latest is `span` nanoseconds ahead of it, or the key has been quiet that long."""

    def __init__(self, span: int, held: HeldEntry) -> None:
        self.span = span
        self.held = held
        self.changed = False  # whether `held` must be stored again; whoever stores it clears this
        self._quiet_since = dict.fromkeys(held, wall.monotonic_ns())

    def pass_through(self, arrivals: Arrivals, caught_up: bool) -> Arrivals:
        """Take new ticks in, and return those that may go on. `caught_up` says that no input is waiting."""
        now = wall.monotonic_ns()
        arrived_keys = set(arrivals.keys)
        self._hold(arrivals)
        for key in arrived_keys:
            self.held[key].sort(key=itemgetter(_TIME, _OFFSET))
            self._quiet_since[key] = now
            self.changed = True

        ready = Arrivals()
        fair_share = MOST_HELD // max(len(self.held), 1)
        for key, waiting in list(self.held.items()):
            # Behind on the input, a key may only seem quiet.
            is_quiet = caught_up and now - self._quiet_since[key] >= self.span
            # With no span, these ticks are left from a time when reordering was on.
            if is_quiet or not self.span:
                self._release(key, len(waiting), ready)
            elif key in arrived_keys:
                surplus = len(waiting) - fair_share
                count = max(self._count_ripe(waiting), surplus)
                if count:
                    self._release(key, count, ready)
        return ready

    def _hold(self, arrivals: Arrivals) -> None:
        ticks = zip(arrivals.keys, arrivals.values, arrivals.times, arrivals.records, arrivals.elements, strict=True)
        for key, value, time, record, element in ticks:
            message = record.value if element is None else _as_own_message(key, value, time)
            self.held.setdefault(key, []).append((time, record.offset, value, record.key, message))

    def _count_ripe(self, waiting: list[HeldTick]) -> int:
        """Count the ticks of one key that have no time, or are at least `span` older than its latest."""
        cutoff = waiting[-1][_TIME] - self.span
        return sum(1 for tick in waiting if tick[_TIME] <= cutoff or tick[_TIME] == NO_TIME)

    def _release(self, key: str, count: int, ready: Arrivals) -> None:
        """Move a key's earliest `count` ticks to `ready`."""
        waiting = self.held[key]
        for time, offset, value, record_key, message in waiting[:count]:
            ready.append(key, value, time, HeldRecord(offset, record_key, message))
        if count < len(waiting):
            self.held[key] = waiting[count:]
        else:
            del self.held[key]
            del self._quiet_since[key]
        self.changed = True
