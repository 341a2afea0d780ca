"""A column of times, in a known format, as nanoseconds since 1970."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from monitor.clock import DAY, EPOCH_UNITS, NO_TIME
from monitor.compiled.arrays import Ints
from monitor.files.cells.arrays import distinct_texts
from monitor.files.cells.dates import is_date, split_date, wall_time
from monitor.files.cells.epochs import parse_epochs
from monitor.files.cells.numbers import ungrouped_number
from monitor.files.cells.time_formats import TimeFormat
from monitor.frames.arrow_times import CHECKS_THE_YEAR, as_timestamps

_EXCEL_ZERO = -25_569 * DAY  # 30 December 1899
_EXCEL_LEAP_DAY = 60  # 29 February 1900, which Excel counts though there was none
_SERIAL_LIMIT = 132_000  # a day in 2261
_COMPACT_TIME = r"^(\d{4})(\d\d)(\d\d) ?(\d\d)(\d\d)(\d\d)(\d{3})$"


def as_index(times: Ints, zoned: bool) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(times.view("datetime64[ns]"), copy=False)
    return index.tz_localize("UTC") if zoned else index


def arrow_type(form: TimeFormat) -> pa.DataType | None:
    """Return the type, if any, that Arrow's own and much faster parser may be able to read the column as."""
    if form.style in EPOCH_UNITS:
        return pa.int64()
    if form.may_be_iso and CHECKS_THE_YEAR:
        return pa.timestamp("ns", "UTC" if form.zoned else None)
    return None


def parse_times(cells: pa.Array, form: TimeFormat) -> Ints:
    """Return the cells' times, with `NO_TIME` for a cell that is empty or cannot be read."""
    is_temporal = pa.types.is_temporal(cells.type)
    if form.style in EPOCH_UNITS and not is_temporal:
        return parse_epochs(cells, form.style)
    with suppress(pa.ArrowInvalid):  # Arrow is much faster, but one odd cell stops it
        if is_temporal:
            zone = getattr(cells.type, "tz", None)
            return _as_integers(cells.cast(pa.timestamp("ns", zone)))
        if form.may_be_iso and pa.types.is_string(cells.type):
            return _as_integers(_iso_timestamps(cells, "UTC" if form.zoned else None))
    return _parse_one_by_one(cells, form)


def _iso_timestamps(cells: pa.Array, zone: str | None) -> pa.Array:
    """Have Arrow parse times that are in ISO 8601, or else are like 20230113 093005250."""
    with suppress(pa.ArrowInvalid):
        return as_timestamps(cells, zone)
    return as_timestamps(pc.replace_substring_regex(cells, _COMPACT_TIME, r"\1-\2-\3 \4:\5:\6.\7"), zone)


def _as_integers(timestamps: pa.Array) -> Ints:
    integers: Ints = timestamps.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
    return integers


def _parse_one_by_one(cells: pa.Array, form: TimeFormat) -> Ints:
    texts, places = distinct_texts(cells)
    parse = _time_of_text if form.style == "text" else _time_of_number
    parsed = [parse(text, form) for text in texts.to_pylist()]
    return np.array([NO_TIME if time is None else time for time in parsed], np.int64)[places]


def _time_of_text(cell: str, form: TimeFormat) -> int | None:
    """Return the time of a written date, or None. It must give a zone if its column does, and not otherwise."""
    written = split_date(cell)
    if written is None:
        return None
    has_zone = written.offset is not None
    time = wall_time(written, form.order)
    if time is None or has_zone != form.zoned:
        return None
    return time if written.offset is None else time - written.offset


def _time_of_number(cell: str, form: TimeFormat) -> int | None:
    """Return the time of a spreadsheet's serial or of a date in bare digits, or None."""
    number = ungrouped_number(cell)
    if number is None:
        # Spreadsheets mix serial numbers with dates that they did not recognise.
        is_iso_among_serials = form.style == "excel" and is_date(cell) and cell[4:5] == "-"
        return _time_of_text(cell, form) if is_iso_among_serials else None
    if form.style == "excel":
        return _time_of_serial(number)
    if form.style == "yymmdd":
        century = 19 if number >= 500_000 else 20
        text = f"{century}{number:06.0f}"
    elif form.style == "quarter":
        text = f"{number // 10:.0f}Q{number % 10:.0f}"
    elif form.style == "month":
        text = f"{number:.0f}01"
    else:
        text = f"{number:.0f}0101"
    return _time_of_text(text, form)


def _time_of_serial(serial: float) -> int | None:
    if not _EXCEL_LEAP_DAY < serial < _SERIAL_LIMIT:
        return None
    # A serial holds the time of day to about a microsecond, and is often printed with less.
    seconds = serial * 86_400
    is_whole_second = abs(seconds - round(seconds)) < 0.05
    milliseconds = 1000 * round(seconds) if is_whole_second else round(1000 * seconds)
    return _EXCEL_ZERO + milliseconds * 10**6
