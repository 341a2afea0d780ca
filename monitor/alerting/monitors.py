"""The service's own monitors, for when there is no Kafka. Their state is in the same transaction as all else."""

import time as wall
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from sqlite3 import Connection

import msgspec
import numpy as np

from monitor.clock import NO_TIME
from monitor.engine.checks import LONGEST_KEY
from monitor.engine.keys import Keys
from monitor.engine.rows import Rows
from monitor.engine.screening import Live
from monitor.engine.ticks import Ticks
from monitor.errors import Rejection
from monitor.feeds.fields import each_of, key_from, times_from, values_from
from monitor.settings.keyed import KeyedSettings
from monitor.storage.entries import Entries
from monitor.storage.ledger import Ledger

# The poster waits for each batch, so half of a batch's keys run beside the rest.
_SECOND_CORE = ThreadPoolExecutor(1, "engine")


class Tick(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A misspelt `time` must not pass for a tick without one."""

    key: str
    value: float | str
    time: int | float | str | None = None


class Monitors:
    def __init__(self, sql: Connection, settings: KeyedSettings, max_keys: int) -> None:
        keys = Keys(settings.__getitem__, max_keys, f"the service already has max_keys = {max_keys:,} keys")
        self._ledger = Ledger(Entries(b"", dict(map(tuple, sql.execute("SELECT name, value FROM monitors")))), keys)
        self._ledger.recover()
        self._ledger.offset = 0

    def screen(self, posted: Sequence[Tick]) -> tuple[Ticks, dict[int, Rejection]]:
        """The good ticks, and the bad by position. No window changes."""
        now, rejected = wall.time_ns(), dict[int, Rejection]()
        keys = [tick.key for tick in posted]
        values = values_from([tick.value for tick in posted], rejected)
        times = times_from([tick.time for tick in posted], rejected)
        stamped = times == NO_TIME
        ticks = Ticks.of(keys, values, np.where(stamped, now, times))
        if not all(keys) or max(map(len, keys), default=0) > LONGEST_KEY or not "".join(keys).isascii():
            each_of(key_from, keys, rejected)

        readable = np.ones(len(posted), bool)
        readable[list(rejected)] = False
        screened = self._ledger.screen(ticks.where(readable), Live(now, stamped[readable]))
        positions = np.flatnonzero(readable)
        rejected |= {int(positions[place]): rejection for place, rejection in screened.rejections()}
        return screened.sound(), rejected

    def take(self, sql: Connection, now: float, ticks: Ticks) -> Rows:
        rows = self._ledger.take(ticks, now, threads=_SECOND_CORE)
        self._store(sql)
        return rows

    def forget(self, sql: Connection, name: str) -> bool:
        known = name in self._ledger.keys
        if known:
            self._ledger.remove(name)
            self._store(sql)
        return known

    def _store(self, sql: Connection) -> None:
        self._ledger.due_for_snapshot()
        for name, value in self._ledger.changes([]):
            if value is None:
                sql.execute("DELETE FROM monitors WHERE name = ?", (name,))
            else:
                sql.execute("INSERT OR REPLACE INTO monitors VALUES (?, ?)", (name, value))
