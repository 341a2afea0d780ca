"""Numbers as people write them: any decimal mark and grouping, currency and percent signs, brackets, gaps."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.compiled.arrays import Floats

_GAPS = (
    ".|..|...|\u2026|-|--|---|\u2013|\u2014|\u2212|?|\\n|nan|-nan|nat|na|n/a|n.a.|n.a|n. a.|<na>|#n/a|#na|#n/a n/a|"
    "null|(null)|none|nil|missing|(blank)|nd|n/d|n.d.|k.a.|k. a.|n.v.|#nv|#n/d|#n/b|s/d"
)
GAPS = frozenset(["", *_GAPS.split("|")])
# Stands in a workbook's cell whose formula was never worked out. It counts as a number that cannot be read.
UNSTORED = "(a formula with no stored value)"
GAP_SPELLINGS = sorted(GAPS | {gap.upper() for gap in GAPS} | {"NaN", "None", "Null"})

_CODES = (
    "USD EUR GBP GBX JPY CHF CAD AUD NZD CNY CNH RMB HKD SGD SEK NOK DKK ISK PLN CZK HUF RON BGN RUB UAH TRY ILS "
    "INR IDR KRW TWD THB MYR PHP VND BRL MXN ARS CLP COP PEN ZAR NGN EGP AED SAR BTC ETH USDT USDC"
)
_CURRENCY = (
    rf"(?:{'|'.join(sorted(_CODES.split(), key=len, reverse=True))}|[A-Z]{{0,2}}\$|[€£¥￥₹₽₩₺₪฿₫₴₱₦円元]"
    r"|[kK]r\.?|zł|Kč|Ft|S?Fr\.?|Rs\.?|Rp|R|TL|lei|руб\.?)"
)
_DRESSED = re.compile(
    rf"(?P<before>(?:[-+(%\s]|{_CURRENCY})*)"
    # A comma beside a currency's code separates two cells: EURUSD,100 is no tenth.
    r"(?P<digits>(?:\.|(?<![A-Z]{3}),)?[0-9](?:[0-9.,' ]*[0-9])?(?:\.|,(?![A-Z]{3}))?)(?P<exponent>[eE][-+]?[0-9]+)?"
    rf"(?P<after>(?:[-)%\s]|{_CURRENCY})*)"
)
_PLAIN_MARKS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\u2010\u2011\uff0d", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2007\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
    | {"\u2019": "'", "\uff05": "%", "\uff0e": ".", "\uff0c": ","}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)


def _digits_pattern(mark: str, group: str) -> re.Pattern[str]:
    # Groups of three, or the Indian twos.
    return re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})(?:[{mark}][0-9]*)?"
    )


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_LONGEST = 80


def tidy(cell: str) -> str:
    """Without padding, typographic signs, or the marks that spreadsheets use to force text."""
    cell = (cell if cell.isascii() else cell.translate(_PLAIN_MARKS)).strip()
    if cell[:2] == '="' and cell[-1] == '"':
        return cell[2:-1].strip()
    return cell.strip("'\"") if cell[:1] in "'\"" else cell


def is_gap(cell: str) -> bool:
    cell = tidy(cell)
    return cell.lower() in GAPS or cell.strip("$€£ ") == "-"


def native(number: float) -> str:
    """The text for a number that was stored as one. With an exponent, its point is a decimal mark anywhere."""
    if isinstance(number, int) or (number.is_integer() and abs(number) < 1e15):
        return str(int(number))
    text = repr(number)
    return text if "e" in text or "n" in text else f"{text}e0"


def _undressed(cell: str) -> re.Match[str] | None:
    return _DRESSED.fullmatch(tidy(cell)) if len(cell) <= 4 * _LONGEST and len(cell.strip()) <= _LONGEST else None


def possible_marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    parts = _undressed(cell)
    if not parts:
        return ""
    marks = "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(parts["digits"]))
    return ".," if marks and parts["exponent"] else marks


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the telling cells need; None if no cell tells."""
    marks = [possible_marks(cell) for cell in set(cells)]
    points, commas = marks.count("."), marks.count(",")
    return None if not points + commas else "." if points >= commas else ","


def depends_on_mark(cell: str) -> bool:
    """As 1.234 and 1,234 do."""
    return possible_marks(cell) == ".," and parse_number(cell, ".", False) != parse_number(cell, ",", False)


def parse_number(cell: str, mark: str, percent: bool) -> float | None:
    """NaN for a gap; None if it is neither."""
    parts = _undressed(cell)
    if not parts:
        return np.nan if is_gap(cell) else None
    digits, dress = parts["digits"], parts["before"] + parts["after"]
    if parts["exponent"]:
        mark = "," if "," in digits and "." not in digits else "."
    signs = dress.count("-") + dress.count("+") + dress.count("(")
    if not _DIGITS[mark].fullmatch(digits) or signs > 1 or dress.count("(") != dress.count(")"):
        return None
    digits = re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".")
    # Moving the exponent, unlike dividing, gives the very number that 0.0123 would.
    exponent = int((parts["exponent"] or "e0")[1:]) - 2 * (percent or "%" in dress)
    return float(f"{'-' if '-' in dress or '(' in dress else ''}{digits}e{exponent}")


def parse_numbers(cells: pa.Array, mark: str, percent: bool, gap_codes: Sequence[str] = ()) -> Floats:
    """Gaps become NaN, and unreadable cells infinity."""
    numbers = _parsed(cells, mark, percent)
    if not gap_codes:
        return numbers
    codes = [parse_number(code, decimal_mark([code]) or ".", False) for code in gap_codes]
    is_code = np.isin(_parsed(cells, mark, False) if percent else numbers, [code for code in codes if code is not None])
    if pa.types.is_string(cells.type):
        texts = pa.array([code.lower() for code in gap_codes])
        is_code |= pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), texts).to_numpy(zero_copy_only=False)
    return np.where(is_code, np.nan, numbers)


def _parsed(cells: pa.Array, mark: str, percent: bool) -> Floats:
    if not pa.types.is_string(cells.type):
        if pa.types.is_decimal(cells.type):
            cells = cells.cast(pa.string())  # the direct cast does not round correctly
        numbers: Floats = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return numbers / 100 if percent else numbers
    if mark == "." and not percent:
        with suppress(pa.ArrowInvalid):
            return _parsed(pc.utf8_trim_whitespace(cells).cast(pa.float64()), mark, percent)
    encoded = cells.fill_null("").dictionary_encode()
    distinct = [parse_number(cell, mark, percent) for cell in encoded.dictionary.to_pylist()]
    known = np.array([np.inf if number is None else number for number in distinct])
    return np.asarray(known[encoded.indices.to_numpy()])
