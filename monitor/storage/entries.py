"""Many keys' state as small records, for a compacted topic or a table. docs/formats.md describes them.

A key's snapshot is written now and then. In between, each transaction adds its accepted ticks to a journal.
So a recovery needs neither the input, which may have expired, nor the settings that it was decoded under.
"""

from collections.abc import Iterator
from typing import Any, Self, TypeVar

import msgspec
import numpy as np

from monitor.engine.batch.ticks import Ticks
from monitor.errors import SnapshotError
from monitor.storage.envelope import seal, unseal

T = TypeVar("T")

MAGIC = b"TRMk"
VERSION = 2
POSITION = "position"
KEY = "key"
JOURNAL = "journal"
HELD = "held"
RESENT = "resent"
BOOK = "book"
BOOK_JOURNAL = "book journal"
BOOK_WAITING = "book waiting"
_PART_BYTES = 800_000  # under a broker's default limit of 1 MiB


class Position(msgspec.Struct):
    offset: int  # the next to read
    sequence: int  # counts the partition's transactions
    entries: int  # how many others there are, so that a loss shows
    input_id: str = ""  # of the topic that the offset is in, where the broker gives one


class KeyEntry(msgspec.Struct):
    sequence: int  # the journal up to here is part of the snapshots
    seen: float  # on the wall clock
    history_end: int
    snapshots: list[bytes]


class JournalEntry(msgspec.Struct, omit_defaults=True):
    seen: float
    names: list[str] = []
    keys: bytes = b""  # each tick's place among the names
    values: bytes = b""
    times: bytes = b""
    ticks: list[tuple[str, bytes, bytes]] = []  # in version 1, all there is: each key with its values and times

    @classmethod
    def of(cls, ticks: Ticks, seen: float) -> Self:
        keys = ticks.keys.astype("<u4").tobytes()
        values = ticks.values.astype("<f8").tobytes()
        times = ticks.times.astype("<i8").tobytes()
        return cls(seen, list(ticks.names), keys, values, times)

    def as_ticks(self) -> Ticks:
        if self.ticks:
            return Ticks.of_series(
                [(key, np.frombuffer(values, "<f8"), np.frombuffer(times, "<i8")) for key, values, times in self.ticks]
            )
        keys = np.frombuffer(self.keys, "<u4")
        values = np.frombuffer(self.values, "<f8")
        if keys.max(initial=0) >= len(self.names):
            raise SnapshotError("the journal names a key that it does not list")
        return Ticks(self.names, keys, values, np.frombuffer(self.times, "<i8"))


Name = tuple[str, str | int]  # an entry's kind and label
Change = tuple[bytes, bytes | None]  # a record's key and value; None deletes the record
_decode_name = msgspec.json.Decoder(tuple[str, str | int, int]).decode


def _order(name: Name) -> tuple[bool, str | int]:
    return isinstance(name[1], str), name[1]


class Entries:
    """Named entries of any size, as compacted records. It yields the changes; sending them is the caller's job."""

    def __init__(self, prefix: bytes, records: dict[bytes, bytes]) -> None:
        self._prefix = prefix
        self._loaded: dict[Name, dict[int, memoryview]] = {}
        for key, value in records.items():
            try:
                kind, label, part = _decode_name(b"[" + key.removeprefix(prefix))
                self._loaded.setdefault((kind, label), {})[part] = memoryview(value)
            except (msgspec.MsgspecError, TypeError, UnicodeError):
                raise SnapshotError(f"the entry {key!r:.80} is damaged") from None
        self._parts = {name: len(parts) for name, parts in self._loaded.items()}

    def __len__(self) -> int:
        return len(self._parts)

    def __contains__(self, name: Name) -> bool:
        return name in self._parts

    def take(self, kind: str, shape: type[T]) -> Iterator[tuple[Any, T]]:
        """Yield the label and contents of each loaded entry of a kind, in the order of the labels, and only once."""
        for name in sorted((name for name in self._loaded if name[0] == kind), key=_order):
            data = b"".join(part for _, part in sorted(self._loaded.pop(name).items()))
            try:
                yield name[1], unseal(data, MAGIC, VERSION, shape, "stored monitors")
            except SnapshotError as error:
                raise type(error)(f"{kind} {name[1]!r}: {error}") from None

    def put(self, name: Name, entry: Any) -> list[Change]:
        """Return the changes that store an entry, or that delete it if it is None."""
        data = b"" if entry is None else seal(MAGIC, VERSION, entry)
        parts: list[bytes | None] = [data[start : start + _PART_BYTES] for start in range(0, len(data), _PART_BYTES)]
        old_count = self._parts.pop(name, 0)
        if parts:
            self._parts[name] = len(parts)
        while len(parts) < old_count:
            parts.append(None)
        return [(self._record_key(name, number), part) for number, part in enumerate(parts)]

    def _record_key(self, name: Name, part: int) -> bytes:
        """Return a JSON list whose opening bracket is replaced by the prefix."""
        return self._prefix + msgspec.json.encode([*name, part])[1:]
