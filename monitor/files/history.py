"""A file of history, read as series of ticks, oldest first, with an account of what was read."""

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
from monitor.files.columns import find_column, select
from monitor.files.formats.columnar import frame_table, parquet_table
from monitor.files.formats.delimited import delimited_table
from monitor.files.formats.heading import TEXT, classify
from monitor.files.formats.json_lines import json_table
from monitor.files.formats.source import explaining_damage, open_source
from monitor.files.formats.table import BATCH_CELLS, Table
from monitor.files.formats.text import Text
from monitor.files.formats.workbook import workbook_table
from monitor.files.ordering import by_key, oldest_first
from monitor.files.plausibility import Inspector
from monitor.files.rows import RowReader, Rows
from monitor.settings.reading import ReadOptions

Origin = Path | IO[bytes] | pd.DataFrame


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
    """`kind_of` gives a key's kind and whether its differences are taken, for checking that the values fit."""

    def __init__(
        self,
        origin: Origin,
        options: ReadOptions,
        kind_of: Callable[[str], tuple[str | None, bool]] = lambda _: (None, False),
    ) -> None:
        self.name = "the data"
        if isinstance(origin, Path):
            self.name = "standard input" if str(origin) == "-" else str(origin)
        self.prefix = ""  # tells this file's columns from those of other files
        self.checked_columns: int | None = None  # how many of the columns hold values of the stated kind, if not all
        self._options, self._kind_of, self._stack = options, kind_of, ExitStack()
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
        form = self._reader.form
        return form is not None and (form.zoned or self._options.timezone is not None)

    def has_column(self, name: str) -> bool:
        return _has(self._table, [name])

    def group_by(self, column: str) -> None:
        if self._options.key_column is not None:
            raise InputError("--by a column does the job of --key-column; give only one of them")
        self._options = self._options.model_copy(update={"key_column": column})
        with self._naming_the_file():
            self._choose_columns()

    def chunks(self) -> Iterator[list[Piece]]:
        """In bounded memory while each series is in order; raises `OutOfOrder` once if one is not."""
        with self._naming_the_file():
            self._refuse_unnamed_keys()
            self._begin()
            size = max(BATCH_CELLS // len(self.selection.values), 64)
            done = 0.0
            for rows in self._in_file_order() if self._streams else [self._all_rows()]:
                reached = self._share_read() if self._streams else 1.0
                for start in range(0, len(rows), size):
                    self.progress = done + (reached - done) * min((start + size) / len(rows), 1)
                    yield self._pieces(rows.take(slice(start, start + size)))
                done = reached
            self._require_values()

    def whole(self) -> list[Piece]:
        with self._naming_the_file():
            self._refuse_unnamed_keys()
            self._begin()
            pieces = self._pieces(self._all_rows())
            self._require_values()
            return pieces

    def warnings(self) -> list[str]:
        return self._inspector.warnings()

    def account(self) -> dict[str, Any]:
        tally, selection = self._reader.tally, self.selection
        passed_over = {"title": self._table.title_rows, "gap": self._gaps, **tally.passed_over}
        first, last = (None if self._span is None else describe_time(self._span[end]) for end in (0, 1))
        notes = [*self._table.notes, self._order_note]
        if tally.first_skipped:
            notes.append(f"The first unreadable row was on {tally.first_skipped}.")
        return {
            "file": self.name,
            "columns": [column.label for column in selection.values],
            "chosen_because": selection.reason or None,
            "time_column": "+".join(column.label for column in selection.time_columns) or None,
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
        return _describe(self.account())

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
        named = [name for name in (*options.columns, options.time_column, options.key_column) if isinstance(name, str)]
        if source.kind == "parquet":
            return parquet_table(source.stream)
        if source.kind == "xlsx":
            return workbook_table(source.stream, options.sheet, lambda table: _has(table, options.columns), stack)
        text = Text(source.stream, options.encoding, named)
        head = text.head()
        opening = head.lstrip()[:15].lower()
        if opening.startswith(("<!doctype", "<html", "<?xml")):
            raise InputError("it is a web page or XML, not a table; perhaps the download failed")
        if opening[:1] == "{" or (opening[:1] == "[" and not opening[1:2].isalpha()):
            return json_table(text, head)
        return delimited_table(text, head, options.separator)

    def _choose_columns(self) -> None:
        self.selection = select(self._table.columns, self._options, self._kind_of("")[0])
        self._reader = RowReader(self._table, self.selection, self._options)

    def _refuse_unnamed_keys(self) -> None:
        """Several instruments read as one series of prices would give nonsense that looks like losses."""
        kind, differences = self._kind_of("")
        time = self.selection.time
        if (
            self.selection.key
            or self.selection.time_columns[1:]
            or time is None
            or not (differences or kind == "price")
        ):
            return
        if len(time.sample) < 4 or len(set(time.sample)) > 2 / 3 * len(time.sample):
            return
        for column in self._table.columns:
            is_label = classify(column.sample[0]) == TEXT and 1 < len(set(column.sample)) <= len(column.sample) / 2
            if is_label and len(set(zip(time.sample, column.sample, strict=True))) == len(time.sample):
                raise InputError(f"it holds several series, one for each {column.label!r}; add --key-column")

    def _begin(self) -> None:
        self._inspector = Inspector(self._table.unit)
        self._seen: set[str] = set()
        self._span: tuple[int, int] | None = None
        self._values = self._gaps = 0
        self._order_note, self.progress = "", 0.0  # progress runs from 0 to 1

    def _all_rows(self) -> Rows:
        parts = list(self._reader)
        if not parts:
            self._require_values()
        form = self._reader.form
        rows = parts[0] if len(parts) == 1 else Rows.joined(parts)
        rows, self._order_note = oldest_first(rows, bool(form and form.zoned), self._options.timezone, self.unit)
        return rows

    def _in_file_order(self) -> Iterator[Rows]:
        latest: dict[int, int] = {}
        for rows in self._reader:
            for key, positions in by_key(rows) if rows.times is not None else ():
                times = rows.times[positions]  # type: ignore[index]
                if times[0] < latest.get(key, times[0]) or (times[1:] < times[:-1]).any():
                    self._streams = False
                    raise OutOfOrder
                latest[key] = times[-1]
            yield rows

    def _pieces(self, rows: Rows) -> list[Piece]:
        selection, names, pieces = self.selection, list(self._reader.keys), []
        labels = [column.label for column in selection.values]
        for number, positions in by_key(rows) if selection.key else [(0, slice(None))]:
            own = rows.take(positions)
            for place, (column, values) in enumerate(zip(selection.values, own.values, strict=True)):
                label = column.label if labels.count(column.label) == 1 else f"{column.label} {column.position}"
                parts = [names[number] if selection.key else self.prefix, label]
                key = parts[0] if parts[0] and len(labels) == 1 else ":".join(filter(None, parts))
                present = ~np.isnan(values)
                kept: Any = slice(None) if present.all() else present
                times = None if own.times is None else own.times[kept]
                piece = Piece(key, values[kept], times, own.lines[kept], parts[0], place)
                self._gaps += len(values) - len(piece.values)
                if len(piece.values):
                    self._note(piece)
                    pieces.append(piece)
        return pieces

    def _note(self, piece: Piece) -> None:
        self._seen.add(piece.key)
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


def _describe(account: dict[str, Any]) -> str:
    """An account in a line or two."""
    columns = account["columns"]
    what = f"column {columns[0]!r}" if len(columns) == 1 else f"{len(columns)} columns"
    what = columns[0] if len(columns) == 1 and columns[0].startswith("column ") else what
    if account["chosen_because"]:
        what += f" ({account['chosen_because']})"
    if account["key_column"]:
        what += f" in {account['series']:,} series by {account['key_column']!r}"
    when = "with no times, so in the file's order"
    if account["first_time"]:
        when = f"from {account['first_time']} to {account['last_time']}{' UTC' if account['utc'] else ''}"
    sentences = [f"Read {account['file']}: {what}, {account['values']:,} values {when}."]
    if account["passed_over"]:
        nouns = {"gap": "gap", "comment": "comment", "repeated header": "repeated header"}
        counts = [f"{n:,} {nouns.get(why, why + ' row')}{'s' * (n > 1)}" for why, n in account["passed_over"].items()]
        sentences.append(f"Passed over {', '.join(counts)}.")
    return " ".join(sentences + account["notes"])
