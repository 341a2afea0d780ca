"""One date or time written as text."""

import datetime
import re
import zoneinfo
from typing import NamedTuple

from monitor.clock import DAY, SECOND
from monitor.files.cells import names
from monitor.files.cells.numbers import tidy

ORDERS = ("day-first", "month-first", "year-first")
# The years that nanoseconds in 64 bits can hold.
FIRST_YEAR = 1678
LAST_YEAR = 2261
_ORDINAL_OF_1970 = datetime.date(1970, 1, 1).toordinal()
_LONGEST_DATE = 64  # in characters

# Only abbreviations with one meaning: CST, IST and BST each have several.
_ZONE_HOURS = (
    {"Z": 0, "UTC": 0, "GMT": 0}
    | {"WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3}
    | {"HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
    | {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
)
_CLOCK = re.compile(
    r"(?<![0-9])(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]{1,12}))?)?"
    r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
    rf"(?:\s*(?P<zone>{'|'.join(sorted(_ZONE_HOURS, key=len, reverse=True))})(?![a-z]))?"
    r"(?:\s*(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?(?: UTC)?)?",
    re.IGNORECASE,
)
# As in 20230113, or 20230113T093000 with anything after it.
_COMPACT = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})(?:[T _-]?([0-9]{2}):?([0-9]{2}):?([0-9]{2})?(.*))?")
# As in "2023-01-13 09:30 Asia/Tokyo" or "2023-01-13T09:30+01:00[Europe/Paris]".
_NAMED_ZONE = re.compile(r"(.*[0-9Z])[ \[]([A-Z][A-Za-z]+(?:/[A-Z][\w-]+){1,2})\]?")
_QUARTER = re.compile(r"([0-9]{4})[- ]?Q([1-4])", re.IGNORECASE)
# A letter stuck to the first number, as in Japan's R5.2.13, would pass for a filler.
_OF_AN_ERA = re.compile(r"[A-Za-z][0-9]")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_DATE_CHARACTERS = re.compile(r"[\w\s.,/()-]*")
_DECIMAL_NUMBER = re.compile(r"-?\d+[.,]\d+")


class WrittenDate(NamedTuple):
    """A date's parts, before it is known which of its numbers is the day, the month or the year."""

    numbers: tuple[str, ...]
    month: int  # 0 unless it was given by name
    clock: int  # nanoseconds since midnight
    offset: int | None  # nanoseconds ahead of UTC


def is_clock(cell: str) -> bool:
    """Return whether the cell is a time of day with no date."""
    return bool(_CLOCK.fullmatch(tidy(cell)))


def is_date(cell: str) -> bool:
    """Return whether the cell is a real date, with its numbers in any of the usual orders."""
    written = split_date(cell)
    return written is not None and any(wall_time(written, order) is not None for order in ORDERS)


def split_date(cell: str) -> WrittenDate | None:
    """Split a date, which may have a time of day and a zone, into its parts. Return None if the cell is no date."""
    text = tidy(cell)
    if len(text) > _LONGEST_DATE or _OF_AN_ERA.match(text):
        return None
    named_zone = _NAMED_ZONE.fullmatch(text) if "/" in text else None
    if named_zone:
        return _in_zone(split_date(named_zone[1]), named_zone[2])
    if quarter := _QUARTER.fullmatch(text):
        first_month = 3 * int(quarter[2]) - 2
        return WrittenDate((quarter[1],), first_month, clock=0, offset=None)
    if compact := _COMPACT.fullmatch(text):
        text = _with_punctuation(compact)

    match = _CLOCK.search(text)
    if not match:
        return _split_day(text, clock=0, offset=None)
    clock = _since_midnight(match)
    if clock is None:
        return None
    without_clock = f"{text[: match.start()]} {text[match.end() :]}"
    return _split_day(without_clock, clock, _utc_offset(match))


def _with_punctuation(compact: re.Match[str]) -> str:
    """Turn a match of `_COMPACT` such as 20230113093000123 into 2023-01-13 09:30:00.123."""
    year, month, day, hour, minute, second, rest = compact.groups()
    if not hour:
        return f"{year}-{month}-{day}"
    rest = re.sub(r"^([0-9]{3}){1,3}(?![0-9])", r".\g<0>", rest)  # three, six or nine digits are a fraction
    return f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}{rest}"


