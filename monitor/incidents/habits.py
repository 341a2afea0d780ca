"""What has been learnt of each series, and from that: when is its feed overdue, and when is its price frozen?"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from monitor.clock import NO_TIME, SECOND
from monitor.compiled.arrays import Floats, Ints
from monitor.incidents import signs
from monitor.incidents.blocks import Block, K
from monitor.incidents.pauses import Pauses
from monitor.incidents.signs import GAPS_OF_PATIENCE, GAPS_TO_LEARN, LEAST_PATIENCE, Signs
from monitor.settings.keyed import matches
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds, without_horizon
from monitor.words.advice import why_no_limit
from monitor.words.wording import is_relative

Rhythm: TypeAlias = Literal["ticks", "moves"]
_MOST_CHECKS_AT_ONCE = 2000  # a whole market closes in the same second


@dataclass(frozen=True)
class Arrival:
    now: float
    is_history: bool = False


@dataclass(frozen=True)
class Event:
    """See signs.py."""

    row: int
    place: int
    kind: int
    numbers: Sequence[float]


def _patience(rhythms: Signs) -> Floats:
    learnt = np.maximum(GAPS_OF_PATIENCE * rhythms["longest"], LEAST_PATIENCE)
    return np.where(rhythms["gaps"] >= GAPS_TO_LEARN, learnt, np.inf)


class Habits:
    """A series is known by its place."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._silent_after, self._max_age = settings.silent_after, seconds(settings.max_age)
        self._surge = math.inf if settings.surge == OFF else float(settings.surge)
        self.signs, self.keys = signs.blank_signs(0), list[str]()
        self.pauses: defaultdict[tuple[int, Rhythm], Pauses] = defaultdict(Pauses)
        self._places: dict[str, dict[str, int]] = {"lower": {}, "upper": {}}

    def find(self, tail: str, keys: Sequence[str]) -> Ints:
        """These keys' places. Those that are new are added."""
        found = np.fromiter(map(self._places[tail].get, keys, itertools.repeat(-1)), np.int64, len(keys))
        for i in np.flatnonzero(found < 0).tolist():
            found[i] = self.add(keys[i], tail)
        return found

    def add(self, key: str, tail: str, learnt: Signs | None = None) -> int:
        place = self._places[tail][key] = len(self.keys)
        self.keys.append(key)
        if place == len(self.signs):
            self.signs = np.concatenate([self.signs, signs.blank_signs(place + 1)])
        if learnt is not None:
            self.signs[place] = learnt
        span = next((span for pattern, span in self._silent_after.items() if matches(key, pattern)), "auto")
        self.signs["silent_after"][place] = {"auto": math.nan, "never": math.inf}.get(span) or seconds(span)
        return place

    def places_of(self, key: str | None = None) -> list[int]:
        """Of one key's tails, or of every series."""
        if key is None:
            return [place for places in self._places.values() for place in places.values()]
        return [places[key] for places in self._places.values() if key in places]

    def remove(self, key: str) -> None:
        for place in [places.pop(key) for places in self._places.values() if key in places]:
            self.signs[place] = signs.blank_signs(1)[0]
            for rhythm in ("ticks", "moves"):
                self.pauses.pop((place, rhythm), None)

    def speaks_for_its_feed(self, place: int) -> bool:
        """A horizon's rows come only as its bars close, so the key's own ticks tell for it.

        Nor does a tail speak that new settings have left behind.
        """
        base, received = without_horizon(self.keys[place]), self.signs["received"]
        if received[place] < received[self.places_of(self.keys[place])].max(initial=0):
            return False
        return base == self.keys[place] or not self.places_of(base)

    def read(self, block: Block, places: Ints, arrival: Arrival | None) -> Iterator[Event]:
        """Learn from a block. An event of a pause comes before that pause is learnt. A replay has no `arrival`."""
        count = len(block.times)
        events = np.empty((signs.MOST_EVENTS_A_ROW * count, signs.EVENT_SIZE))
        times = np.where(block.times == NO_TIME, np.nan, block.times / SECOND)
        surges = block.numbers[block.names.index("surge")] if "surge" in block.names else np.full(count, np.nan)
        lacking = np.array([why_no_limit(text) is not None for text in block.status_texts])[block.statuses]
        if lacking.any():
            lacking &= np.isnan(block.limits()).any(axis=0)  # one that is out of range is held, and still alerts
        when = (arrival.now, arrival.now - self._max_age, arrival.is_history) if arrival else (0.0, -math.inf, False)
        found = signs.read_signs(
            self.signs,
            np.ascontiguousarray(places),
            np.ascontiguousarray(block.ends),
            times,
            np.ascontiguousarray(block.numbers[: K + 1]),
            np.ascontiguousarray(surges),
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
                self.pauses[place, rhythm].add(self._first(place, rhythm), numbers[0], times.item(int(row)))

    def deadline(self, place: int, rhythm: Rhythm, since: float, patience: float, until: float = math.inf) -> float:
        """When a pause from `since` becomes too long, on the feed's clock."""
        if since + patience >= until or (math.isinf(self.signs["silent_after"][place]) and rhythm == "ticks"):
            return math.inf
        return self.pauses[place, rhythm].deadline(self._first(place, rhythm), since, patience, until)

    def stands_still(self, place: int, covered: float, patience: float) -> bool:
        """Whether unchanged ticks that would usually cover this time make a frozen price."""
        return covered >= patience / 2 and self.speaks_for_its_feed(place)

    def is_overdue(self, place: int, now: float, started: float) -> bool:
        """By its own rhythm, whatever `silent_after` allows."""
        own = self.signs[place : place + 1]
        since, patience = (each.item() for each in self._waits(own, started))
        lag = own["lag"].item()
        due = self.deadline(place, "ticks", since - lag, patience, now - lag)
        return due < math.inf and self.speaks_for_its_feed(place)

    def newly_silent(self, now: float, started: float) -> Iterator[tuple[int, float]]:
        """Each place, and for how long it has had no live tick. The time before `started` is not the feed's fault."""
        every = self.signs[: len(self.keys)]
        since, patience = self._waits(every, started)
        is_auto = np.isnan(every["silent_after"])
        late = (now - since > np.where(is_auto, patience, every["silent_after"])) & (every["is_silent"] == 0)
        for place in np.flatnonzero(late & (every["ticks"]["recheck"] <= now))[:_MOST_CHECKS_AT_ONCE].tolist():
            own, lag = every[place], float(every["lag"][place])
            due = self.deadline(place, "ticks", since[place] - lag, patience[place]) + lag if is_auto[place] else now
            own["ticks"]["recheck"] = due if self.speaks_for_its_feed(place) else math.inf
            if own["ticks"]["recheck"] <= now:
                own["is_silent"] = 1
                yield place, now - (own["received"] if math.isnan(own["heard"]) else own["heard"])

    def newly_frozen(self) -> Iterator[tuple[int, float, float]]:
        """Each place, when it last moved, and when that became too long ago. Only ticks move this clock."""
        every = self.signs[: len(self.keys)]
        moves, last, patience = every["moves"], every["ticks"]["last"], _patience(every["moves"])
        still = (
            (every["unchanged"] >= signs.FEWEST_UNCHANGED)
            & (last - moves["last"] > patience)
            & (moves["recheck"] <= last)
        )
        still &= (every["is_frozen"] == 0) & (every["heard"] == every["received"])
        for place in np.flatnonzero(still)[:_MOST_CHECKS_AT_ONCE].tolist():
            own, since = every[place], moves["last"].item(place)
            due = own["moves"]["recheck"] = self.deadline(place, "moves", since, patience[place])
            if due <= last[place] and self.stands_still(
                place, own["unchanged"] * own["ticks"]["usual"], patience[place]
            ):
                own["is_frozen"] = 1
                yield place, since, due

    def _first(self, place: int, rhythm: Rhythm) -> float:
        return float(self.signs[rhythm]["first"][place])

    @staticmethod
    def _waits(some: Signs, started: float) -> tuple[Floats, Floats]:
        """Since when each has waited, and how long its rhythm allows."""
        since = np.maximum(np.where(np.isnan(some["heard"]), some["received"], some["heard"]), started)
        patience = np.maximum(_patience(some["ticks"]), GAPS_OF_PATIENCE * np.abs(some["batching"]))
        return np.where(some["received"] > 0, since, np.inf), np.where(some["is_expected"] > 0, patience, np.inf)


@functools.cache
def compile_signs() -> None:
    """So that no live tick waits for the compiler."""
    names, habits = ("tick", "loss", "gamma", "k"), Habits(ServiceSettings.of({}))
    one = np.ones(1, np.int64)
    block = Block("lower", "price", "", names, [""], one, np.ones((len(names), 1)), one, ["ok"], one - 1)
    list(habits.read(block, habits.find("lower", [""]), None))
