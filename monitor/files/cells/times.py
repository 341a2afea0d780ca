"""A column of times: how it is written, and its values in nanoseconds."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from monitor.clock import DAY, EPOCH_UNITS, NO_TIME, epoch_unit
from monitor.compiled.arrays import Ints
from monitor.errors import InputError
from monitor.files.cells.dates import ORDERS, is_date, split_date, wall_time
from monitor.files.cells.epochs import parse_epochs
from monitor.files.cells.numbers import is_gap, parse_number, tidy
from monitor.frames.arrow_times import CHECKS_THE_YEAR, as_timestamps

_EXCEL_ZERO = -25_569 * DAY
_EXCEL_RANGE = 3_000, 80_000  # 1908 to 2119
_COMPACT_TO_ISO = r"^(\d{4})(\d\d)(\d\d) ?(\d\d)(\d\d)(\d\d)(\d{3})$", r"\1-\2-\3 \4:\5:\6.\7"


@dataclass(frozen=True)
class TimeFormat:
    style: str  # "text", "excel", "year", "quarter", "month", "yymmdd", or an epoch unit
    order: str = ORDERS[0]
    zoned: bool = False  # the times are instants, given here in UTC


def _number(cell: str) -> float | None:
    number = parse_number(cell, "," if "," in cell else ".", False)
    return number if number is not None and np.isfinite(number) else None


def _are_yymmdd(cells: Sequence[str]) -> bool:
    """DDMMYY is told from it by its order: the days would count the years."""
    texts = [tidy(cell) for cell in cells]
    if not all(len(text) == 6 and text.isdigit() and is_date(f"20{text}") for text in texts):
        return False
    steps = np.abs(np.diff(list(map(int, dict.fromkeys(texts)))))
    return len(steps) > 1 and bool(np.median(steps) < 10_000)


def style_of(cells: Sequence[str]) -> str | None:
    """How most of these cells write a time; None if they are not times."""
    cells = [cell for cell in cells if not is_gap(cell)]
    if 2 * sum(map(is_date, cells)) > len(cells):
        # Some twelve-digit epoch times also read as YYYYMMDDhhmm; only real ones all do.
        digits = [cell for cell in cells if tidy(cell).isdigit()]
        if sum(map(is_date, digits)) >= 0.9 * len(digits):
            return "text"
    numbers = np.array([number for number in map(_number, cells) if number is not None])
    if 2 * len(numbers) <= len(cells):
        return None
    low, high = np.quantile(numbers, [0.05, 0.95], method="nearest")
    if (numbers % 1 == 0).all():
        if 1678 <= low <= high <= 2261:
            return "year"
        if 167801 <= low <= high <= 226112 and ((numbers - 1) % 100 < 12).all():
            return "month"
        if 16781 <= low <= high <= 22614 and len(set(numbers)) > 4 and ((numbers - 1) % 10 < 4).all():
            return "quarter"
        if _are_yymmdd(cells):
            return "yymmdd"
    if _EXCEL_RANGE[0] <= low <= high <= _EXCEL_RANGE[1]:
        return "excel"
    return epoch_unit(max(abs(low), abs(high)))


def _count_turns(times: Sequence[int | None]) -> int:
    steps = np.sign(np.diff([float(time) for time in times if time is not None]))
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def date_order(batches: Iterable[Sequence[str]], column: str) -> str:
    """Day, month or year first, from as much of the column as it takes to tell."""
    misfits, turns = dict.fromkeys(ORDERS, 0), dict.fromkeys(ORDERS, 0)
    example, differing = "", False
    for cells in batches:
        dates = {cell: written for cell in dict.fromkeys(cells) if (written := split_date(cell))}
        if not example and dates and all(len(written.numbers[0]) == 4 for written in dates.values()):
            return "year-first"
        readings = {order: [wall_time(written, order) for written in dates.values()] for order in ORDERS}
        for order, times in readings.items():
            misfits[order] += times.count(None)
            turns[order] += _count_turns(times)
        for cell, day_first, month_first in zip(dates, *list(readings.values())[:2], strict=False):
            if not differing and None not in (day_first, month_first):
                example, differing = cell, day_first != month_first
        if abs(misfits["day-first"] - misfits["month-first"]) > 20:
            break
    best = min(ORDERS, key=misfits.__getitem__)
    # 20/01/15 could be either way round; the year comes last unless only the other reading runs in order.
    if misfits["year-first"] == misfits[best] and turns["year-first"] < turns[best]:
        return "year-first"
    # No country puts the month first with dots.
    if best != "year-first" and misfits["day-first"] == misfits["month-first"] and differing and "." not in example[:3]:
        raise InputError(
            f"in column {column!r}, {example.strip()!r} could have the day or the month first, and no other row "
            "tells. Say which with --dates day-first or --dates month-first"
        )
    return best


def is_zoned(cells: Sequence[str], style: str) -> bool:
    if style != "text":
        return style in EPOCH_UNITS
    offsets = [written.offset for written in map(split_date, cells) if written]
    return 2 * offsets.count(None) < len(offsets)


def _cell_reader(form: TimeFormat) -> Callable[[str], int | None]:
    def from_text(cell: str) -> int | None:
        written = split_date(cell)
        time = written and wall_time(written, form.order)
        if written is None or time is None or (written.offset is not None) != form.zoned:
            return None
        return time - (written.offset or 0)

    def from_number(cell: str) -> int | None:
        number = _number(cell)
        if number is None:
            # Spreadsheets mix serial numbers with dates that they did not recognise.
            return from_text(cell) if form.style == "excel" and is_date(cell) and cell[4:5] == "-" else None
        if form.style == "excel":
            # A serial holds the time of day to about a microsecond, and is often printed with less.
            seconds = number * 86_400
            milliseconds = 1000 * round(seconds) if abs(seconds - round(seconds)) < 0.05 else round(1000 * seconds)
            return _EXCEL_ZERO + milliseconds * 10**6 if 60 < number < 132_000 else None
        if form.style == "yymmdd":
            return from_text(f"{19 if number >= 500_000 else 20}{number:06.0f}")
        if form.style == "quarter":
            return from_text(f"{number // 10:.0f}Q{number % 10:.0f}")
        return from_text(f"{number:.0f}01" if form.style == "month" else f"{number:.0f}0101")

    return from_text if form.style == "text" else from_number


def arrow_type(form: TimeFormat) -> pa.DataType | None:
    """What Arrow's own, much faster, parser may be able to read the column as."""
    if form.style in EPOCH_UNITS:
        return pa.int64()
    if (form.style, form.order) == ("text", "year-first") and CHECKS_THE_YEAR:
        return pa.timestamp("ns", "UTC" if form.zoned else None)
    return None


