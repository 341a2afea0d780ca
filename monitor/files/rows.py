"""From raw cells to ticks: parse each batch, and account for every row that gives none."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.checks import LARGEST_VALUE, LONGEST_KEY
from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.numbers import is_gap, parse_numbers, tidy
from monitor.files.cells.times import TimeFormat, arrow_type, parse_times
from monitor.files.columns import Selection
from monitor.files.conventions import decimal_for, time_format_for
from monitor.files.formats.heading import TEXT, classify
from monitor.files.formats.table import Batch, Column, Table
from monitor.settings.reading import ReadOptions

_LONGEST_FOOTER = 100


@dataclass
class Rows:
    """Rows that could be read. A gap is NaN."""

    lines: Ints
    values: list[Floats]  # for each chosen column
    times: Ints | None
    keys: Ints | None  # places in `RowReader.keys`

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, which: Any) -> Self:
        times, keys = (None if part is None else part[which] for part in (self.times, self.keys))
        return type(self)(self.lines[which], [column[which] for column in self.values], times, keys)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        def join(arrays: Sequence[Any]) -> Any:
            return None if arrays[0] is None else np.concatenate(arrays)

        values = [join(columns) for columns in zip(*(part.values for part in parts), strict=True)]
        return cls(
            join([p.lines for p in parts]),
            values,
            join([p.times for p in parts]),
            join([p.keys for p in parts]),
        )


@dataclass
class Tally:
    passed_over: Counter[str] = field(default_factory=Counter)
    first_skipped: str = ""
    footer: list[str] = field(default_factory=list)  # each row's fault, should more data follow it


class RowReader:
    def __init__(self, table: Table, selection: Selection, options: ReadOptions) -> None:
        self.table, self.selection, self.options = table, selection, options
        self.marks = [decimal_for(table, column, options) for column in selection.values]
        self.form = time_format_for(table, selection.time, options) if selection.time else None
        if selection.calendar:
            self.form = TimeFormat("text", "year-first")
        self.keys: dict[str, int] = {}
        self.tally = Tally()
        self._wanted: dict[int, pa.DataType | None] = {
            column.position: pa.float64() if mark == "." else None
            for column, mark in zip(selection.values, self.marks, strict=True)
        }
        if selection.time and self.form:
            self._wanted[selection.time.position] = None if selection.time_columns[1:] else arrow_type(self.form)
        # With no time to tell a row of totals by, its label in the first column must.
        label = None if selection.time else table.columns[0]
        for column in filter(None, (*selection.time_columns, selection.key, label)):
            self._wanted.setdefault(column.position, None)
        # Where some rows have four digits of a time of day, "930" is 09:30 and not 00:09:30.
        self._clock_digits = 6 if selection.clock and max(map(len, map(tidy, selection.clock.sample))) > 4 else 4

    def __iter__(self) -> Iterator[Rows]:
        self.tally = Tally()
        for batch in self.table.batches(self._wanted):
            if len(rows := self._read(batch)):
                yield rows
        self.tally.passed_over["footer"] += len(self.tally.footer)

    def _read(self, batch: Batch) -> Rows:
        selection, cells = self.selection, dict(zip(self._wanted, batch.cells, strict=True))
        values = [
            parse_numbers(cells[column.position], mark, self.options.percent)
            for column, mark in zip(selection.values, self.marks, strict=True)
        ]
        rows = Rows(batch.lines, values, None, None)
        odd = np.zeros(len(rows), bool)
        odd[list(batch.faults)] = True
        for column in values:
            odd |= np.abs(column) > LARGEST_VALUE
        if selection.time and self.form:
            rows.times = parse_times(self._time_cells(cells), self.form)
            odd |= rows.times == NO_TIME
        elif len(rows):
            odd[-5:] |= [self._is_total(cells, i) for i in range(len(rows))[-5:]]
        if selection.key:
            rows.keys = self._key_numbers(cells[selection.key.position])
            odd |= rows.keys < 0
        if not odd.any() and not self.tally.footer:
            return rows
        self._account(batch, cells, rows, odd)
        return rows.take(~odd)

    def _time_cells(self, cells: dict[int, pa.Array]) -> pa.Array:
        assert self.selection.time
        dates, clock = cells[self.selection.time.position], self.selection.clock
        if self.selection.calendar:
            dates = _joined_date(dates, [cells[column.position] for column in self.selection.calendar])
        if not clock:
            return dates
        dates = dates.cast(pa.date32()) if pa.types.is_timestamp(dates.type) else dates
        clocks = pc.utf8_trim_whitespace(cells[clock.position].cast(pa.string()))
        if ":" not in "".join(clock.sample):
            clocks = pc.utf8_lpad(clocks, self._clock_digits, "0")
            clocks = pc.replace_substring_regex(clocks, r"^(\d\d)(\d\d)(\d\d)?$", r"\1:\2:\3")
        return pc.binary_join_element_wise(dates.cast(pa.string()), pc.utf8_rtrim(clocks, ":"), " ")

    def _key_numbers(self, cells: pa.Array) -> Ints:
        encoded = cells.cast(pa.string()).fill_null("").dictionary_encode()
        distinct = [key.strip() for key in encoded.dictionary.to_pylist()]
        numbers = [self.keys.setdefault(key, len(self.keys)) if 0 < len(key) <= LONGEST_KEY else -1 for key in distinct]
        found: Ints = np.array(numbers, np.int64)[encoded.indices.to_numpy()]
        return found

    def _is_total(self, cells: dict[int, pa.Array], row: int) -> bool:
        labels = self.table.columns[0].sample[:-5] if self.selection.key else []
        label = _shown(cells, self.table.columns[0], row)
        return names.fold(label) in names.TOTAL and label not in labels

    def _account(self, batch: Batch, cells: dict[int, pa.Array], rows: Rows, odd: NDArray[np.bool_]) -> None:
        """Pass over empty rows and repeated headers, hold back what may be a footer, and refuse the rest."""
        selection, tally, previous = self.selection, self.tally, -1
        telling = selection.time or selection.values[0]
        for row in [*np.flatnonzero(odd).tolist(), len(rows)]:
            if row > previous + 1 or len(tally.footer) > _LONGEST_FOOTER:  # good rows came after, so it was none
                for fault in tally.footer:
                    self._refuse(fault)
                tally.footer.clear()
            previous = row
            if row == len(rows):
                return
            texts = [_shown(cells, self.table.columns[position], row) for position in cells]
            sign = _shown(cells, telling, row)
            if all(map(is_gap, texts)) and (row not in batch.faults or "JSON" not in batch.faults[row]):
                tally.passed_over["empty"] += 1
            elif sign and tidy(sign) in telling.aliases:
                tally.passed_over["repeated header"] += 1
            elif any(text.startswith("#") and text[1:2] in " #" for text in texts):
                tally.passed_over["comment"] += 1
            else:
                fault = f"{self.table.unit} {rows.lines[row]}: {batch.faults.get(row) or self._cause(cells, rows, row)}"
                prose = classify(sign) == TEXT and (not sign[0].isdigit() or re.search(r"[^\W\d]{4}", sign))
                summary = (not sign and selection.time and any(texts)) or (
                    not selection.time and self._is_total(cells, row)
                )
                if self.table.unit != "position" and (prose or summary):
                    tally.footer.append(fault)
                else:
                    self._refuse(fault)

    def _cause(self, cells: dict[int, pa.Array], rows: Rows, row: int) -> str:
        selection = self.selection
        if selection.time and rows.times is not None and rows.times[row] == NO_TIME:
            text = " ".join(_shown(cells, column, row) for column in selection.time_columns).strip()
            found = f"{text[:60]!r} is not a time like the others" if text else "the time is missing"
            return f"{found} in column {selection.time.label!r}"
        for column, values in zip(selection.values, rows.values, strict=True):
            if abs(values[row]) > LARGEST_VALUE:
                return f"{_shown(cells, column, row)[:60]!r} in column {column.label!r} is not a usable number"
        if selection.key and rows.keys is not None and rows.keys[row] < 0:
            return f"the key in column {selection.key.label!r} is missing, or over {LONGEST_KEY} characters long"
        return "a row of totals stands among the data"

    def _refuse(self, fault: str) -> None:
        if not self.options.skip_bad_rows:
            raise InputError(f"{fault}. Mend it, or pass over such rows with --skip-bad-rows")
        self.tally.passed_over["unreadable"] += 1
        self.tally.first_skipped = self.tally.first_skipped or fault


def _joined_date(years: pa.Array, parts: list[pa.Array]) -> pa.Array:
    joined = years.cast(pa.string())
    for part, mark in zip(parts, "-- ::", strict=False):
        padded = pc.utf8_lpad(pc.utf8_trim_whitespace(part.cast(pa.string())), 2, "0")
        joined = pc.binary_join_element_wise(
            joined, pc.if_else(pc.equal(part.cast(pa.string()), ""), "?", padded), mark
        )
    return pc.binary_join_element_wise(joined, "00", ":") if len(parts) == 3 else joined


def _shown(cells: dict[int, pa.Array], column: Column, row: int) -> str:
    return str(cells[column.position][row : row + 1].cast(pa.string())[0].as_py() or "").strip()
