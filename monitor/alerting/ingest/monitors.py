"""The service's own monitors, for when there is no Kafka. Their state is in the same transaction as all else."""

import time as wall
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from sqlite3 import Connection, DatabaseError
from typing import Any

import numpy as np

from monitor.alerting.ingest.batches import Batch
from monitor.alerting.store.books import Units
from monitor.books.live import LegFinder, LiveBook, LiveBooks
from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.batch.checks import LONGEST_KEY
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.screening import Live
from monitor.engine.batch.ticks import Ticks
from monitor.engine.keys import Keys
from monitor.errors import Rejection, SnapshotError
from monitor.feeds.fields import each_of, key_from, times_from, values_from
from monitor.interface.messages import standing_of
from monitor.settings.keyed import KeyedSettings
from monitor.settings.service import ServiceSettings
from monitor.settings.values import without_horizon
from monitor.storage.entries import Entries
from monitor.storage.ledger import Ledger

# The poster waits for each batch, so half of a batch's keys run beside the rest.
_SECOND_CORE = ThreadPoolExecutor(1, "engine")


def stored_ledger(sql: Connection, settings: KeyedSettings, service: ServiceSettings) -> Ledger:
    keys = Keys(settings.__getitem__, service.max_keys, f"the service already has max_keys = {service.max_keys:,} keys")
    try:
        ledger = Ledger(Entries(b"", dict(map(tuple, sql.execute("SELECT name, value FROM monitors")))), keys)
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
    def __init__(self, sql: Connection, settings: KeyedSettings, service: ServiceSettings) -> None:
        self._ledger = stored_ledger(sql, settings, service)
        self._books = LiveBooks(self._ledger.entries, settings, wall.time())
        self._finders = {book.name: LegFinder(book, settings) for book in settings.books}

    def book(self, name: str) -> LiveBook | None:
        return self._books.open(name, {}, wall.time()) if name in self._finders else None

    def books(self) -> list[LiveBook]:
        return [self._books.open(name, {}, wall.time()) for name in self._finders]

    def units_held(self) -> Units:
        legs = {name: book.keeper.state.legs for name, book in self._books.met.items()}
        return {
            name: dict(zip(own.names, (own.quantity * own.multiplier).tolist(), strict=True))
            for name, own in legs.items()
        }

    def standing(self, key: str, tail: str) -> dict[str, Any]:
        """What a worker's message would add to a series' row. It only reads numbers, and so needs no lock."""
        if book := self._books.met.get(key):
            return standing_of(book.keeper.state.stream)
        for name in (key, without_horizon(key)):
            for stream in self._ledger.keys.get(name, ()):
                if (name + stream.plan.suffix, stream.plan.tail) == (key, tail):
                    return standing_of(stream)
        return {}

    def start_books(self, sql: Connection, history: Mapping[str, tuple[Floats, Ints]]) -> None:
        for name in self._finders:
            self._books.open(name, history, wall.time())
        self.store(sql)

    def value_books(self, sql: Connection, now: float) -> list[Rows]:
        """Those whose wait is over."""
        if found := list(filter(None, (book.advance(now) for book in self._books.met.values()))):
            self.store(sql)
        return found

    def has_room_for_new(self, name: str) -> bool:
        return name not in self._ledger.keys and len(self._ledger.keys) < self._ledger.keys.most

    def screen(self, batch: Batch, is_history: bool) -> tuple[Ticks, dict[int, Rejection]]:
        """The good ticks, and the bad by position. No window changes. A live tick with no time gets the present."""
        now, posted, rejected = wall.time_ns(), batch.ticks, dict(batch.malformed)
        keys = [tick.key for tick in posted]
        values = values_from([tick.value for tick in posted], rejected)
        times = times_from([tick.time for tick in posted], rejected)
        stamped = (times == NO_TIME) & (not is_history)
        ticks = Ticks.of(keys, values, np.where(stamped, now, times))
        if not all(keys) or max(map(len, keys), default=0) > LONGEST_KEY or not "".join(keys).isascii():
            each_of(key_from, keys, rejected)
        for name in self._finders.keys() & ticks.names if self._finders else ():
            taken = Rejection("bad_key", f"{name!r:.60} is the name of a book")
            rejected |= dict.fromkeys(np.flatnonzero(ticks.keys == ticks.names.index(name)).tolist(), taken)

        readable = np.ones(len(posted), bool)
        readable[list(rejected)] = False
        screened = self._ledger.screen(ticks.where(readable), Live(now, stamped[readable]))
        positions = np.flatnonzero(readable)
        rejected |= {int(positions[place]): rejection for place, rejection in screened.rejections()}
        return screened.sound(), rejected

    def start_from(
        self, sql: Connection, name: str, values: Floats, times: Ints, on_rows: Callable[[Rows], None]
    ) -> None:
        self._ledger.start_from(name, values, times, on_rows)
        self.store(sql)

    def take(self, sql: Connection, now: float, ticks: Ticks) -> list[Rows]:
        """The ticks' own rows, and then those of the books that they value."""
        found = [self._ledger.take(ticks, now, threads=_SECOND_CORE)]
        for book in self.books():
            if closes := self._finders[book.config.name].closes(ticks, book.listed):
                book.add(closes, now)
                found += filter(None, [book.advance(now)])
        self.store(sql)
        return found

    def forget(self, sql: Connection, name: str) -> bool:
        known = name in self._ledger.keys
        if known:
            self._ledger.remove(name)
            self.store(sql)
        return known

    def store(self, sql: Connection) -> None:
        self._ledger.due_for_snapshot()
        for name, value in self._ledger.changes(self._books.changes()):
            if value is None:
                sql.execute("DELETE FROM monitors WHERE name = ?", (name,))
            else:
                sql.execute("INSERT OR REPLACE INTO monitors VALUES (?, ?)", (name, value))
