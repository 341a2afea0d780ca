"""Whether one column holds times. One that has only numbers must earn that: by its name, its order and its span."""

import datetime

import numpy as np
import pandas as pd

from monitor.clock import DAY, EPOCH_UNITS, NO_TIME, SECOND
from monitor.compiled.arrays import Ints
from monitor.files.cells import names
from monitor.files.cells.dates import split_date
from monitor.files.cells.kinds import DATE
from monitor.files.cells.time_formats import TimeFormat, style_of
from monitor.files.cells.times import as_index, parse_times
from monitor.files.columns.traits import Naming, counts_by_ones, naming_of
from monitor.files.formats.table import Column, texts_of

_SEPTEMBER_2001 = 10**9 * SECOND  # smaller counts are common as ids


class Candidate:
    """A column, and how its first cells look when they are read as times."""

    def __init__(self, column: Column, is_first: bool) -> None:
        self.column = column
        self.naming = naming_of(column)
        self.style = style_of(column.sample)
        self.is_date_text = self.style is not None and column.is_mostly(DATE)  # and not bare numbers
        self.counts = not self.is_date_text and counts_by_ones(column)
        self.times = self._read_times()

        steps = np.diff(self.times.astype(float))
        self.falls = bool((steps < 0).any())
        self.rises = bool((steps > 0).any())
        self.usual_step = float(np.median(np.abs(steps[steps != 0]))) if steps.any() else 0.0
        end_of_next_year = pd.Timestamp(datetime.date.today().year + 2, 1, 1).value
        self.is_believable = len(self.times) > 0 and self.times.max() < end_of_next_year
        self.could_be = self._could_be_times(is_first)

    def _read_times(self) -> Ints:
        """Return the times that can be read, with the day or the month first, whichever gives more."""
        if self.style is None:
            return np.zeros(0, np.int64)
        first_date = next(filter(None, map(split_date, self.column.sample)), None) if self.style == "text" else None
        zoned = first_date is not None and first_date.offset is not None
        orders = ("day-first", "month-first") if self.is_date_text else ("day-first",)
        cells = texts_of(self.column.sample)
        readings = [parse_times(cells, TimeFormat(self.style, order, zoned)) for order in orders]
        readable: list[Ints] = [times[times != NO_TIME] for times in readings]
        return max(readable, key=len)

    def _could_be_times(self, is_first: bool) -> bool:
        """Tell whether nothing speaks against times: not the column's place, its name, its order or its steps."""
        if self.naming == Naming.SOMETHING_ELSE or not self.is_believable:
            return False
        if self.style == "excel" and self.usual_step > 31 * DAY:
            return False
        is_placed = is_first or not self.column.words or self.naming < Naming.NOTHING
        runs_one_way = self.falls != self.rises
        return is_placed and runs_one_way and len(self.times) > 2

    @property
    def is_credible(self) -> bool:
        """Whether the column is taken for times without the user saying so."""
        if self.is_date_text:
            return True
        if self.style is None or self.naming == Naming.SOMETHING_ELSE:
            return False
        if _is_surely_a_date(self.column) or (self.naming == Naming.A_TIME and self.style != "excel"):
            return True
        if self._looks_like_a_named_count():
            return self.is_believable and self.style != "year" and _follows_the_calendar(self.times)
        if self.style == "text":  # YYYYMMDD, as which few other numbers would all read
            return self.is_believable
        if not self.could_be:
            return False
        if self.style in ("excel", "yymmdd"):
            return _follows_the_calendar(self.times)
        if self.style == "year":
            return self.usual_step <= 366 * DAY
        if self.style in EPOCH_UNITS and not _follows_the_calendar(self.times):
            return self.times.min() >= _SEPTEMBER_2001 and (self.style == "s" or not self.counts)
        return True

    def _looks_like_a_named_count(self) -> bool:
        """Tell whether the column counts by ones under a real name that says nothing of time."""
        has_a_real_name = any(len(word) > 1 for word in self.column.words - {"index"})
        return self.naming == Naming.NOTHING and self.counts and self.style != "quarter" and has_a_real_name

    @property
    def family(self) -> str | None:
        """The style, with those that one file may mix counted as one."""
        if self.style in EPOCH_UNITS:
            return "epoch"
        return "text" if self.style == "excel" else self.style

    @property
    def rank(self) -> tuple[int, ...]:
        """A key by which the best column of times sorts first."""
        is_only_a_year = self.style == "year"
        is_out_of_order = self.falls and self.rises
        is_constant = not (self.falls or self.rises)
        return is_only_a_year, min(self.naming, Naming.NOTHING), is_out_of_order, is_constant, self.counts


def _is_surely_a_date(column: Column) -> bool:
    return column.is_called(names.SURELY_DATE) or bool(column.words & names.SURELY_DATE & names.TIME_PARTS)


def _follows_the_calendar(times: Ints) -> bool:
    """Tell whether times fall on whole minutes, skip weekends, or keep to the ends of months. Ids do none of that."""
    distinct = np.unique(times)
    if len(distinct) <= 3:
        return False
    if (distinct % DAY).any():
        return not (distinct % (60 * SECOND)).any()
    days = as_index(distinct, False)
    is_daily = len(days) > 7 and np.median(np.diff(distinct)) == DAY
    skips_weekends = is_daily and days.day_of_week.max() < 5
    return bool(skips_weekends or days.is_month_start.all() or days.is_month_end.all())
