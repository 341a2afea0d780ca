"""From rows, alerts and the passing of time to incidents. The service and `tailmon replay` both drive this."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.clock import NO_TIME, SECOND, iso_nanoseconds
from monitor.compiled.arrays import Ints
from monitor.incidents import signs
from monitor.incidents.blocks import TICK, Block
from monitor.incidents.breaches import Breaches
from monitor.incidents.frequency import Frequency
from monitor.incidents.habits import Arrival, Event, Habits
from monitor.incidents.incident import CRITICAL, WARNING, AlertFields, Incident, IncidentKind, Incidents
from monitor.incidents.rejections import Rejections
from monitor.incidents.self_checks import SelfChecks
from monitor.incidents.summaries import span
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds, without_horizon
from monitor.words.advice import why_no_limit
from monitor.words.rarity import DAILY, pace_of

# In a replay, ticks that have no times are a day apart.
UNTIMED_GAP = 86_400.0
# The order of the steps of one tick.
_BEFORE_ALERTS, _ALERTS, _AFTER_ALERTS = range(3)
# The sign that is set while the cause of each of these incidents lasts.
_FLAGS: dict[IncidentKind, str] = {
    "silent_feed": "is_silent",
    "frozen_price": "is_frozen",
    "no_limit": "is_lacking",
    "risk_surge": "surge_step",
}


class Step(NamedTuple):
    """One thing to do about a key. Rows and alerts both give steps, which are then taken in the order of time."""

    moment: float
    tick: float
    rank: int
    key: str
    act: Callable[[float], object]  # it is told what time it is

    @property
    def order(self) -> tuple[float, float, int]:
        return self.moment, self.tick, self.rank


def _moment(time: int, tick: float) -> float:
    """Return a tick's time in seconds, or a made-up one if it has none."""
    return tick * UNTIMED_GAP if time == NO_TIME else time / SECOND


def _silence(waited: float) -> str:
    return f"No live tick for {span(waited)}. Its losses are not being watched."


def _freeze(lasted: float) -> str:
    return f"Ticks still come, but the price has not moved for {span(lasted)}. Its source may be stuck."


