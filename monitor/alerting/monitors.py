"""The service's own monitors, for when there is no Kafka. Their state is in the same transaction as all else."""

import time as wall
from collections.abc import Mapping, Sequence
from sqlite3 import Connection
from typing import Any

import msgspec
import numpy as np

from monitor.engine.checks import LARGEST_VALUE
from monitor.feeds.fields import key_from, time_from, value_from
from monitor.settings.keyed import KeyedSettings
from monitor.storage.entries import Entries
from monitor.stream.ledger import Key, Ledger
from monitor.stream.live import LiveSeries, Rejection, Rows


class Tick(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A misspelt `time` must not pass for a tick without one."""

    key: str
    value: float | str
    time: int | float | str | None = None


# For each key, its values, their times and their places in the request.
Sorted = Mapping[str, tuple[list[float], list[int], list[int]]]


class Monitors:
    def __init__(self, sql: Connection, settings: KeyedSettings, max_keys: int) -> None:
        self._settings, self._max_keys = settings, max_keys
        self._ledger = Ledger(Entries(b"", dict(map(tuple, sql.execute("SELECT name, value FROM monitors")))))
        self._ledger.recover(lambda: None)
        self._ledger.offset = 0
        self._ledger.unsent.clear()
        self._newcomers: dict[str, Key] = {}

    def screen(self, ticks: Sequence[Tick]) -> tuple[Sorted, dict[int, Rejection]]:
        """The good ticks and the bad, by position. No window changes."""
        keys, now = self._ledger.keys, wall.time_ns()
        by_key: dict[str, tuple[list[float], list[int], list[int]]] = {}
        rejected: dict[int, Rejection] = {}
        times: dict[Any, int] = {}  # a batch often has one time for all its keys
        for position, tick in enumerate(ticks):
            try:
                own, value = by_key.get(tick.key), tick.value
                if own is None:
                    own = by_key[key_from(tick.key)] = [], [], []
                if type(value) is not float or not -LARGEST_VALUE <= value <= LARGEST_VALUE:
                    value = value_from(value)
                if tick.time is None:
                    time = max(
                        now, own[1][-1] if own[1] else keys[tick.key].series.last_time if tick.key in keys else 0
                    )
                else:
                    time = times.get(tick.time) or times.setdefault(tick.time, time_from(tick.time))
            except Rejection as rejection:
                rejected[position] = rejection
            else:
                own[0].append(value)
                own[1].append(time)
                own[2].append(position)

        self._newcomers = {}
        for name, own in by_key.items():
            bad = self._screen_key(name, own[0], own[1]) if own[0] else {}
            if bad:
                rejected |= {own[2][i]: rejection for i, rejection in bad.items()}
                for column in own:
                    column[:] = [each for i, each in enumerate(column) if i not in bad]  # type: ignore[misc]
        return by_key, rejected

    def take(self, sql: Connection, now: float, by_key: Sorted) -> list[Rows]:
        ledger, found = self._ledger, []
        for name, (values, times, _) in by_key.items():
            if values:
                if name not in ledger.keys:
                    ledger.add(name, self._newcomers.pop(name))
                found += ledger.take(name, np.array(values), np.array(times), now)
        self._store(sql)
        return found

    def forget(self, sql: Connection, name: str) -> bool:
        known = name in self._ledger.keys
        if known:
            self._ledger.remove(name)
            self._store(sql)
        return known

    def _screen_key(self, name: str, values: list[float], times: list[int]) -> dict[int, Rejection]:
        key = self._ledger.keys.get(name)
        if key is None:
            if len(self._ledger.keys) + len(self._newcomers) >= self._max_keys:
                refusal = Rejection("too_many_keys", f"the service already has max_keys = {self._max_keys:,} keys")
                return dict.fromkeys(range(len(values)), refusal)
            key = self._newcomers[name] = Key(LiveSeries.new(name, self._settings[name]), 0.0)
        elif key.series.adopt(self._settings[name]):
            self._ledger.rewrite(name)
        return key.series.screen(values, times, drop_repeats=False)

    def _store(self, sql: Connection) -> None:
        self._ledger.due_for_snapshot()
        for name, value in self._ledger.changes([]):
            if value is None:
                sql.execute("DELETE FROM monitors WHERE name = ?", (name,))
            else:
                sql.execute("INSERT OR REPLACE INTO monitors VALUES (?, ?)", (name, value))
