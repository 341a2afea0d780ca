"""Numbers as people write them: any decimal mark and grouping, currency and percent signs, brackets, gaps."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.compiled.arrays import Flags, Floats
from monitor.files.cells.arrays import distinct_texts

_GAPS = (
    ".|..|...|\u2026|-|--|---|\u2013|\u2014|\u2212|?|\\n|nan|-nan|nat|na|n/a|n.a.|n.a|n. a.|<na>|#n/a|#na|#n/a n/a|"
    "null|(null)|none|nil|missing|(blank)|nd|n/d|n.d.|k.a.|k. a.|n.v.|#nv|#n/d|#n/b|s/d"
)
GAPS = frozenset(["", *_GAPS.split("|")])
# For Arrow's parser, which minds letter case.
GAP_SPELLINGS = sorted(GAPS | {gap.upper() for gap in GAPS} | {"NaN", "None", "Null"})
# Stands in a workbook's cell whose formula was never worked out. It counts as a number that cannot be read.
UNSTORED = "(a formula with no stored value)"

_CURRENCY_CODES = (
    "USD EUR GBP GBX JPY CHF CAD AUD NZD CNY CNH RMB HKD SGD SEK NOK DKK ISK PLN CZK HUF RON BGN RUB UAH TRY ILS "
    "INR IDR KRW TWD THB MYR PHP VND BRL MXN ARS CLP COP PEN ZAR NGN EGP AED SAR BTC ETH USDT USDC"
)
_CURRENCY = (
    rf"(?:{'|'.join(sorted(_CURRENCY_CODES.split(), key=len, reverse=True))}|[A-Z]{{0,2}}\$|[€£¥￥₹₽₩₺₪฿₫₴₱₦円元]"
    r"|[kK]r\.?|zł|Kč|Ft|S?Fr\.?|Rs\.?|Rp|R|TL|lei|руб\.?)"
)
# A number's digits, with its "dress" around them: signs, brackets, a percent sign and a currency.
_DRESSED = re.compile(
    rf"(?P<before>(?:[-+(%\s]|{_CURRENCY})*)"
    # A comma beside a currency's code separates two cells: EURUSD,100 is no tenth.
    r"(?P<digits>(?:\.|(?<![A-Z]{3}),)?[0-9](?:[0-9.,' ]*[0-9])?(?:\.|,(?![A-Z]{3}))?)(?P<exponent>[eE][-+]?[0-9]+)?"
    rf"(?P<after>(?:[-)%\s]|{_CURRENCY})*)"
)
_TO_PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\u2010\u2011\uff0d", "-")  # minus signs and dashes
    | dict.fromkeys("\u00a0\u202f\u2009\u2007\u3000", " ")  # spaces of other widths
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", None)  # invisible marks
    | {"\u2019": "'", "\uff05": "%", "\uff0e": ".", "\uff0c": ","}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}  # full-width digits
)


def _digits_pattern(mark: str, group: str) -> re.Pattern[str]:
    """Return the pattern of digits with this decimal mark. They may be grouped in threes, or in the Indian twos."""
    separator = f"[{group}' ]"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{2,3}})*{separator}[0-9]{{3}}"
    return re.compile(rf"(?:[0-9]*|{grouped})(?:[{mark}][0-9]*)?")


_DIGITS_BY_MARK = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_LONGEST_NUMBER = 80  # in characters
_LONGEST_WITH_PADDING = 4 * _LONGEST_NUMBER


def tidy(cell: str) -> str:
    """Return the cell without padding, typographic signs, or the marks that spreadsheets use to force text."""
    if not cell.isascii():
        cell = cell.translate(_TO_PLAIN_CHARACTERS)
    cell = cell.strip()
    if cell[:2] == '="' and cell[-1] == '"':
        return cell[2:-1].strip()
    if cell[:1] in ("'", '"'):
        return cell.strip("'\"")
    return cell


def is_gap(cell: str) -> bool:
    cell = tidy(cell)
    return cell.lower() in GAPS or cell.strip("$€£ ") == "-"


def number_as_text(number: float) -> str:
    """Return the text for a number that a file stored as a number.

    A fraction always gets an exponent, since that makes its point a decimal mark whatever the other cells use.
    """
    if isinstance(number, int) or (number.is_integer() and abs(number) < 1e15):
        return str(int(number))
    text = repr(number)
    if "e" in text or text in ("nan", "inf", "-inf"):
        return text
    return f"{text}e0"


def _number_parts(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_WITH_PADDING or len(cell.strip()) > _LONGEST_NUMBER:
        return None
    return _DRESSED.fullmatch(tidy(cell))


def possible_marks(cell: str) -> str:
    """Return the decimal marks under which the cell is a number: "", ".", "," or ".,"."""
    parts = _number_parts(cell)
    if not parts:
        return ""
    marks = "".join(mark for mark, pattern in _DIGITS_BY_MARK.items() if pattern.fullmatch(parts["digits"]))
    if marks and parts["exponent"]:
        return ".,"  # it is read by its own mark, whichever the column has
    return marks


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that more of the cells need, or None if none needs either."""
    marks = [possible_marks(cell) for cell in set(cells)]
    points = marks.count(".")
    commas = marks.count(",")
    if points == 0 and commas == 0:
        return None
    return "." if points >= commas else ","