class Watch:
    """Keeps the incidents of every key.

    On a live feed each call is told the time. In a replay there is no `Arrival`, and each tick's own time serves.
    """

    def __init__(self, settings: ServiceSettings, still_open: Iterable[Incident] = ()) -> None:
        self.habits = Habits(settings)
        self.incidents = Incidents(seconds(settings.quiet_period), still_open)
        self.frequency = Frequency()
        self.self_checks = SelfChecks(settings, self.incidents)
        self._rejections = Rejections()
        self._breaches = Breaches(settings, self.incidents)
        self._max_age = seconds(settings.max_age)

    def relearn(self, block: Block, places: Ints, arrival: Arrival) -> None:
        """Read rows again whose incidents have been dealt with. `resume` must follow."""
        for _ in self.habits.read(block, places, arrival):
            pass

    def resume(self) -> None:
        """Make the signs agree with the open incidents, which have the last word on which causes are known."""
        for flag in _FLAGS.values():
            self.habits.signs[flag] = 0
        for incident in self.incidents.all_open():
            if incident.holds:
                step = incident.paged_size if incident.kind == "risk_surge" else 1
                self.habits.signs[_FLAGS[incident.kind]][self.habits.places_of(incident.key)] = step

    def take(
        self, blocks: Iterable[tuple[Block, Ints]], alerts: Sequence[AlertFields], arrival: Arrival | None
    ) -> list[Incident | None]:
        """Take in blocks, each with its series' places, and their alerts. Return each alert's incident, if any."""
        homes: list[Incident | None] = [None] * len(alerts)

        def judge(number: int, is_live: bool, now: float) -> None:
            alert = alerts[number]
            too_many = self.frequency.count(alert)
            if is_live:
                homes[number] = self._breaches.judge(now, alert)
                if too_many:
                    self.self_checks.voice(now, alert["key"], "frequent_breaches", too_many, pace_of(alert) < DAILY)

        steps = [step for block, places in blocks for step in self._steps(block, places, arrival)]
        for number, alert in enumerate(alerts):
            time = iso_nanoseconds(alert["time"]) if alert["time"] else NO_TIME
            action = functools.partial(judge, number, self.is_live(time, arrival))
            steps.append(Step(_moment(time, alert["tick"]), alert["tick"], _ALERTS, alert["key"], action))
        for step in sorted(steps, key=lambda step: step.order):
            if arrival:
                step.act(arrival.now)
            else:
                self.incidents.catch_up(step.moment, step.key)
                step.act(step.moment)
        return homes

    def is_live(self, time: int, arrival: Arrival | None) -> bool:
        """Tell whether a tick at this time may page anyone. History and old ticks may not."""
        if arrival is None:
            return True
        return not arrival.is_history and (time == NO_TIME or arrival.now - time / SECOND <= self._max_age)

    def take_rejections(self, now: float, key: str, rejected: int, accepted: int, cause: str) -> None:
        """Count a key's rejected ticks. Call this after `take`, for the batch that had `accepted` good ones."""
        taken = float(self.habits.signs["tick"][self.habits.places_of(key)].max(initial=0))
        summary = self._rejections.count(now, key, rejected, (taken - accepted, taken), cause)
        if summary:
            self.incidents.report(now, key, "rejected_ticks", summary)

    def look_at_feeds(self, now: float, started: float) -> None:
        """Report the feeds that have fallen silent or frozen. `started` is when this watch began to listen."""
        self._excuse_silences(now)
        for place, waited in self.habits.newly_silent(now, started):
            self._report_once(now, self.habits.keys[place], "silent_feed", _silence(waited))
        for place, since, _ in self.habits.newly_frozen():
            lasted = self.habits.signs["ticks"]["last"][place] - since
            self._report_once(now, self.habits.keys[place], "frozen_price", _freeze(lasted))

    def _excuse_silences(self, now: float) -> None:
        """End the incidents of silent feeds that the settings have since allowed to be silent for ever."""
        every = self.habits.signs
        for place in np.flatnonzero((every["is_silent"] > 0) & np.isinf(every["silent_after"])).tolist():
            every["is_silent"][place] = 0
            incident = self.incidents.get(self.habits.keys[place], "silent_feed")
            if incident:
                self.incidents.resolve(now, incident, 'Its feed may now be silent: silent_after is "never".')

    def resolve_quiet(self, now: float, started: float) -> None:
        """Resolve the incidents that have been quiet for long enough while their feeds were alive."""

        def is_feed_down(incident: Incident) -> bool:
            """Tell whether the incident's feed is silent, frozen or overdue, so that its quiet proves nothing."""
            if incident.kind == "rejected_ticks":
                return False  # a key whose every tick was rejected has no feed to wait for
            feed = without_horizon(incident.key)
            if not self.habits.places_of(feed):  # there is `oil@5min`, say, but no plain `oil`
                feed = incident.key
            if self.incidents.get(feed, "silent_feed") or self.incidents.get(feed, "frozen_price"):
                return True
            place_of_each_tail = self.habits.places_of(feed)
            return any(self.habits.is_overdue(place, now, started) for place in place_of_each_tail)

        self.incidents.resolve_quiet(now, is_feed_down)

    def end_replay(self) -> None:
        """Bring each key's incidents up to its last tick. What has not ended by then stays open."""
        for place, since, due in self.habits.newly_frozen():
            self._lose_sight(due, self.habits.keys[place], "frozen_price", _freeze(due - since), math.inf)
        for place, key in enumerate(self.habits.keys):
            own = self.habits.signs[place]
            self.incidents.catch_up(own["tick"] * UNTIMED_GAP if self.is_untimed(key) else own["ticks"]["last"], key)

    def is_untimed(self, key: str) -> bool:
        return any(math.isnan(self.habits.signs["ticks"]["last"][place]) for place in self.habits.places_of(key))

    def forget(self, now: float, key: str) -> None:
        self.habits.remove(key)
        self.frequency.forget(key)
        self.self_checks.forget(key)
        self._breaches.forget(key)
        for incident in self.incidents.of_feed(key):
            if incident.key == key:
                self.incidents.resolve(now, incident, "The key was retired.")

    def _steps(self, block: Block, places: Ints, arrival: Arrival | None) -> Iterator[Step]:
        """Learn from a block, and yield a step for each of its events and bad prints."""
        for event in self.habits.read(block, places, arrival):
            tick = block.numbers.item(TICK, event.row)
            key = self.habits.keys[event.place]
            moment = _moment(block.times.item(event.row), tick)
            if event.kind not in (signs.PAUSED, signs.STOOD_STILL):
                rank = _BEFORE_ALERTS if event.kind in (signs.HEARD, signs.MOVED) else _AFTER_ALERTS
                yield Step(moment, tick, rank, key, functools.partial(self._act_on, event, block))
            elif arrival is None:
                yield from self._steps_of_a_past_pause(event, key, moment, tick)
        for row, count in block.undone.items():
            tick = int(block.numbers[TICK, row])
            key = block.key_of(row)
            undo = functools.partial(self._breaches.undo, key=key, ticks=range(tick - count, tick))
            yield Step(_moment(block.times.item(row), tick), tick, _BEFORE_ALERTS, key, undo)

    def _steps_of_a_past_pause(self, event: Event, key: str, end: float, tick: float) -> Iterator[Step]:
        """Yield what a running clock would have done during a pause that a replay finds only at its end."""
        place = event.place
        since, patience, covered = event.numbers
        # The feed is `overdue` by its own rhythm, and an incident is `due` then or when the settings say.
        kind: IncidentKind
        if event.kind == signs.STOOD_STILL:
            if not self.habits.stands_still(place, covered, patience):
                return
            kind = "frozen_price"
            overdue = self.habits.deadline(place, "moves", since, patience, end)
            due = overdue
        else:
            if not self.habits.speaks_for_its_feed(place):
                return
            kind = "silent_feed"
            overdue = self.habits.deadline(place, "ticks", since, patience, end)
            allowed = self.habits.signs["silent_after"].item(place)
            due = overdue if math.isnan(allowed) else since + allowed

        if overdue < min(due, end):
            yield Step(overdue, tick, _BEFORE_ALERTS, key, lambda _: self._regain_sight(end, key))
        if due < end:
            summary = _silence(due - since) if kind == "silent_feed" else _freeze(due - since)
            yield Step(due, tick, _BEFORE_ALERTS, key, lambda now: self._lose_sight(now, key, kind, summary, end))
            yield Step(end, tick, _BEFORE_ALERTS, key, lambda now: self._end_outage(now, key, kind))

    def _act_on(self, event: Event, block: Block, now: float) -> None:
        key = self.habits.keys[event.place]
        incidents = self.incidents
        if event.kind == signs.HEARD:
            self._end_outage(now, key, "silent_feed")
        elif event.kind == signs.MOVED:
            self._end_outage(now, key, "frozen_price")
        elif event.kind == signs.CALMED:
            incidents.release(now, key, "risk_surge")
        elif event.kind == signs.LIMIT_FOUND:
            incidents.release(now, key, "no_limit")
        elif event.kind == signs.LIMIT_LOST:
            advice = why_no_limit(block.status_texts[block.statuses[event.row]])
            incidents.report(now, key, "no_limit", f"It has no limit, so a loss may not alert. {advice}", holds=True)
        elif event.kind == signs.SURGED:
            ratio, step, _ = event.numbers
            self._report_surge(now, key, ratio, step)
        else:
            base, gamma, age = event.numbers
            summary = (
                f"The tail index, which says how wild its largest losses are, went from {base:.2f} to {gamma:.2f} "
                f"within {age:.0f} ticks. Check for bad values."
            )
            self.self_checks.voice(now, key, "tail_jump", summary, is_dense=event.kind == signs.DENSE_TAIL_JUMPED)

    def _report_surge(self, now: float, key: str, ratio: float, step: float) -> None:
        """Report a surge's step. The first is a warning, the second is critical, and each later one pages again."""
        summary = f"Its risk is {ratio:.0f} times its norm: it is moving that much more than over the last 60 days."
        incident = self.incidents.report(now, key, "risk_surge", summary, CRITICAL if step > 1 else WARNING, holds=True)
        if step > max(incident.paged_size, 2) and incident.paged_size > 1:
            incident.summary = summary
            incident.pages += 1
        incident.paged_size = max(incident.paged_size, step)

    def _report_once(self, now: float, key: str, kind: IncidentKind, summary: str) -> None:
        """Open an incident unless it is open already, since a key's two tails find the same."""
        if not self.incidents.get(key, kind):
            self.incidents.report(now, key, kind, summary, holds=True)

    def _lose_sight(self, now: float, key: str, kind: IncidentKind, summary: str, until: float) -> None:
        """In a replay, report an outage, and keep the feed's other incidents open until it ends."""
        self.incidents.catch_up(now, key)
        self._report_once(now, key, kind, summary)
        self._regain_sight(until, key)

    def _end_outage(self, now: float, key: str, kind: IncidentKind) -> None:
        incident = self.incidents.get(key, kind)
        if incident:
            self.incidents.resolve(now, incident)
            self._regain_sight(now, key)

    def _regain_sight(self, when: float, key: str) -> None:
        """Count the quiet period of a feed's incidents only from this time."""
        for incident in self.incidents.of_feed(key):
            incident.watched_since = when
