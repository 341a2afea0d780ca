"""What decoding gives: the ticks that have arrived, and what was rejected."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.errors import Rejection


@dataclass
class Arrivals:
    """Ticks as columns, with the records that they came from."""

    keys: list[str] = field(default_factory=list)
    values: "array[float]" = field(default_factory=lambda: array("d"))
    times: "array[int]" = field(default_factory=lambda: array("q"))
    stamped: bytearray = field(default_factory=bytearray)  # 1 where the time is only the record's timestamp
    records: list[Any] = field(default_factory=list)
    elements: list[int | None] = field(default_factory=list)  # each tick's place in its message's list, if it has one
    passed_over: int = 0  # how many messages and elements were not wanted

    def append(self, key: str, value: float, time: int, record: Any) -> None:
        """Add one tick, whose time counts as its own and which has no place in a list."""
        self.keys.append(key)
        self.values.append(value)
        self.times.append(time)
        self.stamped.append(False)
        self.records.append(record)
        self.elements.append(None)

    def extend(
        self,
        keys: Iterable[str],
        values: Floats,
        times: Ints,
        stamped: Flags,
        records: Iterable[Any],
        elements: Iterable[int | None],
    ) -> None:
        """Add many ticks, given as columns of the same length."""
        self.keys += keys
        self.values.frombytes(values.astype(float, copy=False).tobytes())
        self.times.frombytes(times.astype("int64", copy=False).tobytes())
        self.stamped += stamped.astype(bool, copy=False).tobytes()
        self.records += records
        self.elements += elements

    def absorb(self, later: "Arrivals") -> None:
        """Add the ticks of `later` after these."""
        self.keys += later.keys
        self.values += later.values
        self.times += later.times
        self.stamped += later.stamped
        self.records += later.records
        self.elements += later.elements
        self.passed_over += later.passed_over


class Rejected(NamedTuple):
    """A record, or one element of its list, that gives no tick, and why."""

    record: Any
    rejection: Rejection
    key: str | None = None  # if it could be read
    element: int | None = None  # its place in the message's list; None for a whole record
