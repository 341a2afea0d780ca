"""The table `series`, with a row for each key and tail, mirrored in memory as columns."""

import itertools
from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.compiled.arrays import Ints

_CHANGING: dict[str, type] = {
    "kind": object,
    "source": object,
    "tick": int,
    "status": object,
    "nearness": float,
    "received": float,
    "arrivals": int,
    "longest_gap": float,
    "rows_written": int,
    # Where the tail index last stood, for `self_checks.tail_jumps`.
    "base_tick": int,
    "base_gamma": float,
    "base_k": float,
}
_ROW = np.dtype([*_CHANGING.items(), ("id", int), ("key", object)])
_BLANK = "", "", 0, "", np.nan, 0.0, 0, 0.0, 0, 0, np.nan, np.nan
_NAMES = ", ".join(_CHANGING)

Series: TypeAlias = NDArray[Any]  # some rows of the table; NaN stands for NULL


class SeriesTable:
    """A failed transaction calls for a new one."""

    def __init__(self, sql: Connection) -> None:
        stored = sql.execute(f"SELECT {_NAMES}, id, key, tail FROM series").fetchall()
        self._rows: Series = np.array([row[:-1] for row in stored], _ROW)
        self._count = len(stored)
        self._places: dict[str, dict[str, int]] = {"lower": {}, "upper": {}}
        for place, row in enumerate(stored):
            self._places[row["tail"]][row["key"]] = place

    def everything(self) -> Series:
        return self._rows[[*itertools.chain(*(places.values() for places in self._places.values()))]]

    def find(self, sql: Connection, tail: str, keys: Sequence[str]) -> tuple[Ints, Series]:
        """These keys' places, and a copy of their rows. Those that are new are added."""
        places = self._places[tail]
        for key in list(itertools.filterfalse(places.__contains__, keys)):
            added = sql.execute(
                f"INSERT INTO series ({_NAMES}, key, tail) VALUES ({'?, ' * len(_BLANK)}?, ?)", (*_BLANK, key, tail)
            )
            if self._count == len(self._rows):
                self._rows = np.concatenate([self._rows, np.zeros(self._count + 1, _ROW)])
            self._rows[self._count], places[key] = (*_BLANK, added.lastrowid, key), self._count
            self._count += 1
        found = np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))
        return found, self._rows[found]

    def update(self, sql: Connection, places: Ints, rows: Series) -> None:
        self._rows[places] = rows
        values = zip(*(rows[name].tolist() for name in (*_CHANGING, "id")), strict=True)
        sql.executemany(f"UPDATE series SET {' = ?, '.join(_CHANGING)} = ? WHERE id = ?", values)

    def remove(self, sql: Connection, key: str) -> list[int]:
        """Returns the ids that its tails had."""
        ids = [int(self._rows["id"][places.pop(key)]) for places in self._places.values() if key in places]
        sql.execute("DELETE FROM series WHERE key = ?", (key,))
        return ids
