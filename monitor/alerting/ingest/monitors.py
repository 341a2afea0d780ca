"""The service's own monitors, for when there is no Kafka. Their state is in the same transaction as all else."""

import time as wall
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from sqlite3 import Connection, DatabaseError
from typing import Any

import numpy as np

from monitor.alerting.ingest.batches import Batch
from monitor.alerting.store.books import Units
from monitor.books.live import Bypass, LegFinder, LiveBook, LiveBooks
from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.decoding.fields import are_plain_keys, each_of, key_from, times_from, values_from
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.screening import Live
from monitor.engine.batch.ticks import Ticks
from monitor.engine.keys import Keys
from monitor.errors import Rejection, SnapshotError
from monitor.interface.messages import standing_of
from monitor.settings.keyed import KeyedSettings
from monitor.settings.service import ServiceSettings
from monitor.settings.values import without_horizon
from monitor.storage.entries import Entries
from monitor.storage.ledger import Ledger

# The poster waits for each batch, so half of a batch's keys run beside the rest.
_SECOND_CORE = ThreadPoolExecutor(1, "engine")


def stored_ledger(sql: Connection, settings: KeyedSettings, service: ServiceSettings) -> Ledger:
    """Recover every key's windows from the table `monitors`."""
    when_full = f"the service already has max_keys = {service.max_keys:,} keys"
    keys = Keys(settings.__getitem__, service.max_keys, when_full)
    try:
        stored = dict(sql.execute("SELECT name, value FROM monitors").fetchall())
        ledger = Ledger(Entries(b"", stored), keys)
        ledger.recover()
    except (SnapshotError, DatabaseError) as error:
        raise SnapshotError(
            f"cannot use the windows stored in {service.database}: {error}. Put a backup in its place with tailmon "
            "restore; or, to keep the alerts and incidents and start every window afresh, empty the table monitors"
        ) from None
    if not service.reset_on_new_kind:
        ledger.refuse_new_kinds()
    ledger.offset = 0
    return ledger


class Monitors:
    """The windows of every key and every book. A failed transaction calls for a new one."""

    def __init__(self, sql: Connection, settings: KeyedSettings, service: ServiceSettings) -> None:
        self._ledger = stored_ledger(sql, settings, service)
        self._books = LiveBooks(self._ledger.entries, settings, wall.time())
        self._bypass = Bypass(settings)
        self._leg_finders = {book.name: LegFinder(book, settings) for book in settings.books}

    def book(self, name: str) -> LiveBook | None:
        """Return the book of this name, opening it if need be, or None if no such book is configured."""
        if name not in self._leg_finders:
            return None
        return self._books.open(name, {}, wall.time())

    def books(self) -> list[LiveBook]:
        """Return every configured book, opening those that are not open yet."""
        return [self._books.open(name, {}, wall.time()) for name in self._leg_finders]

    def units_held(self) -> Units:
        """Return what each open book gains when a leg's price rises by 1."""
        units = {}
        for name, book in self._books.met.items():
            state = book.keeper.state
            per_point = state.holdings.per_point(state.factors.price).tolist()
            units[name] = dict(zip(state.factors.names, per_point, strict=True))
        return units

    def standing(self, key: str, tail: str) -> dict[str, Any]:
        """Return what a worker's message would add to a series' row: how its limits have held, its pace and warm-up.

        The result is empty for an unknown series. This only reads numbers, and so needs no lock.
        """
        if book := self._books.met.get(key):
            return standing_of(book.keeper.state.stream)
        for name in (key, without_horizon(key)):
            for stream in self._ledger.keys.get(name, ()):
                if name + stream.plan.suffix == key and stream.plan.tail == tail:
                    return standing_of(stream)
        return {}

    def start_books(self, sql: Connection, history: Mapping[str, tuple[Floats, Ints]]) -> None:
        """Open every configured book, with this history of its legs' prices."""
        for name in self._leg_finders:
            self._books.open(name, history, wall.time())
        self.store(sql)

    def value_books(self, sql: Connection, now: float) -> list[Rows]:
        """Value the books whose wait for prices is over, and return their rows."""
        valued = []
        for book in self._books.met.values():
            if rows := book.advance(now):
                valued.append(rows)
        if valued:
            self.store(sql)
        return valued

    def has_room_for_new(self, name: str) -> bool:
        """Say whether this key is new, and can be added without passing `max_keys`."""
        keys = self._ledger.keys
        return name not in keys and len(keys) < keys.most

    def screen(self, batch: Batch, is_history: bool) -> tuple[Ticks, dict[int, Rejection]]:
        """Return the batch's good ticks, and the rejections of the others by position. No window changes.

        A live tick with no time is stamped with the present.
        """
        now = wall.time_ns()
        rejected = dict(batch.malformed)
        keys = [tick.key for tick in batch.ticks]
        values = values_from([tick.value for tick in batch.ticks], rejected)
        times = times_from([tick.time for tick in batch.ticks], rejected)
        is_stamped = np.zeros(len(times), bool) if is_history else times == NO_TIME
        ticks = Ticks.of(keys, values, np.where(is_stamped, now, times))
        if not are_plain_keys(keys):
            each_of(key_from, keys, rejected)  # which adds the bad keys to `rejected`
        if self._leg_finders:
            self._reject_names_of_books(ticks, rejected)

        is_readable = np.ones(len(batch.ticks), bool)
        is_readable[list(rejected)] = False
        readable = ticks.where(is_readable)
        screened = self._ledger.screen(self._bypass.for_monitors(readable), Live(now, is_stamped[is_readable]))
        positions = np.flatnonzero(is_readable)
        for place, rejection in screened.rejections():
            rejected[int(positions[place])] = rejection
        return screened.sound(readable.values), rejected

    def _reject_names_of_books(self, ticks: Ticks, rejected: dict[int, Rejection]) -> None:
        """Add to `rejected` each tick whose key is the name of a book."""
        for name in self._leg_finders.keys() & ticks.names:
            rejection = Rejection("bad_key", f"{name!r:.60} is the name of a book")
            for position in np.flatnonzero(ticks.keys == ticks.names.index(name)).tolist():
                rejected[position] = rejection

    def start_from(
        self, sql: Connection, name: str, values: Floats, times: Ints, on_rows: Callable[[Rows], None]
    ) -> None:
        """Fill a new key's windows from its history. `on_rows` is given the rows that this makes."""
        self._ledger.start_from(name, values, times, on_rows)
        self.store(sql)

    def take(self, sql: Connection, now: float, ticks: Ticks) -> list[Rows]:
        """Run ticks that have been screened. Return their own rows, and then those of the books that they value."""
        results = [self._ledger.take(self._bypass.for_monitors(ticks), now, threads=_SECOND_CORE)]
        for book in self.books():
            if closes := self._leg_finders[book.config.name].closes(ticks, book.listed):
                book.add(closes, now)
                if rows := book.advance(now):
                    results.append(rows)
        self.store(sql)
        return results

    def forget(self, sql: Connection, name: str) -> bool:
        """Drop a key's windows. Return False if there is no such key."""
        if name not in self._ledger.keys:
            return False
        self._ledger.remove(name)
        self.store(sql)
        return True

    def store(self, sql: Connection) -> None:
        """Write what has changed in the windows and the books to the table `monitors`."""
        self._ledger.due_for_snapshot()  # which picks the keys whose snapshots are among the changes
        for name, value in self._ledger.changes(self._books.changes()):
            if value is None:
                sql.execute("DELETE FROM monitors WHERE name = ?", (name,))
            else:
                sql.execute("INSERT OR REPLACE INTO monitors VALUES (?, ?)", (name, value))