def _since_midnight(clock: re.Match[str]) -> int | None:
    """Return the nanoseconds since midnight for a match of `_CLOCK`, or None if no clock shows that time."""
    hour = int(clock["hour"])
    minute = int(clock["minute"])
    second = int(clock["second"] or 0)
    last_hour = 12 if clock["half"] else 24
    is_past_midnight = hour == 24 and (minute > 0 or second > 0)
    if hour > last_hour or minute > 59 or second > 60 or is_past_midnight:
        return None
    if clock["half"]:
        hour %= 12
        if clock["half"].lower() == "p":
            hour += 12
    nanoseconds = int(clock["fraction"].ljust(9, "0")[:9]) if clock["fraction"] else 0
    return (hour * 3600 + minute * 60 + second) * SECOND + nanoseconds


def _utc_offset(clock: re.Match[str]) -> int | None:
    """Return the nanoseconds ahead of UTC for a match of `_CLOCK`, or None if it gives no zone."""
    if clock["sign"]:
        minutes = int(clock["hours"]) * 60 + int(clock["minutes"] or 0)
        offset = minutes * 60 * SECOND
        return -offset if clock["sign"] == "-" else offset
    if clock["zone"]:
        return _ZONE_HOURS[clock["zone"].upper()] * 3600 * SECOND
    return None


def _split_day(text: str, clock: int, offset: int | None) -> WrittenDate | None:
    """Split the text of a day, or of a month with its year, into its parts. Return None if it is neither."""
    if not _DATE_CHARACTERS.fullmatch(text):
        return None
    numbers = []
    month = 0
    for token in _TOKEN.findall(text):
        if token.isdigit():
            numbers.append(token)
            continue
        word = names.fold(token)
        if not month and word in names.MONTHS:
            month = names.MONTHS[word]
        elif word not in names.FILLERS and token != "M":  # as in 2020M01
            return None

    # The longest number is the year, with two digits or four. The others have at most two.
    lengths = sorted(map(len, numbers))
    numbers_in_a_day = 2 if month else 3
    if len(numbers) == numbers_in_a_day:
        fits = lengths[-1] in (2, 4) and lengths[-2] <= 2
    elif month:
        fits = lengths in ([2], [4])
    else:
        fits = lengths in ([1, 4], [2, 4]) and not _DECIMAL_NUMBER.fullmatch(text)
    return WrittenDate(tuple(numbers), month, clock, offset) if fits else None


def _in_zone(written: WrittenDate | None, zone: str) -> WrittenDate | None:
    """Give the date the offset that the named zone had then, unless it has an offset already.

    Return None where that cannot be known: the year does not come first, or the clocks change in that hour.
    """
    if written is None or written.offset is not None:
        return written
    time = wall_time(written, "year-first")
    if len(written.numbers[0]) != 4 or time is None:
        return None
    local = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=time // SECOND)
    try:
        rules = zoneinfo.ZoneInfo(zone)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        return None
    offset = rules.utcoffset(local)
    if offset is None or offset != rules.utcoffset(local.replace(fold=1)):
        return None
    return written._replace(offset=int(offset.total_seconds()) * SECOND)


def wall_time(written: WrittenDate, order: str) -> int | None:
    """Return the nanoseconds since 1970 on the writer's clock, or None if there is no such day in this order."""
    parts = _year_month_day(written, order)
    if parts is None:
        return None
    year_text, month, day = parts
    year = int(year_text)
    if len(year_text) == 2:
        year += 1900 if year >= 50 else 2000
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return None
    try:
        days = datetime.date(year, month, day).toordinal() - _ORDINAL_OF_1970
    except ValueError:
        return None
    return days * DAY + written.clock


def _year_month_day(written: WrittenDate, order: str) -> tuple[str, int, int] | None:
    """Return the year as written, the month and the day; or None if the date cannot be in this order.

    A year of four digits is known wherever it stands. A month with no day is taken at its first.
    """
    numbers = written.numbers
    if len(numbers) == 1:
        return numbers[0], written.month, 1
    is_year_first = len(numbers[0]) == 4 or (order == "year-first" and len(numbers[-1]) < 4)
    year = numbers[0] if is_year_first else numbers[-1]
    if len(numbers) == 2:
        other = int(numbers[1] if is_year_first else numbers[0])
        return (year, written.month, other) if written.month else (year, other, 1)
    if is_year_first:
        return year, int(numbers[1]), int(numbers[2])
    if order == "day-first":
        return year, int(numbers[1]), int(numbers[0])
    if order == "month-first":
        return year, int(numbers[0]), int(numbers[1])
    return None
