"""Many keys' monitors, and the bookkeeping that keeps their stored copy whole and small."""

import time as wall
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.errors import SnapshotError
from monitor.storage.entries import JOURNAL, KEY, POSITION, Change, Entries, JournalEntry, KeyEntry, Position
from monitor.stream.live import LiveSeries, Rows

# The journal may grow to this many ticks a key before the stalest keys are snapshotted. An entry counts as some
# ticks more, for what reading it costs.
_JOURNAL_TICKS_A_KEY, _SHORTEST_JOURNAL, _ENTRY_WEIGHT = 400, 5000, 10
_TICKS_A_SNAPSHOT, _FEWEST_SNAPSHOTS = 100, 20


@dataclass(slots=True)
class Key:
    series: LiveSeries
    seen: float
    history_end: int = NO_TIME


class Ledger:
    def __init__(self, entries: Entries) -> None:
        self.entries, self.keys = entries, dict[str, Key]()
        self.offset: int | None = None
        self.sequence = 0
        self.unsent: dict[str, list[Rows]] = {}  # each key's latest estimates
        self._journal: deque[tuple[int, int]] = deque()  # each entry's sequence and weight
        self._weight = 0
        self._behind: dict[str, int] = {}  # the first entry that a key's snapshot lacks, stalest key first
        self._ticks: list[tuple[str, bytes, bytes]] = []
        self._rewrite: set[str] = set()

    def recover(self, on_progress: Callable[[], None]) -> None:
        expected = 0
        for _, position in self.entries.take(POSITION, Position):
            self.offset, self.sequence, expected = position.offset, position.sequence, position.entries + 1
        if len(self.entries) != expected:
            raise SnapshotError(f"it holds {len(self.entries)} entries where {expected} were written")
        included = {}
        for name, entry in self.entries.take(KEY, KeyEntry):
            self.keys[name] = Key(LiveSeries.restore(entry.snapshots), entry.seen, entry.history_end)
            included[name] = entry.sequence
            on_progress()
        missed: dict[str, list[tuple[bytes, bytes]]] = {}
        for sequence, journal in self.entries.take(JOURNAL, JournalEntry):
            self._note_entry(sequence, journal)
            for name, values, times in journal.ticks:
                if sequence > included.get(name, sequence):
                    missed.setdefault(name, []).append((values, times))
                    self._behind.setdefault(name, sequence)
                    self.keys[name].seen = journal.seen
        for name, parts in missed.items():
            values, times = map(b"".join, zip(*parts, strict=True))
            found = self.keys[name].series.take(
                np.frombuffer(values, "<f8").astype(float), np.frombuffer(times, "<i8").astype(np.int64)
            )
            self.unsent[name] = [rows.last() for rows in found]
            on_progress()

    def add(self, name: str, key: Key) -> None:
        self.keys[name] = key
        self._rewrite.add(name)

    def remove(self, name: str) -> None:
        del self.keys[name]
        self._rewrite.add(name)

    def take(self, name: str, values: Floats, times: Ints, now: float) -> list[Rows]:
        key = self.keys[name]
        key.seen = now
        self._ticks.append((name, values.tobytes(), times.tobytes()))
        return key.series.take(values, times)

    def rewrite(self, name: str) -> None:
        """For a key that has changed in a way that its ticks do not tell."""
        self._rewrite.add(name)

    @property
    def has_changes(self) -> bool:
        return bool(self._ticks or self._rewrite)

    def due_for_snapshot(self) -> set[str]:
        """A few at a time, so that no transaction grows large; but faster than the journal grows."""
        if self._weight > max(_JOURNAL_TICKS_A_KEY * len(self.keys), _SHORTEST_JOURNAL):
            quota = _FEWEST_SNAPSHOTS + sum(len(values) for _, values, _ in self._ticks) // 8 // _TICKS_A_SNAPSHOT
            self._rewrite.update(name for name, _ in zip(self._behind, range(quota), strict=False))
        return self._rewrite

    def changes(self, held: list[Change]) -> list[Change]:
        """Close the transaction's books."""
        assert self.offset is not None
        self.sequence += 1
        changes = held
        if ticks := [entry for entry in self._ticks if entry[0] not in self._rewrite]:
            journal = JournalEntry(wall.time(), ticks)
            changes += self.entries.put((JOURNAL, self.sequence), journal)
            self._note_entry(self.sequence, journal)
            for name, _, _ in ticks:
                self._behind.setdefault(name, self.sequence)
        for name in self._rewrite:
            key = self.keys.get(name)
            entry = key and KeyEntry(self.sequence, key.seen, key.history_end, key.series.snapshots())
            changes += self.entries.put((KEY, name), entry)
            self._behind.pop(name, None)
        self._ticks, self._rewrite = [], set()

        needed_from = next(iter(self._behind.values()), self.sequence + 1)
        while self._journal and self._journal[0][0] < needed_from:
            sequence, weight = self._journal.popleft()
            self._weight -= weight
            changes += self.entries.put((JOURNAL, sequence), None)
        others = len(self.entries) - (self.sequence > 1)
        return changes + self.entries.put((POSITION, ""), Position(self.offset, self.sequence, others))

    def _note_entry(self, sequence: int, journal: JournalEntry) -> None:
        weight = _ENTRY_WEIGHT + sum(len(values) for _, values, _ in journal.ticks) // 8
        self._journal.append((sequence, weight))
        self._weight += weight
