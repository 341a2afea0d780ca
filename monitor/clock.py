"""Times as nanoseconds since 1970 in UTC, from and to text."""

import datetime
import re

SECOND = 10**9
DAY = 86_400 * SECOND
EPOCH_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
LATEST = 2**63 - 1
NO_TIME = -(2**63)  # NumPy's NaT

_NAIVE_EPOCH = datetime.datetime(1970, 1, 1)
_EPOCH = _NAIVE_EPOCH.replace(tzinfo=datetime.UTC)
_BEYOND_MICROSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")


def epoch_unit(size: float) -> str | None:
    """Return the unit in which a number of this size is a time from 1973 on, or None if there is none."""
    for unit, span in EPOCH_UNITS.items():
        if 1e17 <= size * span < 9.2e18:
            return unit
    return None


def iso_nanoseconds(text: str) -> int:
    """Read a time in ISO 8601 only, so that 01/02/2024 is never guessed at. A time with no zone is in UTC."""
    moment = datetime.datetime.fromisoformat(text)
    since = moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)
    time = since.days * DAY + since.seconds * SECOND + since.microseconds * 1000
    # Python drops the digits after the microseconds, which start at this place.
    if len(text) > 26 and text[26].isdigit():
        rest = _BEYOND_MICROSECONDS.search(text)
        if rest:
            time += int(rest[1].ljust(3, "0"))
    if abs(time) > LATEST:
        raise ValueError("a time must lie between the years 1678 and 2261")
    return time


def _wall_text(time: int, separator: str) -> str:
    microseconds, rest = divmod(int(time), 1000)
    moment = _NAIVE_EPOCH + datetime.timedelta(microseconds=microseconds)
    return f"{moment.isoformat(separator, 'microseconds')}{rest:03}" if rest else moment.isoformat(separator)


def iso_text(time: int) -> str:
    return _wall_text(time, "T") + "+00:00"


def describe_time(time: int) -> str:
    """Write a time for people to read. At midnight it is a bare date."""
    return _wall_text(time, " ").removesuffix(" 00:00:00")