def parse_times(cells: pa.Array, form: TimeFormat) -> Ints:
    """`NO_TIME` for a cell that is empty or cannot be read."""
    if form.style in EPOCH_UNITS and not pa.types.is_temporal(cells.type):
        return parse_epochs(cells, form.style)
    with suppress(pa.ArrowInvalid):
        if pa.types.is_temporal(cells.type):
            return _as_integers(cells.cast(pa.timestamp("ns", getattr(cells.type, "tz", None))))
        if (form.style, form.order) == ("text", "year-first") and pa.types.is_string(cells.type):
            zone = "UTC" if form.zoned else None
            with suppress(pa.ArrowInvalid):
                return _as_integers(as_timestamps(cells, zone))
            return _as_integers(as_timestamps(pc.replace_substring_regex(cells, *_COMPACT_TO_ISO), zone))
    encoded, read = cells.cast(pa.string()).fill_null("").dictionary_encode(), _cell_reader(form)
    distinct = map(read, encoded.dictionary.to_pylist())
    times = np.array([time if time is not None and abs(time) < 2**63 else NO_TIME for time in distinct], np.int64)
    parsed: Ints = times[encoded.indices.to_numpy()]
    return parsed


def _as_integers(cells: pa.Array) -> Ints:
    integers: Ints = cells.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
    return integers


def as_index(times: Ints, zoned: bool) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(times.view("datetime64[ns]"), copy=False)
    return index.tz_localize("UTC") if zoned else index
