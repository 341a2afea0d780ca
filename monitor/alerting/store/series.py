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

_COLUMN_TYPES = {
    "id": np.int64,
    "tick": np.int64,
    "rows_written": np.int64,
    "nearness": np.float64,
    "fall": np.float64,
    "fall_seconds": np.float64,
    "key": object,
    "tail": object,
    "kind": object,
    "source": object,
    "status": object,
}


def place_of_tail(series: Columns, tail: str | None) -> int | None:
    """Return the place of this tail among one key's series, if it is there. With no tail given, the first will do."""
    for place, series_tail in enumerate(series["tail"]):
        if tail is None or tail == series_tail:
            return place
    return None


def _stored_signs(row: Row) -> Signs:
    """Return a stored series' signs, as an array of one. Schema 1 kept some of them, in columns of their own."""
    if row["signs"] is not None:
        return np.frombuffer(row["signs"], SIGNS)
    signs = blank_signs(1)
    signs["tick"] = row["tick"]
    signs["received"] = row["received"]
    if row["arrivals"]:
        signs["heard"] = row["received"]
        signs["is_expected"] = 1
        signs["ticks"]["gaps"] = row["arrivals"]
        signs["ticks"]["usual"] = row["longest_gap"]
        signs["ticks"]["longest"] = row["longest_gap"]
    for name in ("base_tick", "base_gamma", "base_k"):
        signs[name] = np.nan if row[name] is None else row[name]
    return signs


class SeriesTable:
    """The table `series` in memory. A series has the same place here as in `habits`, which this fills from the table.

    A failed transaction calls for a new one.
    """

    def __init__(self, sql: Connection, habits: Habits) -> None:
        stored = sql.execute("SELECT * FROM series ORDER BY id").fetchall()
        self._habits = habits
        self._count = len(stored)  # the columns may have spare room after that many
        self._is_unsaved = np.zeros(len(stored), bool)
        self.columns: dict[str, NDArray[Any]] = {}
        for name, column_type in _COLUMN_TYPES.items():
            self.columns[name] = np.array([row[name] for row in stored], column_type)
        for row in stored:
            place = habits.add(row["key"], row["tail"], _stored_signs(row)[0])
            if row["pauses"]:
                for rhythm, pauses in msgspec.msgpack.decode(row["pauses"]).items():
                    habits.pauses[place, rhythm] = Pauses(pauses)

    def select(self, key: str | None = None) -> Columns:
        """Return a copy of every column, for one key's series or for all."""
        places = np.array(self._habits.places_of(key), np.int64)
        selected = {name: column[places] for name, column in self.columns.items()}
        selected["received"] = self._habits.signs["received"][places]
        selected["is_silent"] = self._habits.signs["is_silent"][places] > 0
        return selected

    def places_of_ids(self, ids: Ints) -> Ints:
        return np.searchsorted(self.columns["id"][: self._count], ids)

    def find_or_add(self, sql: Connection, block: Block) -> Ints:
        """Return the places of the block's series, adding those that are new."""
        places = self._habits.find(block.tail, block.keys)
        new_keys = self._habits.keys[self._count :]
        for key in new_keys:
            self._add(sql, key, block.tail)
        return places

    def update(self, places: Ints, block: Block) -> None:
        """Bring the block's series, which are at `places`, up to their last rows. This changes only the memory."""
        columns = self.columns
        last_rows = block.ends - 1
        columns["tick"][places] = block.numbers[TICK, last_rows]
        columns["nearness"][places] = block.nearness()
        for name in ("fall", "fall_seconds"):
            columns[name][places] = block.column(name)[last_rows]
        columns["rows_written"][places] += block.counts
        columns["kind"][places] = block.kind
        columns["source"][places] = block.source
        columns["status"][places] = np.array(block.status_texts, object)[block.statuses[last_rows]]
        self._is_unsaved[places] = True

    def save(self, sql: Connection) -> None:
        """Write the series that have changed to the table."""
        places = np.flatnonzero(self._is_unsaved)
        signs = self._habits.signs[places]
        saved = {}
        for name in ("tick", "rows_written", "nearness", "fall", "fall_seconds", "kind", "source", "status"):
            saved[name] = self.columns[name][places].tolist()
        saved["received"] = signs["received"].tolist()
        saved["signs"] = signs.view(f"V{SIGNS.itemsize}").tolist()  # each series' record as bytes
        saved["pauses"] = [self._encoded_pauses(place) for place in places.tolist()]
        ids = self.columns["id"][places].tolist()
        assignments = ", ".join(f"{name} = ?" for name in saved)
        sql.executemany(f"UPDATE series SET {assignments} WHERE id = ?", zip(*saved.values(), ids, strict=True))
        self._is_unsaved[:] = False

    def _encoded_pauses(self, place: int) -> bytes | None:
        pauses = self._habits.pauses
        by_rhythm = {rhythm: pauses[place, rhythm].all for rhythm in ("ticks", "moves") if (place, rhythm) in pauses}
        return msgspec.msgpack.encode(by_rhythm) if by_rhythm else None

    def _add(self, sql: Connection, key: str, tail: str) -> None:
        added = sql.execute(
            "INSERT INTO series (key, tail, kind, source, status, tick, rows_written, received, arrivals, longest_gap,"
            " base_tick) VALUES (?, ?, '', '', '', 0, 0, 0, 0, 0, 0)",
            (key, tail),
        )
        if self._count == len(self._is_unsaved):
            self._double_the_room()
        place = self._count
        self.columns["id"][place] = added.lastrowid
        self.columns["key"][place] = key
        self.columns["tail"][place] = tail
        self.columns["source"][place] = ""
        self._count += 1

    def _double_the_room(self) -> None:
        more = self._count + 1
        self.columns = {name: np.append(column, np.zeros(more, column.dtype)) for name, column in self.columns.items()}
        self._is_unsaved = np.append(self._is_unsaved, np.zeros(more, bool))
