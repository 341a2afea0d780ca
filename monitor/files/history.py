"""A file of history, read as series of ticks, oldest first, with an account of what was read."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import pandas as pd

from monitor.clock import describe_time
from monitor.compiled.arrays import Floats, Ints
from monitor.errors import InputError
from monitor.files.cells.kinds import TEXT, classify
from monitor.files.columns.selection import Strand, find_column, select
from monitor.files.findings.account import describe
from monitor.files.findings.plausibility import Inspector
from monitor.files.formats.columnar import frame_table
from monitor.files.formats.opening import table_of
from monitor.files.formats.table import BATCH_CELLS, Column, Table
from monitor.files.formats.unpacking import explaining_damage, open_source
from monitor.files.rows.ordering import by_key, oldest_first, refuse_a_second_series
from monitor.files.rows.parsed import ParsedRows
from monitor.files.rows.reader import RowReader
from monitor.settings.reading import ALL_TABLES, ReadOptions
from monitor.settings.values import without_horizon

Origin = Path | IO[bytes] | pd.DataFrame

_SAYS_LITTLE = re.compile(
    r"(?i)(adj(usted)?|last|mid|log|px|obs)?[ _.-]*"
    r"(value|close|price|last|return|ret|loss|losses|pnl|amount|rate|x|y)s?"
    r"|column \d+"
)


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz").removesuffix(".zip")).stem


@dataclass(frozen=True)
class Piece:
    """Some ticks of one series, with no gaps."""

    key: str
    values: Floats
    times: Ints | None
    lines: Ints
    group: str  # the key without the column's name; empty if that is all of it
    column: int  # which of the chosen columns


class OutOfOrder(Exception):
    """The file cannot be streamed. It is read whole from now on, and the caller must start again."""


class History:
    """An open file of history. `kind_of` gives a key's `kind` and `differences`, to check that its values fit."""

    def __init__(
        self,
        origin: Origin,
        options: ReadOptions,
        kind_of: Callable[[str], tuple[str | None, bool]] = lambda _: (None, False),
    ) -> None:
        self.name = "the data"
        if isinstance(origin, Path):
            self.name = "standard input" if str(origin) == "-" else str(origin)
        self._stem = stem_of(origin) if isinstance(origin, Path) and str(origin) != "-" else ""
        self.prefix = ""  # tells this file's columns from those of other files
        self.spellings: dict[str, str] = {}  # each key by its plainest form; files of one run share this
        self.checked_columns: int | None = None  # how many of the columns hold values of the stated kind, if not all
        self._options = options
        self._kind_of = kind_of
        self._stack = ExitStack()
        with self._naming_the_file(), ExitStack() as stack:
            self._table = self._open(origin, stack)
            self._choose_columns()
            self._stack = stack.pop_all()
        self.unit = self._table.unit
        self._streams = options.timezone is None
        self._begin()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def zoned(self) -> bool:
        """Whether the times are instants in UTC, and not readings of an unknown clock."""
        times = self._readers[0].times
        return times is not None and (times.form.zoned or self._options.timezone is not None)

    @property
    def columns(self) -> list[Column]:
        return self._table.columns

    def plain_name(self, key: str) -> str:
        """Return what to show people for a key. A lone column called `value` says less than its file's name."""
        columns = self.selection.values
        base = without_horizon(key)
        is_lone = len(columns) == 1 and not (self.selection.key or self.prefix) and base == columns[0].label
        return self._stem + key[len(base) :] if is_lone and self._stem and _SAYS_LITTLE.fullmatch(base) else key

    def has_column(self, name: str) -> bool:
        return _has(self._table, [name])

    def texts_by_line(self, column: Column) -> dict[int, str]:
        """Return a column's cells that are not blank, by their lines. It is for a small file."""
        texts = {}
        with self._naming_the_file():
            for batch in self._table.batches({column.position: None}):
                for line, cell in zip(batch.lines.tolist(), batch.cells[0].to_pylist(), strict=True):
                    if cell is not None and str(cell).strip():
                        texts[line] = str(cell).strip()
        return texts

    def group_by(self, column: int | str) -> None:
        if self._options.key_column is not None:
            raise InputError("--by a column does the job of --key-column; give only one of them")
        self._options = self._options.model_copy(update={"key_column": column})
        with self._naming_the_file():
            self._choose_columns()

    def chunks(self) -> Iterator[list[Piece]]:
        """Yield the series a few rows at a time, in bounded memory.

        If a series proves to be out of order, this raises `OutOfOrder`, and the next call reads the whole file first.
        """
        with self._naming_the_file():
            self._refuse_unnamed_keys()
            self._begin()
            for number, reader in enumerate(self._readers):
                size = max(BATCH_CELLS // len(reader.strand.values), 64)
                done = 0.0
                for rows in self._in_file_order(reader) if self._streams else self._all_rows(reader):
                    reached = self._share_read() if self._streams else 1.0
                    for start in range(0, len(rows), size):
                        share = done + (reached - done) * min((start + size) / len(rows), 1)
                        self.progress = (number + share) / len(self._readers)
                        yield self._pieces(reader.strand, rows.take(slice(start, start + size)))
                    done = reached
            self._require_values()

    def whole(self) -> list[Piece]:
        """Return each series as one piece, oldest first."""
        with self._naming_the_file():
            self._refuse_unnamed_keys()
            self._begin()
            pieces = [
                piece
                for reader in self._readers
                for rows in self._all_rows(reader)
                for piece in self._pieces(reader.strand, rows)
            ]
            self._require_values()
            return pieces

    def warnings(self) -> list[str]:
        tallied = [warning for reader in self._readers for warning in reader.tally.warnings()]
        return [*self.selection.warnings, *tallied[:1], *self._inspector.warnings()]

    def account(self) -> dict[str, Any]:
        """Return what was read and passed over, as `--json` shows it."""
        selection = self.selection
        passed_over = Counter(title=self._table.title_rows, gap=self._gaps)
        for reader in self._readers:
            passed_over.update(reader.tally.passed_over)
        timings = [strand.timing for strand in selection.strands if strand.timing]
        first, last = (None if self._span is None else describe_time(self._span[end]) for end in (0, 1))
        notes = [*self._table.notes, *selection.notes, self._order_note]
        faults = [reader.tally.first_fault for reader in self._readers if reader.tally.first_fault]
        if faults:
            notes.append(f"The first unreadable row was on {faults[0]}.")
        return {
            "file": self.name,
            "columns": [column.label for column in selection.values],
            "chosen_because": selection.reason or None,
            "time_column": ", ".join("+".join(column.label for column in each.columns) for each in timings) or None,
            "key_column": selection.key and selection.key.label,
            "series": len(self._seen),
            "values": self._values,
            "passed_over": {why: count for why, count in passed_over.items() if count},
            "first_time": first,
            "last_time": last,
            "utc": self.zoned,
            "notes": list(filter(None, notes)),
            "warnings": self.warnings(),
        }

    def describe(self) -> str:
        return describe(self.account())

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            with explaining_damage():
                yield
        except InputError as error:
            joint = ", " if str(error).startswith(("line ", "row ", "record ", "position ")) else ": "
            raise InputError(f"{self.name}{joint}{error}") from None

    def _open(self, origin: Origin, stack: ExitStack) -> Table:
        options = self._options
        self._share_read: Callable[[], float] = lambda: 1.0
        if isinstance(origin, pd.DataFrame):
            return frame_table(origin)
        source = open_source(origin, stack)
        self._share_read = source.share_read
        return table_of(source, options, lambda table: _has(table, options.columns), stack)

    def _choose_columns(self) -> None:
        kind, differences = self._kind_of("")
        self.selection = select(self._table, self._options, kind, differences)
        self._keys = dict[str, int]()
        self._readers = [
            RowReader(self._table, strand, self._options, self._keys, kind == "price")
            for strand in self.selection.strands
        ]

    def _refuse_unnamed_keys(self) -> None:
        """Raise an error if the dates repeat once for each label in some column, and no key was named.

        Several instruments read as one series of prices would give nonsense that looks like losses.
        """
        kind, differences = self._kind_of("")
        timing = self.selection.strands[0].timing
        if self.selection.key or timing is None or timing.columns[1:] or not (differences or kind == "price"):
            return
        time = timing.date
        if len(time.sample) < 4 or len(set(time.sample)) > 2 / 3 * len(time.sample):
            return
        for column in self._table.columns:
            is_label = classify(column.sample[0]) == TEXT and 1 < len(set(column.sample)) <= len(column.sample) / 2
            if is_label and len(set(zip(time.sample, column.sample, strict=True))) == len(time.sample):
                raise InputError(f"it holds several series, one for each {column.label!r}; add --key-column")

    def _begin(self) -> None:
        self._inspector = Inspector(self._table.unit, self.spellings)
        self._seen: set[str] = set()
        self._span: tuple[int, int] | None = None
        self._values = 0
        self._gaps = 0
        self.rows_read = 0
        self._order_note = ""
        self.progress = 0.0  # from 0 to 1

    def _all_rows(self, reader: RowReader) -> list[ParsedRows]:
        """Return all the rows, oldest first, as a list of one part. The list is empty if there are none."""
        parts = list(reader)
        kind, differences = self._kind_of("")
        if not parts:
            return []
        rows = parts[0] if len(parts) == 1 else ParsedRows.joined(parts)
        if (differences or kind in ("price", "return", "log-return")) and self._options.table != ALL_TABLES:
            refuse_a_second_series(rows, self.unit)
        is_zoned = reader.times is not None and reader.times.form.zoned
        rows, note = oldest_first(rows, is_zoned, self._options.timezone, self.unit)
        self._order_note = note or self._order_note
        return [rows]

    def _in_file_order(self, reader: RowReader) -> Iterator[ParsedRows]:
        """Yield the rows as they are read, for as long as each key's times never step back."""
        latest: dict[int, int] = {}
        for rows in reader:
            if rows.times is not None:
                for key, positions in by_key(rows):
                    times = rows.times[positions]
                    if times[0] < latest.get(key, times[0]) or (times[1:] < times[:-1]).any():
                        self._streams = False
                        raise OutOfOrder
                    latest[key] = times[-1]
            yield rows

    def _pieces(self, strand: Strand, rows: ParsedRows) -> list[Piece]:
        """Cut rows into a piece for each key and column, without their gaps."""
        selection = self.selection
        names = list(self._keys)
        pieces = []
        self.rows_read += len(rows)
        labels = Counter(column.label for column in selection.values)
        places = {column: place for place, column in enumerate(selection.values)}
        for number, positions in by_key(rows) if selection.key else [(0, slice(None))]:
            own = rows.take(positions)
            group = names[number] if selection.key else self.prefix
            for column, values in zip(strand.values, own.values, strict=True):
                label = column.label if labels[column.label] == 1 else f"{column.label} {column.position}"
                key = _key_of(group, label, is_only_column=len(places) == 1)
                present = ~np.isnan(values)
                kept: Any = slice(None) if present.all() else present
                times = None if own.times is None else own.times[kept]
                piece = Piece(key, values[kept], times, own.lines[kept], group, places[column])
                self._gaps += len(values) - len(piece.values)
                if len(piece.values):
                    self._note(piece)
                    pieces.append(piece)
        return pieces

    def _note(self, piece: Piece) -> None:
        if piece.key not in self._seen:
            self._seen.add(piece.key)
            self._inspector.meet(piece.key)
        self._values += len(piece.values)
        if piece.times is not None:
            ends = (*(self._span or ()), int(piece.times[0]), int(piece.times[-1]))
            self._span = min(ends), max(ends)
        kind, differences = self._kind_of(piece.key)
        if kind and piece.column < (self.checked_columns or len(self.selection.values)):
            self._inspector.see(piece.key, piece.values, piece.times, piece.lines, kind, differences)

    def _require_values(self) -> None:
        if not self._values:
            raise InputError(f"there are no values in {', '.join(repr(c.label) for c in self.selection.values[:5])}")


def _has(table: Table, names: Sequence[int | str]) -> bool:
    try:
        return all(find_column(table.columns, name) for name in names)
    except InputError:
        return False


def _key_of(group: str, label: str, is_only_column: bool) -> str:
    """Name a series by its group, which is its key in the file or the file's name, and by its column if need be."""
    if not group:
        return label
    return group if is_only_column else f"{group}:{label}"
