"""The incidents of feeds that fall silent, and of prices that freeze."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from monitor.incidents import signs
from monitor.incidents.calendars import BeyondCalendar
from monitor.incidents.habits import Event, Habits
from monitor.incidents.incident import Incident, IncidentKind, Incidents
from monitor.incidents.steps import BEFORE_ALERTS, Step
from monitor.incidents.summaries import span
from monitor.settings.values import without_horizon


class Outages:
    """A running service looks for them as time passes. A replay finds each only at its end."""

    def __init__(self, habits: Habits, incidents: Incidents) -> None:
        self._habits = habits
        self._incidents = incidents

    def look_at_feeds(self, now: float, started: float) -> None:
        """Report the feeds that have fallen silent or frozen. `started` is when this watch began to listen."""
        self._excuse_silences(now)
        for place, waited, spans_a_closure in self._habits.newly_silent(now, started):
            self._report(now, place, "silent_feed", waited, spans_a_closure)
        for place, since, _ in self._habits.newly_frozen():
            lasted = self._habits.signs["ticks"]["last"][place] - since
            self._report(now, place, "frozen_price", lasted)

    def _excuse_silences(self, now: float) -> None:
        """End the incidents of silent feeds that the settings have since allowed to be silent for ever."""
        every = self._habits.signs
        for place in np.flatnonzero((every["is_silent"] > 0) & np.isinf(every["silent_after"])).tolist():
            every["is_silent"][place] = 0
            incident = self._incidents.get(self._habits.keys[place], "silent_feed")
            if incident:
                self._incidents.resolve(now, incident, 'Its feed may now be silent: silent_after is "never".')

    def is_down(self, incident: Incident, now: float, started: float) -> bool:
        """Tell whether an incident's feed is silent, frozen or overdue, so that its quiet proves nothing."""
        if incident.kind == "rejected_ticks":
            return False  # a key whose every tick was rejected has no feed to wait for
        feed = without_horizon(incident.key)
        if not self._habits.places_of(feed):  # there is `oil@5min`, say, but no plain `oil`
            feed = incident.key
        if self._incidents.get(feed, "silent_feed") or self._incidents.get(feed, "frozen_price"):
            return True
        place_of_each_tail = self._habits.places_of(feed)
        return any(self._habits.is_overdue(place, now, started) for place in place_of_each_tail)

    def end_replay(self) -> None:
        """Report the prices that are frozen at their last tick."""
        for place, since, due in self._habits.newly_frozen():
            self._lose_sight(due, place, "frozen_price", since, math.inf)

    def steps_of_a_past_pause(self, event: Event, key: str, end: float, tick: float) -> Iterator[Step]:
        """Yield what a running clock would have done during a pause that a replay finds only at its end."""
        place = event.place
        since, patience, covered = event.numbers
        # The feed is `overdue` by its own rhythm, and an incident is `due` then or when the settings say.
        kind: IncidentKind
        if event.kind == signs.STOOD_STILL:
            if not self._habits.stands_still(place, covered, patience):
                return
            kind = "frozen_price"
            overdue = self._habits.deadline(place, "moves", since, patience, end)
            due = overdue
        else:
            if not self._habits.speaks_for_its_feed(place):
                return
            kind = "silent_feed"
            overdue = self._habits.deadline(place, "ticks", since, patience, end)
            due = overdue
            if not math.isnan(self._habits.signs["silent_after"].item(place)):
                patience = self._habits.signs["silent_after"].item(place)
                due = self._habits.fixed_deadline(place, since, end)

        if overdue < min(due, end):
            yield Step(overdue, tick, BEFORE_ALERTS, key, lambda _: self._regain_sight(end, key))
        if due < end:
            spans_a_closure = self._habits.spans_a_closure(place, due - since, patience)
            lose_sight = functools.partial(self._lose_sight, place=place, kind=kind, since=since, until=end)
            yield Step(due, tick, BEFORE_ALERTS, key, functools.partial(lose_sight, spans_a_closure=spans_a_closure))
            yield Step(end, tick, BEFORE_ALERTS, key, lambda now: self.end(now, key, kind))

    def _report(self, now: float, place: int, kind: IncidentKind, lasted: float, spans_a_closure: bool = False) -> None:
        """Open an incident unless it is open already, since a key's two tails find the same."""
        key = self._habits.keys[place]
        if self._incidents.get(key, kind):
            return
        doubt = self._doubt_about_hours(now, place)
        summary = f"Ticks still come, but the price has not moved for {span(lasted)}. Its source may be stuck."
        if kind == "silent_feed":
            summary = f"No live tick for {span(lasted)}. Its losses are not being watched. {doubt}".rstrip()
        incident = self._incidents.report(now, key, kind, summary, holds=True)
        incident.began = now - lasted
        incident.may_be_closed = spans_a_closure and bool(doubt)

    def _doubt_about_hours(self, now: float, place: int) -> str:
        """Say why a series' market may only be closed. It is empty if a calendar says that it is open."""
        calendar = self._habits.calendar_of(place)
        if calendar is None:
            return 'If its market is only closed, set a calendar, such as calendar = "XNYS".'
        try:
            calendar.check(now)
        except BeyondCalendar as error:
            return f"Its market may only be closed, since {error}."
        return ""

    def _lose_sight(
        self, now: float, place: int, kind: IncidentKind, since: float, until: float, spans_a_closure: bool = False
    ) -> None:
        """In a replay, report an outage, and keep the feed's other incidents open until it ends."""
        key = self._habits.keys[place]
        self._incidents.catch_up(now, key)
        self._report(now, place, kind, now - since, spans_a_closure)
        self._regain_sight(until, key)

    def end(self, now: float, key: str, kind: IncidentKind) -> None:
        incident = self._incidents.get(key, kind)
        if incident:
            self._incidents.resolve(now, incident)
            self._regain_sight(now, key)

    def _regain_sight(self, when: float, key: str) -> None:
        """Count the quiet period of a feed's incidents only from this time."""
        for incident in self._incidents.of_feed(key):
            incident.watched_since = when
