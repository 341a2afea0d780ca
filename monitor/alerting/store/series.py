"""Where each key and tail stands now. It is held in memory as columns, and stored in the table `series`.

Updating a row of that table for each key of a batch would cost as much as the estimates. So it is brought up to date
only when `recent` is folded, and a start works through the batches that are there again.
"""

from collections.abc import Mapping
from sqlite3 import Connection, Row
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.compiled.arrays import Ints
from monitor.incidents.blocks import TICK, Block
from monitor.incidents.habits import Habits
from monitor.incidents.pauses import Pauses
from monitor.incidents.signs import SIGNS, Signs, blank_signs

Columns: TypeAlias = Mapping[str, NDArray[Any]]

_NUMBERS = {"id": np.int64, "tick": np.int64, "rows_written": np.int64, "nearness": np.float64}
_TEXTS = "key", "tail", "kind", "source", "status"
_SAVED = "tick", "rows_written", "nearness", "kind", "source", "status"


def _signs_of(row: Row) -> Signs:
    if row["signs"] is not None:
        return np.frombuffer(row["signs"], SIGNS)
    signs = blank_signs(1)  # from the columns of schema 1
    signs["tick"], signs["received"] = row["tick"], row["received"]
    if row["arrivals"]:
        signs["heard"], signs["is_expected"], signs["ticks"]["gaps"] = row["received"], 1, row["arrivals"]
        signs["ticks"]["usual"] = signs["ticks"]["longest"] = row["longest_gap"]
    for name in ("base_tick", "base_gamma", "base_k"):
        signs[name] = np.nan if row[name] is None else row[name]
    return signs


class SeriesTable:
    """A series has the same place here as in `habits`. A failed transaction calls for a new one."""

    def __init__(self, sql: Connection, habits: Habits) -> None:
        stored = sql.execute("SELECT * FROM series ORDER BY id").fetchall()
        self._habits, self._count, self._unsaved = habits, len(stored), np.zeros(len(stored), bool)
        self.columns: dict[str, NDArray[Any]] = {
            name: np.array([row[name] for row in stored], _NUMBERS.get(name, object)) for name in (*_NUMBERS, *_TEXTS)
        }
        for row in stored:
            place = habits.add(row["key"], row["tail"], _signs_of(row)[0])
            for rhythm, pauses in msgspec.msgpack.decode(row["pauses"]).items() if row["pauses"] else ():
                habits.pauses[place, rhythm] = Pauses(pauses)

    def select(self, key: str | None = None) -> Columns:
        """A copy of every column, for one key's series or for all."""
        places = np.array(self._habits.places_of(key), np.int64)
        received = self._habits.signs["received"][places]
        return {name: column[places] for name, column in self.columns.items()} | {"received": received}

    def places_of_ids(self, ids: Ints) -> Ints:
        return np.searchsorted(self.columns["id"][: self._count], ids)

    def find(self, sql: Connection, block: Block) -> Ints:
        """Its keys' places. Those that are new are added."""
        places = self._habits.find(block.tail, block.keys)
        for key in self._habits.keys[self._count :]:
            self._add(sql, key, block.tail)
        return places

    def update(self, places: Ints, block: Block) -> None:
        last, columns = block.ends - 1, self.columns
        columns["tick"][places], columns["nearness"][places] = block.numbers[TICK, last], block.nearness()
        columns["rows_written"][places] += block.counts
        columns["kind"][places], columns["source"][places] = block.kind, block.source
        columns["status"][places] = np.array(block.status_texts, object)[block.statuses[last]]
        self._unsaved[places] = True

    def save(self, sql: Connection) -> None:
        places, signs, pauses = np.flatnonzero(self._unsaved), self._habits.signs, self._habits.pauses

        def pauses_of(place: int) -> bytes | None:
            own = {rhythm: pauses[place, rhythm].all for rhythm in ("ticks", "moves") if (place, rhythm) in pauses}
            return msgspec.msgpack.encode(own) if own else None

        sql.executemany(
            f"UPDATE series SET {' = ?, '.join(_SAVED)} = ?, received = ?, signs = ?, pauses = ? WHERE id = ?",
            zip(
                *(self.columns[name][places].tolist() for name in _SAVED),
                signs["received"][places].tolist(),
                signs[places].view(f"V{SIGNS.itemsize}").tolist(),
                map(pauses_of, places.tolist()),
                self.columns["id"][places].tolist(),
                strict=True,
            ),
        )
        self._unsaved[:] = False

    def _add(self, sql: Connection, key: str, tail: str) -> None:
        added = sql.execute(
            "INSERT INTO series (key, tail, kind, source, status, tick, rows_written, received, arrivals, longest_gap,"
            " base_tick) VALUES (?, ?, '', '', '', 0, 0, 0, 0, 0, 0)",
            (key, tail),
        )
        place = self._count
        if place == len(self._unsaved):
            self.columns = {name: np.append(own, np.zeros(place + 1, own.dtype)) for name, own in self.columns.items()}
            self._unsaved = np.append(self._unsaved, np.zeros(place + 1, bool))
        for name, value in {"id": added.lastrowid, "key": key, "tail": tail, "source": ""}.items():
            self.columns[name][place] = value
        self._count += 1
