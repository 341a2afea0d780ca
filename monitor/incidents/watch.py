"""From rows, alerts and the passing of time to incidents. The service and `tailmon replay` both drive this."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np

from monitor.clock import NO_TIME, SECOND, iso_nanoseconds
from monitor.compiled.arrays import Ints
from monitor.incidents import signs
from monitor.incidents.blocks import TICK, Block
from monitor.incidents.breaches import UNTIMED_GAP, Breaches
from monitor.incidents.falls import Falls
from monitor.incidents.frequency import Frequency
from monitor.incidents.habits import Arrival, Event, Habits
from monitor.incidents.incident import CRITICAL, MARKET, WARNING, AlertFields, Fall, Incident, IncidentKind, Incidents
from monitor.incidents.market import Market
from monitor.incidents.outages import Outages
from monitor.incidents.rejections import Rejections
from monitor.incidents.self_checks import SelfChecks
from monitor.incidents.steps import AFTER_ALERTS, ALERTS, BEFORE_ALERTS, Step
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds
from monitor.words.advice import why_no_limit
from monitor.words.rarity import DAILY, pace_of

# The sign that is set while the cause of each of these incidents lasts.
_FLAGS: dict[IncidentKind, str] = {
    "silent_feed": "is_silent",
    "frozen_price": "is_frozen",
    "no_limit": "is_lacking",
    "risk_surge": "surge_step",
}
# What a surge counts for against a budget's bar, and how many times more at each further step.
_WEIGHT_OF_A_SURGE = seconds("365d")
_WEIGHT_OF_A_STEP = 30.0


def _moment(time: int, tick: float) -> float:
    """Return a tick's time in seconds, or a made-up one if it has none."""
    return tick * UNTIMED_GAP if time == NO_TIME else time / SECOND


def _or_now(time: int, now: float) -> float:
    return now if time == NO_TIME else time / SECOND


