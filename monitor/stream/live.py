"""One key of a live feed, where a bad tick is set aside with its reason and the rest go on."""

import math
import time as wall
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from monitor.clock import DAY, NO_TIME, describe_time, iso_text
from monitor.compiled.arrays import Floats, Ints
from monitor.engine import columns
from monitor.engine.adoption import adopted
from monitor.engine.plan import Plan, plans_for
from monitor.engine.single import Engine
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import Settings
from monitor.settings.values import LARGEST_WINDOW
from monitor.storage import snapshot
from monitor.stream import ticks
from monitor.stream.alerts import Alert, alerts_from

ESTIMATE_VERSION = 1
# A tick from far in the future would make every true one after it late.
_LONGEST_LEAP, _CLOCK_TOLERANCE = 31 * DAY, DAY


class Rejection(Exception):
    """Why a tick cannot be used: a word from the list in docs/kafka.md, and the particulars."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail


@dataclass(slots=True)
class Rows:
    """What one tail's monitor made of a batch."""

    key: str
    layout: Plan
    out: Floats
    codes: NDArray[np.uint8]
    times: Ints

    def alerts(self) -> list[Alert]:
        return alerts_from(self.out, self.layout, self.key, self.times)

    def last(self) -> "Rows":
        """A copy, so that keeping it does not keep the batch."""
        return Rows(self.key, self.layout, self.out[:, -1:].copy(), self.codes[-1:].copy(), self.times[-1:].copy())

    def estimate(self, index: int = -1) -> dict[str, Any] | None:
        """One row as a message, with the columns of `estimates.csv`. An opening price has none."""
        layout, row, time = self.layout, self.out[:, index].tolist(), int(self.times[index])
        if math.isnan(row[columns.LOSS]):
            return None
        message = {
            "version": ESTIMATE_VERSION,
            "time": None if time == NO_TIME else iso_text(time),
            "key": self.key,
            "tail": layout.tail,
            "tick": int(row[columns.TICK]),
            "kind": layout.settings.kind,
            **{name: row[at] if math.isfinite(row[at]) else None for name, at in layout.places.items()},
            "status": layout.status_text(self.codes[index].tobytes()),
        }
        message.update((name, bool(message[name])) for name in layout.breach_columns)
        message.update((name, int(row[layout.places[name]])) for name in ("k", "pot_k") if message.get(name))
        return message


class LiveSeries:
    __slots__ = ("engines", "key", "last_time", "settings")

    def __init__(self, key: str, engines: list[Engine]) -> None:
        self.key, self.engines = key, engines
        self.last_time = engines[0].last_time
        self.settings: Settings | None = None  # those last adopted

    @classmethod
    def new(cls, key: str, settings: Settings) -> Self:
        series = cls(key, [Engine(layout) for layout in plans_for(settings)])
        series.settings = settings
        return series

    @classmethod
    def restore(cls, snapshots: Sequence[bytes]) -> Self:
        loaded = [snapshot.load(data) for data in snapshots]
        return cls(loaded[0][0], [Engine(stream.plan, stream) for _, stream in loaded])

    def snapshots(self) -> list[bytes]:
        return [snapshot.save(self.key, engine.stream) for engine in self.engines]

    def adopt(self, settings: Settings) -> bool:
        """Take these settings from now on, keeping the losses where that makes sense. True if they differ."""
        if settings is self.settings:
            return False
        self.settings, layouts = settings, plans_for(settings)
        if [layout.spelled_out for layout in layouts] == [engine.layout.spelled_out for engine in self.engines]:
            return False
        by_tail = {engine.layout.tail: engine for engine in self.engines}
        self.engines = [
            Engine(layout, adopted(by_tail.get(layout.tail, self.engines[0]).stream, layout)) for layout in layouts
        ]
        self.last_time = self.engines[0].last_time
        return True

    def screen(self, values: list[float], times: list[int], drop_repeats: bool) -> dict[int, Rejection]:
        """The ticks that cannot be taken in this order, by position. The values are known to be finite."""
        engine, last = self.engines[0], self.last_time
        layout = engine.layout
        room = LARGEST_WINDOW - engine.size if layout.needs_times else len(values)
        horizon = wall.time_ns() + _CLOCK_TOLERANCE
        in_order = NO_TIME < times[0] and last <= times[0] and times[-1] <= horizon and times == sorted(times)
        if in_order and not drop_repeats and len(values) <= room and not (layout.needs_positive and min(values) <= 0):
            return {}

        rejected = {}
        for position, (value, time) in enumerate(zip(values, times, strict=True)):
            if layout.needs_positive and value <= 0:
                rejected[position] = Rejection("bad_value", ticks.price_refusal(value))
            elif time == NO_TIME:
                if layout.needs_times:
                    rejected[position] = Rejection("bad_time", ticks.NEEDS_TIME)
            elif time < last:
                rejected[position] = Rejection("late", ticks.late_refusal(time, last))
            elif time == last and drop_repeats:
                rejected[position] = Rejection("repeated", f"there is already a tick at {describe_time(time)}")
            elif time > horizon and last != NO_TIME and time > last + _LONGEST_LEAP:
                rejected[position] = Rejection("bad_time", f"the time {describe_time(time)} lies far in the future")
            elif position - len(rejected) >= room and ticks.overfills(engine, np.array(times[: position + 1])):
                rejected[position] = Rejection("window_full", ticks.TOO_DENSE)
            else:
                last = time
        return rejected

    def take(self, values: Floats, times: Ints) -> list[Rows]:
        """Run ticks that have passed `screen`."""
        found = [Rows(self.key, engine.layout, *engine.run(values, times), times) for engine in self.engines]
        self.last_time = self.engines[0].last_time
        return found


def compile_for(settings: KeyedSettings) -> None:
    """Run every kernel that these settings need, so that no live tick waits for the compiler."""
    values = 1 + np.random.default_rng(0).pareto(3, 600)
    for each in settings.every():
        quick = each.model_copy(
            update={
                "window": 600,
                "warmup": 500,
                "k": each.k if isinstance(each.k, str) else 30,
                "pot_k": each.pot_k if isinstance(each.pot_k, str) else 60,
            }
        )
        LiveSeries.new("", quick).take(values, np.arange(len(values)))
