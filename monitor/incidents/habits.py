"""What has been learnt of each series, and from that: when is its feed overdue, and when is its price frozen?"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from monitor.clock import NO_TIME, SECOND
from monitor.compiled.arrays import Floats, Ints
from monitor.incidents import signs
from monitor.incidents.blocks import Block, K
from monitor.incidents.calendars import BeyondCalendar, Calendar, calendar_named
from monitor.incidents.pauses import Pauses, when_open_for
from monitor.incidents.signs import GAPS_OF_PATIENCE, GAPS_TO_LEARN, LEAST_PATIENCE, Signs
from monitor.settings.keyed import matches
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds, without_horizon
from monitor.words.advice import why_no_limit
from monitor.words.rarity import DAILY
from monitor.words.wording import is_relative

Rhythm: TypeAlias = Literal["ticks", "moves"]
Result = TypeVar("Result")
_LONGEST_LULL = 2 * 3600.0  # that a thin feed may be allowed beyond its patience
_MOST_CHECKS_AT_ONCE = 10_000  # a whole market closes in the same second


@dataclass(frozen=True)
class Arrival:
    """When a live batch came, and whether it was sent as history, which pages nobody."""

    now: float
    is_history: bool = False


@dataclass(frozen=True)
class Event:
    """Something that a row showed of a series. `signs.py` lists the kinds, and the numbers that each has."""

    row: int
    place: int
    kind: int
    numbers: Sequence[float]


def _patience(rhythms: Signs) -> Floats:
    """Return how long a pause each of these rhythms allows, as the kernel does for one."""
    learnt = np.maximum(GAPS_OF_PATIENCE * rhythms["longest"], LEAST_PATIENCE)
    return np.where(rhythms["gaps"] >= GAPS_TO_LEARN, learnt, np.inf)


class Habits:
    """The signs and the pauses of every series. A series is one tail of one key, and is known by its place."""

    def __init__(self, settings: ServiceSettings, is_replay: bool = False) -> None:
        self._keyed = settings.keyed
        self._is_replay = is_replay
        self._silent_after = settings.silent_after
        self._max_age = seconds(settings.max_age)
        self._surge = math.inf if settings.surge == OFF else float(settings.surge)
        self.signs = signs.blank_signs(0)
        self.keys = list[str]()
        self.feeds = Counter[str]()  # how many series each key has, with its horizons
        self.pauses: defaultdict[tuple[int, Rhythm], Pauses] = defaultdict(Pauses)
        self._places: dict[str, dict[str, int]] = {"lower": {}, "upper": {}}

    def find(self, tail: str, keys: Sequence[str]) -> Ints:
        """Return these keys' places, and add those that are new."""
        found = np.fromiter(map(self._places[tail].get, keys, itertools.repeat(-1)), np.int64, len(keys))
        for i in np.flatnonzero(found < 0).tolist():
            found[i] = self.add(keys[i], tail)
        return found

    def add(self, key: str, tail: str, learnt: Signs | None = None) -> int:
        """Add a series, with any signs that were stored of it, and return its place."""
        place = len(self.keys)
        self._places[tail][key] = place
        self.keys.append(key)
        self.feeds[without_horizon(key)] += 1
        if place == len(self.signs):
            self.signs = np.concatenate([self.signs, signs.blank_signs(place + 1)])
        if learnt is not None:
            self.signs[place] = learnt
        self.signs["silent_after"][place] = self._silence_allowed(key)
        return place

    def _silence_allowed(self, key: str) -> float:
        """Return the seconds that the settings allow a key to be silent, or NaN if that is to be learnt."""
        span = next((span for pattern, span in self._silent_after.items() if matches(key, pattern)), "auto")
        if span == "auto":
            return math.nan
        return math.inf if span == "never" else seconds(span)

    def places_of(self, key: str | None = None) -> list[int]:
        """Return the places of one key's tails, or with no key those of every series."""
        if key is None:
            return [place for places in self._places.values() for place in places.values()]
        return [places[key] for places in self._places.values() if key in places]

    def remove(self, key: str) -> None:
        for place in [places.pop(key) for places in self._places.values() if key in places]:
            self.signs[place] = signs.blank_signs(1)[0]
            self.feeds -= Counter([without_horizon(key)])
            for rhythm in ("ticks", "moves"):
                self.pauses.pop((place, rhythm), None)

    def speaks_for_its_feed(self, place: int) -> bool:
        """Tell whether this series' silence would mean that its feed is silent.

        A horizon's would not, since its rows come only as its bars close. Nor would that of a tail which new settings
        have left behind.
        """
        base = without_horizon(self.keys[place])
        received = self.signs["received"]
        if received[place] < received[self.places_of(self.keys[place])].max(initial=0):
            return False
        return base == self.keys[place] or not self.places_of(base)

    def read(self, block: Block, places: Ints, arrival: Arrival | None) -> Iterator[Event]:
        """Learn from a block. An event of a pause comes before that pause is learnt. A replay has no `arrival`."""
        count = len(block.times)
        events = np.empty((signs.MOST_EVENTS_PER_ROW * count, signs.EVENT_SIZE))
        times = np.where(block.times == NO_TIME, np.nan, block.times / SECOND)
        lacking = np.array([why_no_limit(text) is not None for text in block.status_texts])[block.statuses]
        if lacking.any():
            lacking &= np.isnan(block.limits()).any(axis=0)  # one that is out of range is held, and still alerts
        when = (0.0, -math.inf, False)
        if arrival:
            when = (arrival.now, arrival.now - self._max_age, arrival.is_history)
        found = signs.read_signs(
            self.signs,
            np.ascontiguousarray(places),
            np.ascontiguousarray(block.ends),
            times,
            np.ascontiguousarray(block.numbers[: K + 1]),
            np.ascontiguousarray(block.column("surge")),
            lacking.view(np.uint8),
            when,
            self._surge,
            is_relative(block.kind),
            events,
        )
        owners = places[np.searchsorted(block.ends, events[:found, 0], "right")].tolist()
        for place, (row, kind, *numbers) in zip(owners, events[:found].tolist(), strict=True):
            yield Event(int(row), place, int(kind), numbers)
            if kind in (signs.PAUSED, signs.STOOD_STILL):
                rhythm: Rhythm = "ticks" if kind == signs.PAUSED else "moves"
                add = functools.partial(self.pauses[place, rhythm].add, self._first(place, rhythm))
                self._by_calendar(place, functools.partial(add, numbers[0], times.item(int(row))))

    def deadline(self, place: int, rhythm: Rhythm, since: float, patience: float, until: float = math.inf) -> float:
        """Return when a pause from `since` becomes too long, on the feed's clock. It is never, if after `until`."""
        if since + patience >= until or (math.isinf(self.signs["silent_after"][place]) and rhythm == "ticks"):
            return math.inf
        pauses = self.pauses[place, rhythm]
        first = self._first(place, rhythm)
        return self._by_calendar(place, lambda calendar: pauses.deadline(first, since, patience, until, calendar))

    def fixed_deadline(self, place: int, since: float, until: float = math.inf) -> float:
        """Return when a pause from `since` outlasts the series' `silent_after`. Only a calendar stops that clock."""
        allowed: float = self.signs["silent_after"].item(place)

        def deadline(calendar: Calendar | None) -> float:
            if calendar and since + allowed < until:
                return when_open_for(allowed, calendar, since, until)
            return since + allowed

        return self._by_calendar(place, deadline)

    def calendar_of(self, place: int) -> Calendar | None:
        name = self._keyed.calendar_of(without_horizon(self.keys[place]))
        return calendar_named(name) if name else None

    def _by_calendar(self, place: int, work: Callable[[Calendar | None], Result]) -> Result:
        """Do some work with a series' calendar. Beyond its dates a replay stops, and a service does without it."""
        try:
            return work(self.calendar_of(place))
        except BeyondCalendar as error:
            if self._is_replay:
                raise BeyondCalendar(f"{self.keys[place]}: {error}") from None
            return work(None)

    def stands_still(self, place: int, covered: float, patience: float) -> bool:
        """Tell whether unchanged ticks that would usually cover this time make a frozen price."""
        return covered >= patience / 2 and self.speaks_for_its_feed(place)

    def is_overdue(self, place: int, now: float, started: float) -> bool:
        """Tell whether a series' next tick is overdue by its own rhythm, whatever `silent_after` allows."""
        own = self.signs[place : place + 1]
        since, patience = (each.item() for each in self._waits(own, started))
        lag = own["lag"].item()
        due = self.deadline(place, "ticks", since - lag, patience, now - lag)
        return due < math.inf and self.speaks_for_its_feed(place)

    def newly_silent(self, now: float, started: float) -> Iterator[tuple[int, float, bool]]:
        """Yield the place of each series that has just fallen silent, how long ago its last live tick came, and
        whether one of its closures has passed since.

        The time before `started` is not the feed's fault.
        """
        every = self.signs[: len(self.keys)]
        since, patience = self._waits(every, started)
        is_auto = np.isnan(every["silent_after"])
        allowed = np.where(is_auto, patience, every["silent_after"])
        is_suspect = (now - since > allowed) & (every["is_silent"] == 0) & (every["ticks"]["recheck"] <= now)
        for place in np.flatnonzero(is_suspect)[:_MOST_CHECKS_AT_ONCE].tolist():
            own = every[place]
            lag = float(every["lag"][place])
            if is_auto[place]:  # the pause may be one of its usual closures
                due = self.deadline(place, "ticks", since[place] - lag, patience[place]) + lag
            else:
                due = self.fixed_deadline(place, since[place] - lag) + lag
            own["ticks"]["recheck"] = due if self.speaks_for_its_feed(place) else math.inf
            if own["ticks"]["recheck"] <= now:
                own["is_silent"] = 1
                last_heard = own["received"] if math.isnan(own["heard"]) else own["heard"]
                yield place, now - last_heard, self.spans_a_closure(place, due - since[place], allowed[place])

    def spans_a_closure(self, place: int, waited: float, allowed: float) -> bool:
        """Tell whether a feed that is overdue after so long a wait has only failed to open, as on a holiday."""
        is_daily = self.signs["ticks"]["usual"].item(place) >= DAILY
        return is_daily or bool(waited > allowed + _LONGEST_LULL)

    def newly_frozen(self) -> Iterator[tuple[int, float, float]]:
        """Yield the place of each price that has just frozen, when it last moved, and when that became too long ago.

        These times are the feed's own, so only ticks move them on.
        """
        every = self.signs[: len(self.keys)]
        moves = every["moves"]
        last_tick = every["ticks"]["last"]
        patience = _patience(moves)
        is_suspect = (
            (every["unchanged"] >= signs.FEWEST_UNCHANGED)
            & (last_tick - moves["last"] > patience)
            & (moves["recheck"] <= last_tick)
            & (every["is_frozen"] == 0)
            & (every["heard"] == every["received"])  # its last batch was live
        )
        for place in np.flatnonzero(is_suspect)[:_MOST_CHECKS_AT_ONCE].tolist():
            own = every[place]
            since = moves["last"].item(place)
            due = self.deadline(place, "moves", since, patience[place])
            own["moves"]["recheck"] = due
            covered = own["unchanged"] * own["ticks"]["usual"]
            if due <= last_tick[place] and self.stands_still(place, covered, patience[place]):
                own["is_frozen"] = 1
                yield place, since, due

    def _first(self, place: int, rhythm: Rhythm) -> float:
        return float(self.signs[rhythm]["first"][place])

    @staticmethod
    def _waits(some: Signs, started: float) -> tuple[Floats, Floats]:
        """Return since when each of these series has been waited for, and how long its rhythm allows."""
        since = np.maximum(np.where(np.isnan(some["heard"]), some["received"], some["heard"]), started)
        patience = np.maximum(_patience(some["ticks"]), GAPS_OF_PATIENCE * np.abs(some["batching"]))
        return np.where(some["received"] > 0, since, np.inf), np.where(some["is_expected"] > 0, patience, np.inf)


@functools.cache
def compile_signs() -> None:
    """Run the kernel once, so that no live tick waits for the compiler."""
    names = ("tick", "loss", "gamma", "k")
    habits = Habits(ServiceSettings.of({}))
    one = np.ones(1, np.int64)
    block = Block("lower", "price", "", names, [""], one, np.ones((len(names), 1)), one, ["ok"], one - 1)
    list(habits.read(block, habits.find("lower", [""]), None))