def depends_on_mark(cell: str) -> bool:
    """Return whether the cell is a different number under each decimal mark, as 1.234 and 1,234 are."""
    return possible_marks(cell) == ".," and parse_number(cell, ".") != parse_number(cell, ",")


def parse_number(cell: str, mark: str, percent: bool = False) -> float | None:
    """Return the cell's number, NaN for a gap, or None if it cannot be read.

    `mark` is the decimal mark. With `percent`, a bare number is a percentage.
    """
    parts = _number_parts(cell)
    if not parts:
        return np.nan if is_gap(cell) else None
    digits = parts["digits"]
    exponent = 0
    if parts["exponent"]:
        exponent = int(parts["exponent"][1:])
        mark = "," if "," in digits and "." not in digits else "."
    if not _DIGITS_BY_MARK[mark].fullmatch(digits):
        return None

    dress = parts["before"] + parts["after"]
    signs = dress.count("-") + dress.count("+") + dress.count("(")
    if signs > 1 or dress.count("(") != dress.count(")"):
        return None
    sign = "-" if "-" in dress or "(" in dress else ""
    if percent or "%" in dress:
        exponent -= 2  # unlike dividing, this gives the very number that 0.0123 would
    digits = re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".")
    return float(f"{sign}{digits}e{exponent}")


def ungrouped_number(cell: str) -> float | None:
    """Return the finite number in a cell whose comma, if it has one, is a decimal mark; or else None."""
    number = parse_number(cell, "," if "," in cell else ".")
    if number is None or not math.isfinite(number):
        return None
    return number


def parse_numbers(cells: pa.Array, mark: str, percent: bool, gap_codes: Sequence[str]) -> Floats:
    """Return the cells' numbers, with NaN for a gap or one of `gap_codes`, and infinity for an unreadable cell."""
    numbers = _parse_column(cells, mark, percent)
    if not gap_codes:
        return numbers
    as_written = _parse_column(cells, mark, percent=False) if percent else numbers
    return np.where(_is_gap_code(cells, as_written, gap_codes), np.nan, numbers)


def _is_gap_code(cells: pa.Array, numbers: Floats, gap_codes: Sequence[str]) -> Flags:
    """Flag the cells that equal a code, either as a number or as text in any letter case."""
    code_numbers = [parse_number(code, decimal_mark([code]) or ".") for code in gap_codes]
    is_code = np.isin(numbers, [number for number in code_numbers if number is not None])
    if pa.types.is_string(cells.type):
        texts = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
        code_texts = pa.array([code.lower() for code in gap_codes])
        is_code |= pc.is_in(texts, code_texts).to_numpy(zero_copy_only=False)
    return is_code


def _parse_column(cells: pa.Array, mark: str, percent: bool) -> Floats:
    if not pa.types.is_string(cells.type):
        numbers = _as_floats(cells)
        return numbers / 100 if percent else numbers
    if mark == "." and not percent:
        with suppress(pa.ArrowInvalid):  # Arrow's parser is much faster, but takes only plain numbers
            return _as_floats(pc.utf8_trim_whitespace(cells).cast(pa.float64()))
    texts, places = distinct_texts(cells)
    parsed = [parse_number(text, mark, percent) for text in texts.to_pylist()]
    numbers = np.array([np.inf if number is None else number for number in parsed])
    return numbers[places]


def _as_floats(cells: pa.Array) -> Floats:
    if pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string())  # the direct cast does not round correctly
    numbers: Floats = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return numbers
