"""A live feed's keys, and the bookkeeping that keeps their stored copy whole and small."""

import itertools
import logging
import time as wall
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor

from monitor.compiled.arrays import Floats, Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.screening import Live, Screened
from monitor.engine.batch.ticks import Ticks
from monitor.engine.keys import Keys
from monitor.errors import SettingsError, SnapshotError
from monitor.storage import snapshot
from monitor.storage.entries import JOURNAL, KEY, POSITION, Change, Entries, JournalEntry, KeyEntry, Position

log = logging.getLogger("monitor.storage")

# The journal may grow to this many ticks a key before the stalest keys are snapshotted. An entry counts as some
# ticks more, for what reading it costs.
_JOURNAL_TICKS_PER_KEY = 400
_SHORTEST_JOURNAL = 5000
_ENTRY_WEIGHT = 10
_TICKS_PER_SNAPSHOT = 100
_FEWEST_SNAPSHOTS = 20
_HISTORY_AT_ONCE = 50_000


def _do_nothing(*_: object) -> None:
    pass


class Ledger:
    """The keys of a live feed, and their stored entries.

    A transaction takes at most one batch, and ends with `changes`.
    """

    def __init__(self, entries: Entries, keys: Keys) -> None:
        self.entries = entries
        self.keys = keys
        self.seen: dict[str, float] = {}  # when each key last had a tick, on the wall clock
        self.offset: int | None = None
        self.sequence = 0
        self.input_id = ""
        self._journal: deque[tuple[int, int]] = deque()  # each entry's sequence and weight
        self._weight = 0
        self._behind: dict[str, int] = {}  # the first entry that a key's snapshot lacks, stalest key first
        self._outdated: set[str] = set()  # stored under other settings than today's
        self._taken: Ticks | None = None  # in this transaction
        self._rewrite: set[str] = set()  # the keys whose snapshots this transaction will write or delete

    def recover(
        self, on_progress: Callable[[], None] = _do_nothing, on_rows: Callable[[Rows], None] = _do_nothing
    ) -> None:
        """Load the snapshots, and run the journal's ticks again under the settings that they were taken with."""
        expected = 0
        for _, position in self.entries.take(POSITION, Position):
            self.offset = position.offset
            self.sequence = position.sequence
            expected = position.entries + 1
            self.input_id = position.input_id
        if len(self.entries) != expected:
            raise SnapshotError(f"it holds {len(self.entries)} entries where {expected} were written")
        included = {}
        for name, entry in self.entries.take(KEY, KeyEntry):
            self.keys[name] = [snapshot.load(data)[1] for data in entry.snapshots]
            self.keys[name][0].history_end = entry.history_end
            self.seen[name] = entry.seen
            included[name] = entry.sequence
            on_progress()
        for sequence, journal in self.entries.take(JOURNAL, JournalEntry):
            ticks = journal.as_ticks()
            self._note_entry(sequence, ticks)
            missed = ticks.without({name for name in ticks.names if sequence <= included.get(name, sequence)})
            self._fall_behind(missed, sequence)
            self.seen.update(dict.fromkeys(missed.names, journal.seen))
            on_rows(self.keys.run(missed, on_progress))
        self._outdated = set(filter(self.keys.is_outdated, self.keys))
        for name in self.keys:
            self.keys.adopt_origin_of_rules(name)

    def refuse_new_kinds(self) -> None:
        """After `recover`, raise an error if a key's kind has changed, since that would empty its window."""
        changed = []
        for name in sorted(self._outdated):
            change = self.keys.change_of_kind(name)
            if change:
                changed.append((name, *change))
        if not changed:
            return
        name, old, new = changed[0]
        others = f", as were {len(changed) - 1:,} more" if len(changed) > 1 else ""
        raise SettingsError(
            f"the key {name!r:.60} was stored with {old}{others}, but the settings now say {new}. That would empty "
            "the stored windows. Put it back, or give --reset-on-new-kind if it is meant"
        )

    def start_from(self, name: str, values: Floats, times: Ints, on_rows: Callable[[Rows], None] = _do_nothing) -> None:
        """Add a key whose window is filled from history."""
        self.keys.add(name)
        for start in range(0, len(values), _HISTORY_AT_ONCE):
            part = slice(start, start + _HISTORY_AT_ONCE)
            on_rows(self.keys.run(Ticks.of_one_key(name, values[part], times[part])))
        for stream in self.keys[name]:
            stream.history_end = stream.clock.last_time
        self.seen[name] = wall.time()
        self._rewrite.add(name)
        log.info("started from history", extra={"key": name, "losses": stream.measures.sample.n})

    def screen(self, ticks: Ticks, live: Live, on_progress: Callable[[], None] = _do_nothing) -> Screened:
        """Find the ticks that cannot be taken. A stored key first takes today's settings, if they differ."""
        if self._outdated:
            for name in self._outdated.intersection(ticks.names):
                self._adopt_settings(name)
                on_progress()
        return self.keys.screen(ticks, live)

    def _adopt_settings(self, name: str) -> None:
        change = self.keys.change_of_kind(name)
        if change:
            old, new = change
            log.warning("window emptied for a new kind", extra={"key": name, "was": old, "now": new})
        self.keys.adopt_settings(name)
        self._outdated.remove(name)
        self._rewrite.add(name)
        log.info("settings changed", extra={"key": name, "losses_kept": self.keys[name][0].measures.sample.n})

    def take(
        self, ticks: Ticks, now: float, on_progress: Callable[[], None] = _do_nothing, threads: Executor | None = None
    ) -> Rows:
        """Run ticks that have passed `screen`."""
        assert self._taken is None
        self._taken = ticks
        known = len(self.seen)
        self.seen.update(zip(ticks.names, itertools.repeat(now)))
        if len(self.seen) > known:
            self._rewrite.update(self.keys.newcomers(ticks.names))
        return self.keys.run(ticks, on_progress, threads)

    def remove(self, name: str) -> None:
        del self.keys[name], self.seen[name]
        self._outdated.discard(name)
        self._rewrite.add(name)

    @property
    def has_changes(self) -> bool:
        return bool(self._taken or self._rewrite)

    def due_for_snapshot(self) -> set[str]:
        """Return the keys to snapshot in this transaction, with the stalest ones if the journal is too long.

        They are added a few at a time, so that no transaction grows large, but faster than the journal grows.
        """
        if self._weight > max(_JOURNAL_TICKS_PER_KEY * len(self.keys), _SHORTEST_JOURNAL):
            quota = _FEWEST_SNAPSHOTS + len(self._taken or ()) // _TICKS_PER_SNAPSHOT
            self._rewrite.update(itertools.islice(self._behind, quota))
        return self._rewrite

    def changes(self, held: list[Change]) -> list[Change]:
        """End the transaction, and return all that must be stored. `held` are the caller's own changes."""
        assert self.offset is not None
        self.sequence += 1
        changes = held
        if self._taken:
            changes += self._add_to_journal(self._taken.without(self._rewrite))
        for name in self._rewrite:
            entry = self._entry(name) if name in self.keys else None
            changes += self.entries.put((KEY, name), entry)
            self._behind.pop(name, None)
        self._taken = None
        self._rewrite = set()
        changes += self._trim_journal()

        other_entries = len(self.entries)
        if (POSITION, "") in self.entries:
            other_entries -= 1
        position = Position(self.offset, self.sequence, other_entries, self.input_id)
        return changes + self.entries.put((POSITION, ""), position)

    def _add_to_journal(self, ticks: Ticks) -> list[Change]:
        if not ticks:
            return []
        changes = self.entries.put((JOURNAL, self.sequence), JournalEntry.of(ticks, wall.time()))
        self._note_entry(self.sequence, ticks)
        self._fall_behind(ticks, self.sequence)
        return changes

    def _trim_journal(self) -> list[Change]:
        """Delete the journal's entries that every snapshot already includes."""
        needed_from = next(iter(self._behind.values()), self.sequence + 1)
        changes = []
        while self._journal and self._journal[0][0] < needed_from:
            sequence, weight = self._journal.popleft()
            self._weight -= weight
            changes += self.entries.put((JOURNAL, sequence), None)
        return changes

    def _entry(self, name: str) -> KeyEntry:
        streams = self.keys[name]
        snapshots = [snapshot.save(name, stream) for stream in streams]
        return KeyEntry(self.sequence, self.seen[name], streams[0].history_end, snapshots)

    def _fall_behind(self, ticks: Ticks, sequence: int) -> None:
        """Note this journal entry as the first that a snapshot lacks, for each of these keys that was up to date."""
        if len(self._behind) < len(self.keys) or self._rewrite:
            fresh = itertools.filterfalse(self._behind.__contains__, ticks.names)
            self._behind.update(dict.fromkeys(fresh, sequence))

    def _note_entry(self, sequence: int, ticks: Ticks) -> None:
        weight = _ENTRY_WEIGHT + len(ticks)
        self._journal.append((sequence, weight))
        self._weight += weight
