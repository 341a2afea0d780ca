"""When an exchange is open, from the package exchange_calendars. Times are seconds since 1970."""

import bisect
import datetime
import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from monitor.errors import InputError

_DAY = 86_400.0
_NOTICE = 30 * _DAY
_YEARS_AT_ONCE = 10
_LAST_YEAR = 2250  # pandas has no times far beyond it

Stretch = tuple[float, float]


class BeyondCalendar(InputError):
    """A time of which a calendar knows nothing."""


def _year_of(time: float) -> int:
    return (datetime.date(1970, 1, 1) + datetime.timedelta(seconds=time)).year


def _seconds(times: Any) -> list[float]:
    return [math.nan if pd.isna(time) else time.timestamp() for time in times]


class Calendar:
    def __init__(self, name: str) -> None:
        import exchange_calendars  # it takes half a second, which only those who name a calendar should pay

        self.name = name
        self._load = functools.partial(exchange_calendars.get_calendar, name)
        known = self._load()
        self._first_day: pd.Timestamp = known.bound_min() or pd.Timestamp("1700")
        self._last_day: pd.Timestamp = known.bound_max() or pd.Timestamp(f"{_LAST_YEAR}")
        self._decades: dict[tuple[int, bool], list[Stretch]] = {}

    def check(self, time: float) -> None:
        """Raise `BeyondCalendar` unless the calendar knows of this time."""
        if time < self._first_day.timestamp():
            raise BeyondCalendar(
                f"the calendar {self.name} begins on {self._first_day.date()}, and the ticks before that. "
                "Leave those out, or give no calendar"
            )
        if time >= self._last_day.timestamp() + _DAY:
            raise BeyondCalendar(
                f"the calendar {self.name} ends on {self._last_day.date()}. "
                "Upgrade the package exchange_calendars, or give no calendar"
            )

    def open_hours(self, since: float, until: float, whole_days: bool) -> Iterator[Stretch]:
        """Yield the stretches between two times in which the exchange is open, or else its whole trading days."""
        self.check(since)
        # A session may begin on the evening before its day, or end on the morning after.
        first = _year_of(max(since - _DAY, self._first_day.timestamp())) // _YEARS_AT_ONCE
        for decade in range(first, self._last_day.year // _YEARS_AT_ONCE + 1):
            stretches = self._stretches(decade, whole_days)
            for place in range(bisect.bisect(stretches, since, key=lambda each: each[1]), len(stretches)):
                opens, closes = stretches[place]
                if opens >= until:
                    return
                yield max(opens, since), min(closes, until)
        self.check(until)

    def _stretches(self, decade: int, whole_days: bool) -> list[Stretch]:
        if (decade, whole_days) not in self._decades:
            year = decade * _YEARS_AT_ONCE
            start = max(pd.Timestamp(year, 1, 1), self._first_day)
            end = min(pd.Timestamp(year + _YEARS_AT_ONCE - 1, 12, 31), self._last_day)
            schedule = self._load(start=start, end=end).schedule
            self._decades[decade, whole_days] = list(_days(schedule) if whole_days else _sessions(schedule))
        return self._decades[decade, whole_days]


def _days(schedule: pd.DataFrame) -> Iterator[Stretch]:
    for midnight in _seconds(schedule.index):
        yield midnight, midnight + _DAY


def _sessions(schedule: pd.DataFrame) -> Iterator[Stretch]:
    """Yield each session, in two parts if it has a break for lunch."""
    columns = (_seconds(schedule[name]) for name in ("open", "break_start", "break_end", "close"))
    for opens, pauses, resumes, closes in zip(*columns, strict=True):
        if math.isnan(pauses):
            yield opens, closes
        else:
            yield opens, pauses
            yield resumes, closes


@functools.cache
def calendar_named(name: str) -> Calendar:
    return Calendar(name)


def calendar_warnings(names: Iterable[str], now: float) -> list[str]:
    """Return a sentence for each of these calendars that has run out, or soon will."""
    found = []
    for name in sorted(names):
        try:
            calendar_named(name).check(now + _NOTICE)
        except BeyondCalendar as error:
            found.append(f"Closures will be learnt from the ticks, since {error}.")
    return found
