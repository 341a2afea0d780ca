"""One date or time written as text."""

import datetime
import re
import zoneinfo
from typing import NamedTuple

from monitor.clock import DAY, SECOND
from monitor.files.cells import names
from monitor.files.cells.numbers import tidy

ORDERS = ("day-first", "month-first", "year-first")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_FIRST_YEAR, _LAST_YEAR = 1678, 2261  # what nanoseconds in 64 bits can hold

# Only abbreviations with one meaning: CST, IST and BST each have several.
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
}
_ZONE_HOURS |= {"EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_CLOCK = re.compile(
    r"(?<![0-9])(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]{1,12}))?)?"
    r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
    rf"(?:\s*(?P<zone>{'|'.join(sorted(_ZONE_HOURS, key=len, reverse=True))})(?![a-z]))?"
    r"(?:\s*(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?(?: UTC)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})(?:[T _-]?([0-9]{2}):?([0-9]{2}):?([0-9]{2})?(.*))?")
_NAMED_ZONE = re.compile(r"(.*[0-9Z])[ \[]([A-Z][A-Za-z]+(?:/[A-Z][\w-]+){1,2})\]?")
_QUARTER = re.compile(r"([0-9]{4})[- ]?Q([1-4])", re.IGNORECASE)
# A letter stuck to the first number, as in Japan's R5.2.13, would pass for a filler.
_OF_AN_ERA = re.compile(r"[A-Za-z][0-9]")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_PUNCTUATION = re.compile(r"[\w\s.,/()-]*")


class Written(NamedTuple):
    """A date before the order of its numbers is known."""

    numbers: tuple[str, ...]
    month: int  # 0 unless it was given by name
    clock: int  # nanoseconds since midnight
    offset: int | None  # nanoseconds ahead of UTC


def _clock(found: re.Match[str]) -> tuple[int, int | None] | None:
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if hour > (12 if found["half"] else 24) or minute > 59 or second > 60 or (hour == 24 and minute + second):
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    clock = (hour * 3600 + minute * 60 + second) * SECOND + int((found["fraction"] or "").ljust(9, "0")[:9])
    if found["sign"]:
        return clock, int(found["sign"] + "1") * (int(found["hours"]) * 60 + int(found["minutes"] or 0)) * 60 * SECOND
    return clock, _ZONE_HOURS[found["zone"].upper()] * 3600 * SECOND if found["zone"] else None


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(tidy(cell)))


def _in_zone(written: Written | None, name: str) -> Written | None:
    """None where the offset cannot be known: the date's order is open, or the clocks change in that hour."""
    if written is None or written.offset is not None:
        return written
    time = wall_time(written, "year-first") if len(written.numbers[0]) == 4 else None
    if time is None:
        return None
    local = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=time // SECOND)
    try:
        first, second = (zoneinfo.ZoneInfo(name).utcoffset(local.replace(fold=fold)) for fold in (0, 1))
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        return None
    return None if first is None or first != second else written._replace(offset=int(first.total_seconds()) * SECOND)


def split_date(cell: str) -> Written | None:
    text = tidy(cell)
    if len(text) > 64 or _OF_AN_ERA.match(text):
        return None
    if "/" in text and (named := _NAMED_ZONE.fullmatch(text)):
        return _in_zone(split_date(named[1]), named[2])
    if quarter := _QUARTER.fullmatch(text):
        return Written((quarter[1],), 3 * int(quarter[2]) - 2, 0, None)
    if compact := _COMPACT.fullmatch(text):
        year, month_text, day, hour, minute, second, rest = compact.groups()
        rest = re.sub(r"^([0-9]{3}){1,3}(?![0-9])", r".\g<0>", rest or "")  # as in 093000123
        text = f"{year}-{month_text}-{day}" + (f" {hour}:{minute}:{second or '00'}{rest}" if hour else "")
    clock: tuple[int, int | None] | None = 0, None
    if found := _CLOCK.search(text):
        clock, text = _clock(found), f"{text[: found.start()]} {text[found.end() :]}"
    if clock is None or not _PUNCTUATION.fullmatch(text):
        return None
    numbers, month = [], 0
    for token in _TOKEN.findall(text):
        if token.isdigit():
            numbers.append(token)
        elif not month and names.fold(token) in names.MONTHS:
            month = names.MONTHS[names.fold(token)]
        elif names.fold(token) not in names.FILLERS and token != "M":  # as in 2020M01
            return None
    lengths = sorted(map(len, numbers))
    whole = len(numbers) + bool(month) == 3 and lengths[-1] in (2, 4) and lengths[-2] <= 2
    monthly = lengths in (([2], [4]) if month else ([1, 4], [2, 4])) and not re.fullmatch(r"-?\d+[.,]\d+", text)
    return Written(tuple(numbers), month, *clock) if whole or monthly else None


def _year_month_day(written: Written, order: str) -> tuple[str, int, int]:
    numbers, month = written.numbers, written.month
    if len(numbers) == 1:
        return numbers[0], month, 1
    year_first = len(numbers[0]) == 4 or (order == "year-first" and len(numbers[-1]) < 4)
    year, rest = (numbers[0], numbers[1:]) if year_first else (numbers[-1], numbers[:-1])
    if len(rest) == 1:
        return (year, month, int(rest[0])) if month else (year, int(rest[0]), 1)
    if order == "year-first" and not year_first:
        return year, 0, 0
    first, second = map(int, rest)
    return (year, second, first) if order == "day-first" and not year_first else (year, first, second)


def wall_time(written: Written, order: str) -> int | None:
    """Nanoseconds since 1970 on the writer's clock; None if there is no such day."""
    year_text, month, day = _year_month_day(written, order)
    year = int(year_text)
    if len(year_text) == 2:
        year += 1900 if year >= 50 else 2000
    try:
        days = datetime.date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None
    return days * DAY + written.clock if _FIRST_YEAR <= year <= _LAST_YEAR else None


def is_date(cell: str) -> bool:
    written = split_date(cell)
    return written is not None and any(wall_time(written, order) is not None for order in ORDERS)
