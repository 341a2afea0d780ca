"""Times as numbers since 1970. Their unit may change on the way, and a spreadsheet may have rounded them."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa

from monitor.clock import EPOCH_UNITS, LATEST, NO_TIME, SECOND
from monitor.compiled.arrays import Floats, Ints
from monitor.files.cells.arrays import distinct_texts
from monitor.files.cells.numbers import tidy, ungrouped_number

_ROUNDED_BY_EXCEL = re.compile(r"[0-9]([.,][0-9]{1,5})?E\+[0-9]+")  # as in 1.68E+12
_FEW_DIGITS = re.compile(r"[0-9]{1,6}0{4,}|[0-9.]{1,7}e\+[0-9]+")  # as in 1680000000 and 1.68e+09
_ROUNDED_TO = 10_000 * SECOND  # or coarser: what six digits leave of a time
# In nanoseconds.
_FROM_1973 = 1e17
_TO_2261 = 9.2e18
_FEWEST_EARLY = 3  # times before 1973 that show a series to reach back so far
_FEWEST_MERGED = 3  # repeats of a round time that show rounding


def may_be_rounded(cell: str) -> bool:
    """Return whether the cell looks like a long number of which a spreadsheet kept only the first digits."""
    text = tidy(cell)
    return bool(_ROUNDED_BY_EXCEL.fullmatch(text) or _FEW_DIGITS.fullmatch(text))


def repeated_rows(times: Ints) -> tuple[Ints, Ints]:
    """Return the rows whose time the next row repeats; and those of them whose time is round, as rounding leaves it."""
    repeated = np.flatnonzero((times[1:] == times[:-1]) & (times[1:] != NO_TIME))
    return repeated, repeated[times[repeated] % _ROUNDED_TO == 0]


def parse_epochs(cells: pa.Array, usual_unit: str) -> Ints:
    """Return the times in nanoseconds, with `NO_TIME` for a cell that is empty, unreadable or rounded.

    Rounding shows where nearly all the times that are repeated are round ones.
    """
    try:
        times = _from_integers(cells.cast(pa.int64()), usual_unit)
    except pa.ArrowInvalid:
        times = _from_texts(cells, usual_unit)
    repeated, merged = repeated_rows(times)
    are_all_one_time = len(merged) == len(times) - 1
    if len(merged) >= _FEWEST_MERGED and len(merged) > 0.9 * len(repeated) and not are_all_one_time:
        times[merged] = NO_TIME
        times[merged + 1] = NO_TIME
    return times


def _from_integers(cells: pa.Array, usual_unit: str) -> Ints:
    numbers: Ints = cells.fill_null(0).to_numpy()
    scale = EPOCH_UNITS[usual_unit]
    if len(numbers) and _FROM_1973 / scale <= numbers.min() and numbers.max() < _TO_2261 / scale:
        return numbers * scale
    sizes = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    scales = _scales(sizes, usual_unit)
    return np.where(scales > 0, numbers * scales, NO_TIME)


def _from_texts(cells: pa.Array, usual_unit: str) -> Ints:
    texts, places = distinct_texts(cells)
    numbers = [_exact_number(text) for text in texts.to_pylist()]
    scales = _scales(np.array(numbers, float), usual_unit)
    times = [
        NO_TIME if number is None or scale == 0 else int(number * scale)
        for number, scale in zip(numbers, scales.tolist(), strict=True)
    ]
    return np.array(times, np.int64)[places]


def _exact_number(cell: str) -> Decimal | None:
    """Return the cell's number with all its digits, or None if it has none or Excel has rounded it."""
    text = tidy(cell)
    if text.isascii() and text.isdigit():
        return Decimal(text)
    number = ungrouped_number(cell)
    if number is None or _ROUNDED_BY_EXCEL.fullmatch(text):
        return None
    return Decimal(repr(number))


def _scales(numbers: Floats, usual_unit: str) -> Ints:
    """Return the nanoseconds in each number's unit, or 0 where the number is no time.

    A number's size shows its unit, unless the series reaches back before 1973. Then all have the usual unit.
    """
    usual_scale = EPOCH_UNITS[usual_unit]
    if _reaches_before_1973(numbers, usual_scale):
        return np.where(np.abs(numbers) < LATEST / usual_scale, usual_scale, 0)
    scales = np.zeros(len(numbers), np.int64)
    for scale in EPOCH_UNITS.values():
        scales[(numbers >= _FROM_1973 / scale) & (numbers < _TO_2261 / scale)] = scale
    return scales


def _reaches_before_1973(numbers: Floats, scale: int) -> bool:
    start_of_1973 = _FROM_1973 / scale
    is_far_from_zero = (numbers > start_of_1973 / 10) | (numbers < -start_of_1973 / 1000)  # small ones prove nothing
    early = numbers[(numbers < start_of_1973) & is_far_from_zero]
    return len(np.unique(early)) >= _FEWEST_EARLY
