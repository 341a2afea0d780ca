"""Times as numbers since 1970. Their unit may change on the way, and a spreadsheet may have rounded them."""

import re
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa

from monitor.clock import EPOCH_UNITS, LATEST, NO_TIME, SECOND
from monitor.compiled.arrays import Floats, Ints
from monitor.files.cells.numbers import parse_number, tidy

_ROUNDED = re.compile(r"[0-9]([.,][0-9]{1,5})?E\+[0-9]+")
_FROM_1973, _TO_2261 = 1e17, 9.2e18  # in nanoseconds
_FEWEST_EARLY = _FEWEST_MERGED = 3
ROUNDED_TO = 10_000 * SECOND  # or coarser: what six digits leave of a time


def is_rounded(cell: str) -> bool:
    """As Excel saves a long number: 1.68E+12."""
    return bool(_ROUNDED.fullmatch(tidy(cell)))


def may_be_rounded(cell: str) -> bool:
    return is_rounded(cell) or bool(re.fullmatch(r"[0-9]{1,6}0{4,}|[0-9.]{1,7}e\+[0-9]+", tidy(cell)))


def _exact(cell: str) -> Decimal | None:
    if tidy(cell).isascii() and tidy(cell).isdigit():
        return Decimal(tidy(cell))
    number = parse_number(cell, "," if "," in cell else ".", False)
    return None if number is None or not np.isfinite(number) or is_rounded(cell) else Decimal(repr(number))


def _nanoseconds_a_unit(numbers: Floats, usual: str) -> Ints:
    """Each number's size shows its unit, unless the series reaches back before 1973. 0 where it is no time."""
    spans = np.zeros(len(numbers), np.int64)
    for span in EPOCH_UNITS.values():
        spans[(numbers >= _FROM_1973 / span) & (numbers < _TO_2261 / span)] = span
    first = _FROM_1973 / EPOCH_UNITS[usual]
    early = numbers[
        (numbers < first) & ((numbers > first / 10) | (numbers < -first / 1000))
    ]  # small ones prove nothing
    if len(np.unique(early)) < _FEWEST_EARLY:
        return spans
    return np.where(np.abs(numbers) < LATEST / EPOCH_UNITS[usual], EPOCH_UNITS[usual], 0)


def parse_epochs(cells: pa.Array, usual: str) -> Ints:
    """`NO_TIME` for a cell that is empty or cannot be read. Rounding shows where only round times are repeated."""
    times = _as_written(cells, usual)
    repeats = np.flatnonzero((times[1:] == times[:-1]) & (times[1:] != NO_TIME))
    merged = repeats[times[repeats] % ROUNDED_TO == 0]
    if _FEWEST_MERGED <= len(merged) < len(times) - 1 and len(merged) > 0.9 * len(repeats):
        times[merged] = times[merged + 1] = NO_TIME
    return times


def _as_written(cells: pa.Array, usual: str) -> Ints:
    with suppress(pa.ArrowInvalid):
        whole = cells.cast(pa.int64())
        numbers: Ints = whole.fill_null(0).to_numpy()
        span = EPOCH_UNITS[usual]
        if len(numbers) and _FROM_1973 / span <= numbers.min() and numbers.max() < _TO_2261 / span:
            return numbers * span
        spans = _nanoseconds_a_unit(whole.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), usual)
        return np.where(spans > 0, numbers * spans, NO_TIME)
    encoded = cells.cast(pa.string()).fill_null("").dictionary_encode()
    distinct = list(map(_exact, encoded.dictionary.to_pylist()))
    spans = _nanoseconds_a_unit(np.array(distinct, float), usual)
    times = [
        int(each * span) if each is not None and span else NO_TIME
        for each, span in zip(distinct, spans.tolist(), strict=True)
    ]
    return np.asarray(np.array(times, np.int64)[encoded.indices.to_numpy()])
