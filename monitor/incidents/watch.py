"""From rows, alerts and the passing of time to incidents. The service and `tailmon replay` both drive this."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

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
# Among the steps of one tick.
_BEFORE_ALERTS, _ALERTS, _AFTER_ALERTS = range(3)
# The tick's time and number, the rank within it, the key, and what to do at a given moment.
Step: TypeAlias = tuple[float, float, int, str, Callable[[float], object]]
_FLAGS: dict[IncidentKind, str] = {
    "silent_feed": "is_silent",
    "frozen_price": "is_frozen",
    "no_limit": "is_lacking",
    "risk_surge": "surge_step",
}


def _moment(time: int, tick: float) -> float:
    return tick * UNTIMED_GAP if time == NO_TIME else time / SECOND


def _silence(waited: float) -> str:
    return f"No live tick for {span(waited)}. Its losses are not being watched."


def _freeze(lasted: float) -> str:
    return f"Ticks still come, but the price has not moved for {span(lasted)}. Its source may be stuck."


class Watch:
    """Live, each call is told the time. In a replay there is no `Arrival`, and each tick's own time is the time."""

    def __init__(self, settings: ServiceSettings, still_open: Iterable[Incident] = ()) -> None:
        self.habits, self.incidents = Habits(settings), Incidents(seconds(settings.quiet_period), still_open)
        self.frequency, self.self_checks, self._rejections = (
            Frequency(),
            SelfChecks(settings, self.incidents),
            Rejections(),
        )
        self._breaches, self._max_age = Breaches(settings, self.incidents), seconds(settings.max_age)

    def relearn(self, block: Block, places: Ints, arrival: Arrival) -> None:
        """Read rows again whose incidents have been dealt with. `resume` must follow."""
        for _ in self.habits.read(block, places, arrival):
            pass

    def resume(self) -> None:
        """The open incidents have the last word on which causes are known."""
        for flag in _FLAGS.values():
            self.habits.signs[flag] = 0
        for incident in self.incidents.all_open():
            if incident.holds:
                step = incident.paged_size if incident.kind == "risk_surge" else 1
                self.habits.signs[_FLAGS[incident.kind]][self.habits.places_of(incident.key)] = step

    def take(
        self, blocks: Iterable[tuple[Block, Ints]], alerts: Sequence[AlertFields], arrival: Arrival | None
    ) -> list[Incident | None]:
        """Each block comes with its series' places. Returns each alert's incident."""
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
            steps.append((_moment(time, alert["tick"]), alert["tick"], _ALERTS, alert["key"], action))
        for moment, _, _, key, act in sorted(steps, key=lambda step: step[:3]):
            if arrival is None:
                self.incidents.catch_up(moment, key)
            act(arrival.now if arrival else moment)
        return homes

    def is_live(self, time: int, arrival: Arrival | None) -> bool:
        if arrival is None:
            return True
        return not arrival.is_history and (time == NO_TIME or arrival.now - time / SECOND <= self._max_age)

    def take_rejections(self, now: float, key: str, rejected: int, accepted: int, cause: str) -> None:
        """After the batch in which `accepted` of the key's ticks were taken."""
        taken = float(self.habits.signs["tick"][self.habits.places_of(key)].max(initial=0))
        if summary := self._rejections.count(now, key, rejected, (taken - accepted, taken), cause):
            self.incidents.report(now, key, "rejected_ticks", summary)

    def look_at_feeds(self, now: float, started: float) -> None:
        """`started` is when this watch began to listen."""
        for place, waited in self.habits.newly_silent(now, started):
            self._report_once(now, self.habits.keys[place], "silent_feed", _silence(waited))
        for place, since, _ in self.habits.newly_frozen():
            lasted = self.habits.signs["ticks"]["last"][place] - since
            self._report_once(now, self.habits.keys[place], "frozen_price", _freeze(lasted))

    def resolve_quiet(self, now: float, started: float) -> None:
        def is_unwatched(incident: Incident) -> bool:
            feed = without_horizon(incident.key)
            feed = feed if self.habits.places_of(feed) else incident.key
            return incident.kind != "rejected_ticks" and (
                any(self.incidents.get(feed, kind) for kind in ("silent_feed", "frozen_price"))
                or any(self.habits.is_overdue(place, now, started) for place in self.habits.places_of(feed))
            )

        self.incidents.resolve_quiet(now, is_unwatched)

    def end_replay(self) -> None:
        """What has not ended by its key's last tick stays open."""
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
        for event in self.habits.read(block, places, arrival):
            tick, key = block.numbers.item(TICK, event.row), self.habits.keys[event.place]
            moment = _moment(block.times.item(event.row), tick)
            if event.kind not in (signs.PAUSED, signs.STOOD_STILL):
                rank = _BEFORE_ALERTS if event.kind in (signs.HEARD, signs.MOVED) else _AFTER_ALERTS
                yield moment, tick, rank, key, functools.partial(self._act_on, event, block)
            elif arrival is None:
                yield from self._steps_of_a_past_pause(event, key, moment, tick)
        for row, count in block.undone.items():
            tick, key = int(block.numbers[TICK, row]), block.key_of(row)
            undo = functools.partial(self._breaches.undo, key=key, ticks=range(tick - count, tick))
            yield _moment(block.times.item(row), tick), tick, _BEFORE_ALERTS, key, undo

    def _steps_of_a_past_pause(self, event: Event, key: str, end: float, tick: float) -> Iterator[Step]:
        """What a running clock would have done during it."""
        place, (since, patience, covered) = event.place, event.numbers
        kind: IncidentKind = "silent_feed" if event.kind == signs.PAUSED else "frozen_price"
        if kind == "frozen_price":
            stuck = self.habits.stands_still(place, covered, patience)
            due = overdue = self.habits.deadline(place, "moves", since, patience, end) if stuck else math.inf
        elif self.habits.speaks_for_its_feed(place):
            fixed = self.habits.signs["silent_after"].item(place)
            overdue = self.habits.deadline(place, "ticks", since, patience, end)
            due = overdue if math.isnan(fixed) else since + fixed
        else:
            return
        if overdue < min(due, end):
            yield overdue, tick, _BEFORE_ALERTS, key, lambda _: self._regain_sight(end, key)
        if due < end:
            summary = (_silence if kind == "silent_feed" else _freeze)(due - since)
            yield due, tick, _BEFORE_ALERTS, key, lambda now: self._lose_sight(now, key, kind, summary, end)
            yield end, tick, _BEFORE_ALERTS, key, lambda now: self._end_outage(now, key, kind)

    def _act_on(self, event: Event, block: Block, now: float) -> None:
        key, incidents = self.habits.keys[event.place], self.incidents
        if event.kind in (signs.HEARD, signs.MOVED):
            self._end_outage(now, key, "silent_feed" if event.kind == signs.HEARD else "frozen_price")
        elif event.kind in (signs.CALMED, signs.LIMIT_FOUND):
            incidents.release(now, key, "risk_surge" if event.kind == signs.CALMED else "no_limit")
        elif event.kind == signs.LIMIT_LOST:
            advice = why_no_limit(block.status_texts[block.statuses[event.row]])
            incidents.report(now, key, "no_limit", f"It has no limit, so a loss may not alert. {advice}", holds=True)
        elif event.kind == signs.SURGED:
            self._report_surge(now, key, *event.numbers[:2])
        else:
            base, gamma, age = event.numbers
            summary = (
                f"The tail index, which says how wild its largest losses are, went from {base:.2f} to {gamma:.2f} "
                f"within {age:.0f} ticks. Check for bad values."
            )
            self.self_checks.voice(now, key, "tail_jump", summary, is_dense=event.kind == signs.DENSE_TAIL_JUMPED)

    def _report_surge(self, now: float, key: str, ratio: float, step: float) -> None:
        """Each step is three times the last. The second is critical."""
        summary = f"Its risk is {ratio:.0f} times its norm: it is moving that much more than over the last 60 days."
        incident = self.incidents.report(now, key, "risk_surge", summary, CRITICAL if step > 1 else WARNING, holds=True)
        if step > max(incident.paged_size, 2) and incident.paged_size > 1:
            incident.summary, incident.pages = summary, incident.pages + 1
        incident.paged_size = max(incident.paged_size, step)

    def _report_once(self, now: float, key: str, kind: IncidentKind, summary: str) -> None:
        """A key's two tails find the same."""
        if not self.incidents.get(key, kind):
            self.incidents.report(now, key, kind, summary, holds=True)

    def _lose_sight(self, now: float, key: str, kind: IncidentKind, summary: str, until: float) -> None:
        self.incidents.catch_up(now, key)
        self._report_once(now, key, kind, summary)
        self._regain_sight(until, key)

    def _end_outage(self, now: float, key: str, kind: IncidentKind) -> None:
        if incident := self.incidents.get(key, kind):
            self.incidents.resolve(now, incident)
            self._regain_sight(now, key)

    def _regain_sight(self, when: float, key: str) -> None:
        for incident in self.incidents.of_feed(key):
            incident.watched_since = when
