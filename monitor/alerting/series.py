"""Where each key and tail stands now. It is held in memory as columns, and stored in the table `series`.

Updating a row of that table for each key of a batch would cost as much as the estimates. So a batch's changes go
with its rows into `recent`, and reach `series` when that is folded.
"""

import itertools
from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.alerting.blocks import Block
from monitor.compiled.arrays import Ints

# Stored in `recent` as it is, so a change needs a migration.
_NUMBERS = np.dtype(
    [
        *[("id", "<i8"), ("tick", "<i8"), ("nearness", "<f8"), ("rows_written", "<i8")],
        *[("received", "<f8"), ("arrivals", "<i8"), ("longest_gap", "<f8")],
        *[("base_tick", "<i8"), ("base_gamma", "<f8"), ("base_k", "<f8")],  # see `self_checks.tail_jumps`
    ]
)
_BLANK = 0, np.nan, 0, 0.0, 0, 0.0, 0, np.nan, np.nan
_TEXTS = "key", "tail", "kind", "source", "status"
_KEY, _TAIL, _KIND, _SOURCE, _STATUS = range(len(_TEXTS))
_COLUMNS = (*(_NUMBERS.names or ()), *_TEXTS)
_FIRST_TEXT = _COLUMNS.index("key")

Standing: TypeAlias = NDArray[np.void]  # the numbers of some series; NaN stands for NULL


class SeriesTable:
    """A failed transaction calls for a new one."""

    def __init__(self, sql: Connection) -> None:
        stored = sql.execute(f"SELECT {', '.join(_COLUMNS)} FROM series ORDER BY id").fetchall()
        self._count = len(stored)
        self._numbers: Standing = np.array([row[:_FIRST_TEXT] for row in stored], _NUMBERS)
        self._texts: NDArray[Any] = np.array([row[_FIRST_TEXT:] for row in stored], "O").reshape(-1, len(_TEXTS))
        self._unsaved = np.zeros(len(stored), bool)
        self._places: dict[str, dict[str, int]] = {"lower": {}, "upper": {}}
        for place, row in enumerate(stored):
            self._places[row["tail"]][row["key"]] = place
        for (changes,) in sql.execute("SELECT changes FROM recent ORDER BY id"):
            data, *texts = msgspec.msgpack.decode(changes)
            numbers = np.frombuffer(data, _NUMBERS)
            self._apply(np.searchsorted(self._numbers["id"], numbers["id"]), numbers, *texts)

    def select(self, key: str | None = None) -> dict[str, NDArray[Any]]:
        """A copy of every column, for one key's series or for all."""
        if key is None:
            places = np.fromiter(itertools.chain(*(each.values() for each in self._places.values())), np.int64)
        else:
            places = np.array([each[key] for each in self._places.values() if key in each], np.int64)
        numbers, texts = self._numbers[places], self._texts[places]
        return {name: numbers[name] for name in _NUMBERS.names or ()} | dict(zip(_TEXTS, texts.T, strict=True))

    def names(self) -> set[str]:
        return {key for places in self._places.values() for key in places}

    def find(self, sql: Connection, tail: str, keys: Sequence[str]) -> Ints:
        """These keys' places. Those that are new are added."""
        found = np.fromiter(map(self._places[tail].get, keys, itertools.repeat(-1)), np.int64, len(keys))
        for i in np.flatnonzero(found < 0).tolist():
            found[i] = self._add(sql, keys[i], tail)
        return found

    def standing(self, places: Ints) -> Standing:
        return self._numbers.take(places)

    def sources(self, places: Ints) -> NDArray[Any]:
        return self._texts[:, _SOURCE].take(places)

    def update(self, places: Ints, standing: Standing, block: Block) -> bytes:
        """Returns the changes, which must be stored in `recent`."""
        self._apply(places, standing, block.kind, block.source, block.statuses)
        return msgspec.msgpack.encode((standing.tobytes(), block.kind, block.source, block.statuses))

    def save(self, sql: Connection) -> None:
        places = np.flatnonzero(self._unsaved)
        rows = zip(self._numbers[places].tolist(), self._texts[places, _KIND:].tolist(), strict=True)
        names = (*_COLUMNS[1:_FIRST_TEXT], *_TEXTS[_KIND:])
        sql.executemany(
            f"UPDATE series SET {' = ?, '.join(names)} = ? WHERE id = ?",
            ((*numbers, *texts, series) for (series, *numbers), texts in rows),
        )
        self._unsaved[:] = False

    def remove(self, sql: Connection, key: str) -> list[int]:
        """`recent` must be empty. Returns the ids that the key's tails had."""
        sql.execute("DELETE FROM series WHERE key = ?", (key,))
        return [int(self._numbers["id"][places.pop(key)]) for places in self._places.values() if key in places]

    def _add(self, sql: Connection, key: str, tail: str) -> int:
        texts, place = (key, tail, "", "", ""), self._count
        marks = ", ".join("?" * len(_COLUMNS))
        added = sql.execute(f"INSERT INTO series ({', '.join(_COLUMNS)}) VALUES ({marks})", (None, *_BLANK, *texts))
        if place == len(self._numbers):
            self._numbers = np.concatenate([self._numbers, np.zeros(place + 1, _NUMBERS)])
            self._texts = np.concatenate([self._texts, np.empty((place + 1, len(_TEXTS)), object)])
            self._unsaved = np.concatenate([self._unsaved, np.zeros(place + 1, bool)])
        self._numbers[place], self._texts[place] = (added.lastrowid, *_BLANK), texts
        self._places[tail][key], self._count = place, place + 1
        return place

    def _apply(self, places: Ints, standing: Standing, kind: str, source: str, statuses: list[str]) -> None:
        self._numbers.put(places, standing)
        self._texts[places, _KIND:_STATUS] = np.array([kind, source], object)
        self._texts[places, _STATUS], self._unsaved[places] = np.array(statuses, object), True
