"""A feed's usual closures. Without a calendar they are learnt from its pauses, in whatever zone it is."""

import bisect
import datetime
import functools
import math
import zoneinfo
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from monitor.incidents.calendars import Calendar

_DAY = 86_400.0
_WEEK = 604_800.0
_REMEMBERED_SPAN = 4 * _WEEK
_MOST_REMEMBERED = 200
# The same hour of so many weeks and days ago has a say in whether the feed is usually closed.
_WEEKS = (1, 2, 3)
_DAYS = (1, 2, 3, 4, 5)
_FEWEST_DAYS = 3  # to overrule the weeks
_LONGEST_WEEKEND = 4.5 * _DAY  # a longer pause says nothing of the hours that it covers
# In UTC, a market's hours move when its clocks do. These three have the world's main rules of summer time.
_ZONES = "America/New_York", "Europe/London", "Australia/Sydney"
# Where short pauses keep coming at odd hours, the feed is just thin.
_ODD_PAUSES = 3
_SHORT_PAUSE = 3900.0
_PATIENCES_IN_A_SHORT_PAUSE = 10
_MARGIN = 1.5


@functools.lru_cache(maxsize=64)
def _weeks_ago(day: int) -> set[tuple[float, ...]]:
    """Return, for each rule of summer time, how many seconds back the same hour of the last weeks lies."""
    found = {tuple(weeks * _WEEK for weeks in _WEEKS)}
    for name in _ZONES:
        with suppress(zoneinfo.ZoneInfoNotFoundError):
            evening = datetime.datetime.fromtimestamp((day + 0.99) * _DAY, zoneinfo.ZoneInfo(name))
            earlier = (evening - datetime.timedelta(weeks=weeks) for weeks in _WEEKS)
            found.add(tuple(round(evening.timestamp() - each.timestamp()) for each in earlier))
    return found


def _when_filled(seconds: float, stretches: Iterable[tuple[float, float]]) -> float:
    """Return when the stretches will have lasted for so many seconds, or never."""
    for begin, end in stretches:
        if end - begin > seconds:
            return begin + seconds
        seconds -= end - begin
    return math.inf


def when_open_for(seconds: float, calendar: Calendar, since: float, until: float) -> float:
    """Return when an exchange will have been open for so many seconds, or never if that is after `until`."""
    # So long a wait is for a feed of daily prices, whose days are whole ones.
    return _when_filled(seconds, calendar.open_hours(since, until, whole_days=seconds >= _DAY))


class Pause(NamedTuple):
    start: float
    end: float
    missed: float  # how much of it fell in the usual hours


class Pauses:
    """The recent pauses of one feed. Times are seconds on the feed's own clock."""

    def __init__(self, stored: Iterable[Iterable[float]] = ()) -> None:
        self.all = [Pause(*numbers) for numbers in stored]

    def add(self, first: float, start: float, end: float, calendar: Calendar | None) -> None:
        """Remember a pause. `first` is when the feed was first seen."""
        self.all = [each for each in self.all if start - _REMEMBERED_SPAN < each.end <= start]
        hours = calendar.open_hours(start, end, whole_days=False) if calendar else self._open_hours(first, start, end)
        missed = sum(closes - opens for opens, closes in hours)
        self.all.append(Pause(start, end, missed))
        if len(self.all) > _MOST_REMEMBERED:
            shortest = min(self.all, key=lambda each: each.end - each.start)
            self.all.remove(shortest)

    def deadline(self, first: float, since: float, patience: float, until: float, calendar: Calendar | None) -> float:
        """Return when a pause from `since` will have taken too much of the usual hours, or never if after `until`."""
        short = max(_SHORT_PAUSE, _PATIENCES_IN_A_SHORT_PAUSE * patience)
        odd = sorted(missed for _, end, missed in self.all if missed <= short and since - end < _REMEMBERED_SPAN)
        left = max(patience, _MARGIN * odd[-_ODD_PAUSES]) if len(odd) >= _ODD_PAUSES else patience
        if calendar:
            return when_open_for(left, calendar, since, until)
        return _when_filled(left, self._open_hours(first, since, until))

    def _open_hours(self, first: float, since: float, until: float) -> Iterable[tuple[float, float]]:
        """Yield the stretches between two times in which the feed is usually open."""
        time = since
        while time < until:
            is_closed, change = self._look_back(first, since, time)
            change = min(max(change, time + 1), until)
            if not is_closed:
                yield time, change
            time = change

    def _look_back(self, first: float, since: float, time: float) -> tuple[bool, float]:
        """Return whether the feed is usually closed at this time, and until when that is sure to hold."""
        knows_a_week = False
        soonest = math.inf
        for lags in _weeks_ago(int(time // _DAY)):
            closed, known, change = self._votes(first, since, time, lags, _LONGEST_WEEKEND)
            if known and 2 * closed >= known:
                return True, change
            knows_a_week = knows_a_week or known > 0
            soonest = min(soonest, change)
        closed, known, change = self._votes(first, since, time, [days * _DAY for days in _DAYS], _DAY)
        days_needed = _FEWEST_DAYS if knows_a_week else 1
        is_closed_every_day = known >= days_needed and closed == known
        return is_closed_every_day, min(soonest, change)

    def _votes(
        self, first: float, since: float, time: float, lags: Iterable[float], longest: float
    ) -> tuple[int, int, float]:
        """Look at the feed so many seconds before a time, once for each lag.

        Return how often it was paused then, how often that is known, and when either count may next change. A pause
        that lasted over `longest` has no say.
        """
        closed = 0
        known = 0
        change = math.inf
        for lag in lags:
            then = time - lag
            if then >= since:
                continue
            place = bisect.bisect(self.all, (then, math.inf))
            start, end, _ = self.all[place - 1] if place else (first, first, 0)
            if then < first:
                edge = first
            elif then < end:
                edge = end
                if end - start <= longest:
                    closed += 1
                    known += 1
            else:
                edge = self.all[place].start if place < len(self.all) else since
                known += 1
            change = min(change, min(edge, since) + lag)
        return closed, known, change
