"""The service's own monitors, for when there is no Kafka. Their state is in the same transaction as all else."""

import time as wall
from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any

import msgspec
import numpy as np

from monitor.engine.checks import LARGEST_VALUE
from monitor.engine.keys import Keys
from monitor.engine.rows import Rows
from monitor.engine.screening import Live
from monitor.engine.ticks import Ticks
from monitor.errors import Rejection
from monitor.feeds.fields import key_from, time_from, value_from
from monitor.settings.keyed import KeyedSettings
from monitor.storage.entries import Entries
from monitor.storage.ledger import Ledger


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
        bad_keys = {}
        for name in self._ledger.keys.newcomers({tick.key for tick in posted}):
            try:
                key_from(name)
            except Rejection as rejection:
                bad_keys[name] = rejection
        decoded: list[tuple[int, str, float, int, bool]] = []
        times: dict[Any, int] = {None: now}  # a batch often has one time for all its keys
        for position, tick in enumerate(posted):
            try:
                if tick.key in bad_keys:
                    raise bad_keys[tick.key].with_traceback(None)
                value = tick.value
                if type(value) is not float or not -LARGEST_VALUE <= value <= LARGEST_VALUE:
                    value = value_from(value)
                time = times.get(tick.time) or times.setdefault(tick.time, time_from(tick.time))
            except Rejection as rejection:
                rejected[position] = rejection
            else:
                decoded.append((position, tick.key, value, time, tick.time is None))

        positions, keys, values, moments, stamped = zip(*decoded, strict=True) if decoded else [()] * 5
        screened = self._ledger.screen(Ticks.of(keys, values, moments), Live(now, np.array(stamped, bool)))
        rejected |= {positions[place]: rejection for place, rejection in screened.rejections()}
        return screened.sound(), rejected

    def take(self, sql: Connection, now: float, ticks: Ticks) -> Rows:
        rows = self._ledger.take(ticks, now)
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