class Watch:
    """Keeps the incidents of every key.

    On a live feed each call is told the time. In a replay there is no `Arrival`, and each tick's own time serves.
    """

    def __init__(self, settings: ServiceSettings, still_open: Iterable[Incident] = (), is_replay: bool = False) -> None:
        self.habits = Habits(settings, is_replay)
        self.incidents = Incidents(seconds(settings.quiet_period), still_open)
        self.outages = Outages(self.habits, self.incidents)
        self.frequency = Frequency()
        self.self_checks = SelfChecks(settings, self.incidents)
        self._rejections = Rejections()
        self._breaches = Breaches(settings, self.incidents)
        self._falls = Falls(settings, self.incidents)
        self.market = Market(self._falls)
        self.after_step: Callable[[], None] = lambda: None  # of a replay, which notes what each has changed
        self._max_age = seconds(settings.max_age)
        self._is_surge_the_users = "surge" in settings.model_fields_set

    @property
    def feeds(self) -> Collection[str]:
        """The keys that are watched. Where workers send no estimates, they are known only by their alerts."""
        return self.habits.feeds or self.frequency.feeds

    def relearn(self, block: Block, places: Ints, arrival: Arrival) -> None:
        """Read rows again whose incidents have been dealt with. `resume` must follow."""
        self.market.read(block, self.habits.signs["ticks"]["last"][places], live_from=math.inf)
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

        def judge(number: int, time: int, now: float) -> None:
            alert = alerts[number]
            too_many = self.frequency.count(alert)
            if self.is_live(time, arrival):
                moment = _or_now(time, now)
                homes[number] = self._breaches.judge(now, alert, moment)
                if too_many:
                    is_dense = pace_of(alert) < DAILY
                    self.self_checks.voice(now, alert["key"], "frequent_breaches", too_many, is_dense, moment)

        steps = [step for block, places in blocks for step in self._steps(block, places, arrival)]
        for number, alert in enumerate(alerts):
            time = iso_nanoseconds(alert["time"]) if alert["time"] else NO_TIME
            action = functools.partial(judge, number, time)
            steps.append(Step(_moment(time, alert["tick"]), alert["tick"], ALERTS, alert["key"], action))
        for step in sorted(steps, key=lambda step: step.order):
            if arrival:
                step.act(arrival.now)
            else:
                self.incidents.catch_up(step.moment, step.key)
                step.act(step.moment)
                self.after_step()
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

    def resolve_quiet(self, now: float, started: float) -> None:
        """Resolve the incidents that have been quiet for long enough while their feeds were alive."""
        self.incidents.resolve_quiet(now, lambda incident: self.outages.is_down(incident, now, started))

    def end_replay(self) -> None:
        """Bring each key's incidents up to its last tick. What has not ended by then stays open."""
        self.outages.end_replay()
        self.after_step()
        self._replay_market()
        for place, key in enumerate(self.habits.keys):
            own = self.habits.signs[place]
            self.incidents.catch_up(own["tick"] * UNTIMED_GAP if self.is_untimed(key) else own["ticks"]["last"], key)

    def _replay_market(self) -> None:
        """Find the broad falls. A replay knows them only at its end, since it may take one key after another."""
        for moment, report in self.market.minutes_down():
            self.incidents.catch_up(moment, MARKET)
            report(moment)
            self.after_step()
        last_times = self.habits.signs["ticks"]["last"]
        self.incidents.catch_up(float(last_times[~np.isnan(last_times)].max(initial=-math.inf)), MARKET)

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
        """Learn from a block, and yield a step for each of its events, falls and bad prints."""
        live_from = math.inf if arrival is None or arrival.is_history else arrival.now - self._max_age
        self.market.read(block, self.habits.signs["ticks"]["last"][places], live_from)
        yield from self._steps_of_falls(block, arrival)
        for event in self.habits.read(block, places, arrival):
            tick = block.numbers.item(TICK, event.row)
            key = self.habits.keys[event.place]
            moment = _moment(block.times.item(event.row), tick)
            if event.kind not in (signs.PAUSED, signs.STOOD_STILL):
                rank = BEFORE_ALERTS if event.kind in (signs.HEARD, signs.MOVED) else AFTER_ALERTS
                yield Step(moment, tick, rank, key, functools.partial(self._act_on, event, block))
            elif arrival is None:
                yield from self.outages.steps_of_a_past_pause(event, key, moment, tick)
        for row, count in block.undone.items():
            tick = int(block.numbers[TICK, row])
            key = block.key_of(row)
            undo = functools.partial(self._undo, key, range(tick - count, tick))
            yield Step(_moment(block.times.item(row), tick), tick, BEFORE_ALERTS, key, undo)

    def _undo(self, key: str, ticks: range, now: float) -> None:
        self._breaches.undo(now, key, ticks)
        self._falls.undo(now, key, ticks)

    def _steps_of_falls(self, block: Block, arrival: Arrival | None) -> Iterator[Step]:
        rarities = block.column("fall_once_in_seconds")
        for row in np.flatnonzero(rarities > 0).tolist():
            time = block.times.item(row)
            loss = block.column("fall").item(row)
            lasted = block.column("fall_seconds").item(row)
            if time != NO_TIME and loss > 0 and lasted >= 0 and self.is_live(time, arrival):
                key = block.key_of(row)
                moment = time / SECOND
                fall = Fall(block.kind, block.tail, loss, lasted, int(block.numbers[TICK, row]), rarities.item(row))
                judge = functools.partial(self._falls.judge, key=key, fall=fall, moment=moment)
                yield Step(moment, fall.tick, AFTER_ALERTS, key, judge)

    def _act_on(self, event: Event, block: Block, now: float) -> None:
        key = self.habits.keys[event.place]
        moment = _or_now(block.times.item(event.row), now)
        incidents = self.incidents
        if event.kind == signs.HEARD:
            self.outages.end(now, key, "silent_feed")
        elif event.kind == signs.MOVED:
            self.outages.end(now, key, "frozen_price")
        elif event.kind == signs.CALMED:
            incidents.release(now, key, "risk_surge")
        elif event.kind == signs.LIMIT_FOUND:
            incidents.release(now, key, "no_limit")
        elif event.kind == signs.LIMIT_LOST:
            advice = why_no_limit(block.status_texts[block.statuses[event.row]])
            incidents.report(now, key, "no_limit", f"It has no limit, so a loss may not alert. {advice}", holds=True)
        elif event.kind == signs.SURGED:
            ratio, step, _ = event.numbers
            self._report_surge(now, key, ratio, step, moment)
        else:
            base, gamma, age = event.numbers
            summary = (
                f"The tail index, which says how wild its largest losses are, went from {base:.2f} to {gamma:.2f} "
                f"within {age:.0f} ticks. Check for bad values."
            )
            self.self_checks.voice(now, key, "tail_jump", summary, event.kind == signs.DENSE_TAIL_JUMPED, moment)

    def _report_surge(self, now: float, key: str, ratio: float, step: float, moment: float) -> None:
        """Report a surge's step. The first is a warning, the second is critical, and each later one pages again."""
        summary = f"Its risk is {ratio:.0f} times its norm: it is moving that much more than over the last 60 days."
        severity = CRITICAL if step > 1 else WARNING
        weight = math.inf if self._is_surge_the_users else _WEIGHT_OF_A_SURGE * _WEIGHT_OF_A_STEP ** min(step - 1, 10)
        incident = self.incidents.report(
            now, key, "risk_surge", summary, severity, holds=True, weight=weight, moment=moment
        )
        if step > max(incident.paged_size, 2) and incident.paged_size > 1:
            incident.summary = summary
            incident.pages += 1
        incident.paged_size = max(incident.paged_size, step)
