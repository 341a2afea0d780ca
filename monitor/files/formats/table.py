"""What every format gives: named columns of raw cells, in batches, as often as they are asked for."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from monitor.compiled.arrays import Ints
from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.kinds import classify
from monitor.files.cells.numbers import is_gap

MOST_COLUMNS = 16_384
BATCH_CELLS = 2**17

Line: TypeAlias = tuple[int, list[str]]  # a line number, and the cells


@dataclass(frozen=True, eq=False)
class Column:
    """A column's place and names, and a sample of its cells to judge it by."""

    position: int
    name: str  # "" if there is no header
    aliases: tuple[str, ...]  # from every header row
    sample: list[str]

    @property
    def label(self) -> str:
        return self.name or f"column {self.position}"

    @functools.cached_property
    def words(self) -> frozenset[str]:
        return frozenset(word for name in (self.name, *self.aliases[-1:]) for word in names.words_of(name))

    def is_called(self, words: frozenset[str]) -> bool:
        # A unit or a zone may follow the name: "Close (USD)".
        spellings = (self.name, *self.aliases)
        return any(names.fold(part) in words for name in spellings for part in (name, name.partition("(")[0]))

    def is_mostly(self, kind: str) -> bool:
        """Tell whether most of the sample's cells, gaps aside, are of this kind."""
        kinds = [classify(cell) for cell in self.sample if not is_gap(cell)]
        return 2 * kinds.count(kind) > len(kinds)


@dataclass
class Batch:
    cells: list[pa.Array]  # of text, unless the format or the wish below says otherwise
    lines: Ints
    faults: dict[int, str] = field(default_factory=dict)  # by position in the batch: rows of the wrong shape


# The positions of the columns wanted, each with a type to try first, or None.
Wanted: TypeAlias = Mapping[int, pa.DataType | None]
Cells: TypeAlias = Mapping[int, pa.Array]  # by a column's position


@dataclass
class Table:
    """An open table. A new format needs a function that makes one, and a line in `opening.py`."""

    columns: list[Column]
    batches: Callable[[Wanted], Iterator[Batch]]
    unit: str = "row"  # what the numbers in `Batch.lines` count
    separator: str = ""
    title_rows: int = 0
    notes: list[str] = field(default_factory=list)


def check_width(width: int) -> None:
    if width > MOST_COLUMNS:
        raise InputError(f"there are {width:,} columns, over the limit of {MOST_COLUMNS:,}; put one tick on each row")


def filled_width(cells: Sequence[str]) -> int:
    """Count a row's cells up to the last that is not blank."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


def sample_length(width: int) -> int:
    """Return how many rows to judge the columns of a table of this width by."""
    return max(12, min(200, 20_000 // max(width, 1)))


def texts_of(cells: Sequence[str]) -> pa.Array:
    return pa.array(cells, pa.string())


def batch_of(rows: Sequence[Line], wanted: Iterable[int], width: int) -> Batch:
    """Make a batch of the wanted columns of rows of text, and note each row that is too wide."""
    cells = [texts_of([row[i] if i < len(row) else "" for _, row in rows]) for i in wanted]
    faults = {
        position: f"there are {len(row)} cells where the table has {width} columns; is a separator unquoted?"
        for position, (_, row) in enumerate(rows)
        if len(row) > width and "".join(row[width:]).strip()
    }
    return Batch(cells, np.array([line for line, _ in rows], np.int64), faults)


def worth_reading(tables: Mapping[str, Table]) -> list[str]:
    """Name the tables that have more than a few rows, or all if none has. A cover may hold a number or two."""
    return [name for name, table in tables.items() if len(table.columns[0].sample) > 3] or list(tables)
