"""The columns that make up a time: a date, and perhaps others that complete it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from monitor.files.cells import names
from monitor.files.cells.dates import split_date
from monitor.files.cells.kinds import CLOCK
from monitor.files.cells.numbers import tidy
from monitor.files.cells.time_formats import style_of
from monitor.files.columns.traits import is_within, numbers_in
from monitor.files.formats.table import Column

# The names of each part of a time of day, and the most that it may be.
_CLOCK_PARTS = {names.HOUR: 24, names.MINUTE: 59, names.SECOND: 60.999999999, names.MILLISECOND: 999}


@dataclass(frozen=True)
class Timing:
    date: Column
    calendar: list[Column] = field(default_factory=list)  # the month and the day, where `date` is only the year
    clock: list[Column] = field(default_factory=list)  # the time of day; or its hour, minute and so on

    @property
    def columns(self) -> list[Column]:
        return [self.date, *self.calendar, *self.clock]


def timing_of(date: Column, free: Sequence[Column]) -> Timing:
    """Return a column of dates together with those of the free columns that complete it."""
    free = [column for column in free if column is not date]
    style = style_of(date.sample)
    if style == "year":
        calendar = _parts(free, [names.MONTH, names.DAY])
        rest = [column for column in free if column not in calendar]
        return Timing(date, calendar, _clock(date, rest) if len(calendar) == 2 else [])
    return Timing(date, [], _clock(date, free) if _holds_whole_days(date, style) else [])


def _holds_whole_days(date: Column, style: str | None) -> bool:
    if style == "text":
        dates = filter(None, map(split_date, date.sample))
        return not any(written.clock or written.offset is not None for written in dates)
    return style in ("excel", "yymmdd") and not (numbers_in(date) % 1).any()


def _parts(free: Sequence[Column], kinds: Sequence[frozenset[str]]) -> list[Column]:
    """Return the first column with each kind of name, for as long as there is one."""
    found: list[Column] = []
    for words in kinds:
        column = next((each for each in free if each.is_called(words) and each not in found), None)
        if column is None:
            break
        found.append(column)
    return found


def _clock(date: Column, free: Sequence[Column]) -> list[Column]:
    """Return the columns of the hour, the minute and so on; or else the nearest column of whole times of day."""
    parts = []
    for column, most in zip(_parts(free, list(_CLOCK_PARTS)), _CLOCK_PARTS.values(), strict=False):
        if not is_within(column, most):
            break
        parts.append(column)
    if parts:
        return parts
    clocks = [column for column in free if column.is_mostly(CLOCK) or _is_clock_in_digits(column)]
    # Of two that are as near, the one after the date wins.
    return sorted(clocks, key=lambda column: abs(column.position - date.position - 0.1))[:1]


def _is_clock_in_digits(column: Column) -> bool:
    """Tell whether a column is named like a time of day, and has cells such as 930 or 093000."""
    cells = map(tidy, column.sample)
    return column.is_called(names.CLOCK) and all(cell.isdigit() and len(cell) <= 9 for cell in cells)
