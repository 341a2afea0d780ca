"""Each row's time, from one column or from several."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.clock import DAY, NO_TIME
from monitor.compiled.arrays import Ints
from monitor.files.cells import names
from monitor.files.cells.numbers import tidy
from monitor.files.cells.time_formats import TimeFormat
from monitor.files.cells.times import arrow_type, parse_times
from monitor.files.columns.conventions import time_format_for
from monitor.files.columns.timing import Timing
from monitor.files.columns.traits import is_within
from monitor.files.formats.table import Cells, Column, Table, Wanted
from monitor.settings.reading import ReadOptions

_ISO = TimeFormat("text", "year-first")


def _texts(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")


def _two_digits(cells: pa.Array) -> pa.Array:
    """Pad numbers to two digits. An empty cell becomes one that cannot be read."""
    padded = pc.replace_substring_regex(_texts(cells), r"^(\d)([.,]|$)", r"0\1\2")
    return pc.if_else(pc.equal(padded, ""), "?", padded)


class TimeReader:
    def __init__(self, table: Table, timing: Timing, options: ReadOptions) -> None:
        self.timing = timing
        form = time_format_for(table, timing.date, options)
        self.form = _ISO if timing.calendar else form
        self.wanted: Wanted = dict.fromkeys(column.position for column in timing.columns)
        if len(timing.columns) == 1:
            self.wanted = {timing.date.position: arrow_type(self.form)}

    def read(self, cells: Cells) -> Ints:
        """Return each row's time, or `NO_TIME` where it has none."""
        dates = cells[self.timing.date.position]
        if self.timing.calendar:
            parts = (_two_digits(cells[column.position]) for column in self.timing.calendar)
            dates = pc.binary_join_element_wise(_texts(dates), *parts, "-")
        days = parse_times(dates, self.form)
        if not self.timing.clock:
            return days
        written = pa.array((days // DAY).astype(np.int32), pa.date32(), days == NO_TIME).cast(pa.string())
        return parse_times(pc.binary_join_element_wise(written, self._clocks(cells), " "), _ISO)

    def _clocks(self, cells: Cells) -> pa.Array:
        """Return each row's time of day as text, such as 09:30:00."""
        first, *rest = self.timing.clock
        if not (rest or (first.is_called(names.HOUR) and is_within(first, 24))):
            return _written_clocks(first, _texts(cells[first.position]))
        parts = [_two_digits(cells[column.position]) for column in self.timing.clock[:3]]
        clocks = pc.binary_join_element_wise(*parts, *["00"] * (3 - len(parts)), ":")
        for column in self.timing.clock[3:4]:
            clocks = pc.binary_join_element_wise(clocks, pc.utf8_lpad(_texts(cells[column.position]), 3, "0"), ".")
        return clocks


def _written_clocks(column: Column, cells: pa.Array) -> pa.Array:
    """Put colons into times of day in bare digits. Where some rows have four, "930" is 09:30 and not 00:09:30."""
    if ":" in "".join(column.sample):
        return cells
    longest = max(map(len, map(tidy, column.sample)))
    if longest > 6:
        return pc.replace_substring_regex(pc.utf8_lpad(cells, 9, "0"), r"^(\d\d)(\d\d)(\d\d)(\d{3})$", r"\1:\2:\3.\4")
    padded = pc.utf8_lpad(cells, 6 if longest > 4 else 4, "0")
    return pc.utf8_rtrim(pc.replace_substring_regex(padded, r"^(\d\d)(\d\d)(\d\d)?$", r"\1:\2:\3"), ":")
