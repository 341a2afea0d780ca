"""Telling from a column's cells how it writes its times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.clock import EPOCH_UNITS, epoch_unit
from monitor.errors import InputError
from monitor.files.cells.dates import FIRST_YEAR, LAST_YEAR, ORDERS, is_date, split_date, wall_time
from monitor.files.cells.numbers import is_gap, tidy, ungrouped_number

# Excel's numbers for days in 1908 and in 2119.
_FIRST_SERIAL = 3_000
_LAST_SERIAL = 80_000
_DECISIVE_LEAD = 20  # dates that fit only one of day-first and month-first, after which the rest need not be read


@dataclass(frozen=True)
class TimeFormat:
    """How a column writes its times."""

    style: str  # "text", "excel", "year", "quarter", "month", "yymmdd", or an epoch unit
    order: str = "day-first"
    zoned: bool = False  # the times are instants, given here in UTC

    @property
    def may_be_iso(self) -> bool:
        return self.style == "text" and self.order == "year-first"


def style_of(cells: Sequence[str]) -> str | None:
    """Return the style in which most of these cells write a time, or None if they are not times."""
    cells = [cell for cell in cells if not is_gap(cell)]
    if _are_written_dates(cells):
        return "text"
    numbers = np.array([number for number in map(ungrouped_number, cells) if number is not None])
    if len(numbers) <= len(cells) / 2:
        return None
    low, high = np.quantile(numbers, [0.05, 0.95], method="nearest")
    if (numbers % 1 == 0).all():
        if FIRST_YEAR <= low and high <= LAST_YEAR:
            return "year"
        end_in_months = ((numbers - 1) % 100 < 12).all()
        if end_in_months and 100 * FIRST_YEAR + 1 <= low and high <= 100 * LAST_YEAR + 12:
            return "month"
        end_in_quarters = ((numbers - 1) % 10 < 4).all() and len(set(numbers)) > 4
        if end_in_quarters and 10 * FIRST_YEAR + 1 <= low and high <= 10 * LAST_YEAR + 4:
            return "quarter"
        if _are_yymmdd(cells):
            return "yymmdd"
    if _FIRST_SERIAL <= low and high <= _LAST_SERIAL:
        return "excel"
    return epoch_unit(max(abs(low), abs(high)))


def _are_written_dates(cells: Sequence[str]) -> bool:
    if sum(map(is_date, cells)) <= len(cells) / 2:
        return False
    # Some twelve-digit epoch times also read as YYYYMMDDhhmm; only real ones all do.
    all_digits = [cell for cell in cells if tidy(cell).isdigit()]
    return sum(map(is_date, all_digits)) >= 0.9 * len(all_digits)


def _are_yymmdd(cells: Sequence[str]) -> bool:
    """Return whether the cells are dates as YYMMDD. As DDMMYY, they would seem to step by a year each day."""
    texts = [tidy(cell) for cell in cells]
    if not all(len(text) == 6 and text.isdigit() and is_date(f"20{text}") for text in texts):
        return False
    distinct = [int(text) for text in dict.fromkeys(texts)]
    steps = np.abs(np.diff(distinct))
    one_year = 10_000
    return len(steps) > 1 and bool(np.median(steps) < one_year)


def is_zoned(cells: Sequence[str], style: str) -> bool:
    """Return whether the times are instants: epoch times, or dates of which most give a zone."""
    if style != "text":
        return style in EPOCH_UNITS
    offsets = [written.offset for written in map(split_date, cells) if written]
    return offsets.count(None) < len(offsets) / 2


def date_order(batches: Iterable[Sequence[str]], column: str) -> str:
    """Return which of `ORDERS` the column's dates are in, reading as much of it as it takes to tell."""
    misfits = dict.fromkeys(ORDERS, 0)  # dates that do not exist in that order
    turns = dict.fromkeys(ORDERS, 0)
    example = ""  # a cell that can be read with the day or the month first
    is_ambiguous = False  # whether those two readings of it differ
    for cells in batches:
        parsed = {cell: split_date(cell) for cell in dict.fromkeys(cells)}
        dates = {cell: written for cell, written in parsed.items() if written}
        if not example and dates and all(len(written.numbers[0]) == 4 for written in dates.values()):
            return "year-first"
        times = {}
        for order in ORDERS:
            times[order] = [wall_time(written, order) for written in dates.values()]
            misfits[order] += times[order].count(None)
            turns[order] += _count_turns(times[order])
        for cell, day_first, month_first in zip(dates, times["day-first"], times["month-first"], strict=True):
            if not is_ambiguous and day_first is not None and month_first is not None:
                example = cell
                is_ambiguous = day_first != month_first
        if abs(misfits["day-first"] - misfits["month-first"]) > _DECISIVE_LEAD:
            break

    best = min(ORDERS, key=lambda order: misfits[order])
    # 20/01/15 could be either way round; the year comes last unless only the other reading runs in order.
    if misfits["year-first"] == misfits[best] and turns["year-first"] < turns[best]:
        return "year-first"
    is_tied = best != "year-first" and misfits["day-first"] == misfits["month-first"]
    is_dotted = "." in example[:3]  # no country puts the month first with dots
    if is_tied and is_ambiguous and not is_dotted:
        raise InputError(
            f"in column {column!r}, {example.strip()!r} could have the day or the month first, and no other row "
            "tells. Say which with --dates day-first or --dates month-first"
        )
    return best


def _count_turns(times: Sequence[int | None]) -> int:
    """Count the steps that go against the direction of most."""
    steps = np.diff([float(time) for time in times if time is not None])
    return int(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))
