"""From raw cells to rows: parse each batch, and account for every row that gives no tick."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.clock import EPOCH_UNITS, NO_TIME
from monitor.compiled.arrays import Flags, Ints
from monitor.engine.batch.checks import LARGEST_VALUE, LONGEST_KEY
from monitor.files.cells.arrays import as_texts, distinct_texts
from monitor.files.cells.epochs import may_be_rounded
from monitor.files.cells.numbers import UNSTORED, parse_numbers
from monitor.files.columns.conventions import decimal_for
from monitor.files.columns.selection import Strand
from monitor.files.formats.table import Batch, Cells, Column, Table
from monitor.files.rows.parsed import ParsedRows
from monitor.files.rows.row_times import TimeReader
from monitor.files.rows.strays import Stray, Strays
from monitor.files.rows.tally import Tally
from monitor.files.rows.totals import Totals, label_columns, marks_of
from monitor.settings.reading import ALL_TABLES, ReadOptions

_STRAYS_AT_ONCE = 1000


class RowReader:
    """Reads the columns of one strand. Each pass over it starts the file again."""

    def __init__(
        self, table: Table, strand: Strand, options: ReadOptions, keys: dict[str, int], is_price: bool
    ) -> None:
        """Settle how the columns are written. `keys` gives each key a number as it is met."""
        self.table = table
        self.strand = strand
        self.options = options
        self.keys = keys
        self._marks = [decimal_for(table, column, options) for column in strand.values]
        self.times = TimeReader(table, strand.timing, options) if strand.timing else None
        self._may_have_totals = not (is_price and strand.timing)
        self._labels = label_columns(table, strand) if self._may_have_totals else []
        self.tally = Tally(options.skip_bad_rows)
        self._wanted: dict[int, pa.DataType | None] = {
            column.position: pa.float64() if mark == "." else None
            for column, mark in zip(strand.values, self._marks, strict=True)
        }
        self._wanted |= self.times.wanted if self.times else {}
        for column in filter(None, (strand.key, *self._labels)):
            self._wanted.setdefault(column.position, None)

    def __iter__(self) -> Iterator[ParsedRows]:
        """Yield the good rows. After a fault it reads on in silence, to count the faults and so give good advice."""
        tally = Tally(self.options.skip_bad_rows)
        self.tally = tally
        is_one_table = self.options.table == ALL_TABLES
        strays = Strays(self.table.unit, self.strand, self._labels, tally, is_one_table)
        parts = (self._read(batch, strays) for batch in self.table.batches(self._wanted))
        totals = Totals(self.table.unit, tally, trusts_sums=not is_one_table)
        kept = totals.without_them(parts) if self._may_have_totals else (rows for rows, _ in parts)
        for rows in kept:
            if len(rows) and not tally.is_failing:
                yield rows
        strays.finish()
        tally.finish()
        totals.finish()

    def _read(self, batch: Batch, strays: Strays) -> tuple[ParsedRows, Ints]:
        """Parse a batch, and show its odd rows to `strays`. Return the good rows, and the mark of each one's labels."""
        strand = self.strand
        options = self.options
        cells = dict(zip(self._wanted, batch.cells, strict=True))
        values = [
            parse_numbers(cells[column.position], mark, options.percent, options.gap_codes)
            for column, mark in zip(strand.values, self._marks, strict=True)
        ]
        rows = ParsedRows(batch.lines, values, None, None)
        odd = np.zeros(len(rows), bool)  # the rows that cannot be read
        odd[list(batch.faults)] = True
        for column in values:
            odd |= np.abs(column) > LARGEST_VALUE
        if self.times:
            rows.times = self.times.read(cells)
            odd |= rows.times == NO_TIME
        if strand.key:
            rows.keys = self._key_numbers(cells[strand.key.position])
            odd |= rows.keys < 0

        # With no time to tell it by, a title looks like a gap with a label.
        idle = odd if self.times else odd | np.isnan(values).all(axis=0)
        empty = idle
        telling = idle  # the rows whose text is worth a look: odd ones, and gaps next to an odd or empty row
        if idle.any():
            empty = idle & np.logical_and.reduce([_is_empty(column) for column in cells.values()])
            empty[list(batch.faults)] = False
            apart = np.pad(empty | odd, 1, constant_values=True)
            telling = ~empty & (odd | (idle & (apart[:-2] | apart[2:])))
        strays.see(rows.times, rows.lines, idle, empty, self._strays(batch, cells, rows, odd, np.flatnonzero(telling)))
        self.tally.passed_over["empty"] += int(np.count_nonzero(empty & odd))
        marks = marks_of(self._labels, strand.key, cells, len(rows))
        return (rows.take(~odd), marks[~odd]) if odd.any() else (rows, marks)

    def _key_numbers(self, cells: pa.Array) -> Ints:
        """Return the number of each cell's key, or -1 where it is empty or too long."""
        texts, places = distinct_texts(cells)
        distinct = [key.strip() for key in texts.to_pylist()]
        numbers = [self.keys.setdefault(key, len(self.keys)) if 0 < len(key) <= LONGEST_KEY else -1 for key in distinct]
        found: Ints = np.array(numbers, np.int64)[places]
        return found

    def _strays(self, batch: Batch, cells: Cells, rows: ParsedRows, odd: Flags, places: Ints) -> Iterator[Stray]:
        columns = [self.table.columns[position] for position in cells]
        for start in range(0, len(places), _STRAYS_AT_ONCE):
            some = places[start : start + _STRAYS_AT_ONCE]
            shown = [as_texts(each.take(some)).to_pylist() for each in cells.values()]
            for row, *own in zip(some.tolist(), *shown, strict=True):
                texts = dict(zip(columns, map(str.strip, own), strict=True))
                cause, code = self._cause(texts, rows, row) if odd[row] else ("", "")
                yield Stray(row, int(rows.lines[row]), texts, batch.faults.get(row, cause), code)

    def _cause(self, texts: dict[Column, str], rows: ParsedRows, row: int) -> tuple[str, str]:
        """Return why a row cannot be read, and the text of its value if that is the only cause."""
        timing = self.strand.timing
        for column, text in texts.items():
            if text == UNSTORED:
                return f"column {column.label!r} has {text[1:-1]}; a spreadsheet stores one when it saves the file", ""
        if timing and rows.times is not None and rows.times[row] == NO_TIME:
            text = " ".join(texts[column] for column in timing.columns).strip()
            found = f"{text[:60]!r} is not a time like the others" if text else "the time is missing"
            if self.times and self.times.form.style in EPOCH_UNITS and may_be_rounded(text):
                found = f"{text!r} is a time that a spreadsheet has rounded"
            return f"{found} in column {timing.date.label!r}", ""
        for column, values in zip(self.strand.values, rows.values, strict=True):
            if abs(values[row]) > LARGEST_VALUE:
                return f"{texts[column][:60]!r} in column {column.label!r} is not a usable number", texts[column]
        key = self.strand.key.label if self.strand.key else ""
        return f"the key in column {key!r} is missing, or over {LONGEST_KEY} characters long", ""


def _is_empty(cells: pa.Array) -> Flags:
    if pa.types.is_string(cells.type):
        empty = pc.equal(pc.utf8_trim_whitespace(cells), "").fill_null(True)
    else:
        empty = cells.is_null()
    return np.asarray(empty.to_numpy(zero_copy_only=False))
