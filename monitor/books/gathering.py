"""Waiting until every leg has passed a valuation. The legs' ticks come in no order among themselves."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np

from monitor.clock import NO_TIME, SECOND
from monitor.compiled.arrays import Flags
from monitor.engine.batch.ticks import Ticks
from monitor.settings.positions import Trade, last_of

# Beyond this many prices, the oldest valuation waits no longer.
MOST_WAITING = 500_000

# The keys that a valuation waits for, after a trade if one comes first. Of the keys in one tuple, any will do.
Awaited: TypeAlias = Callable[[Trade | None], Sequence[tuple[str, ...]]]


class Close(NamedTuple):
    """A leg's latest price so far within one period."""

    leg: str
    time: int
    price: float


class Valuation(msgspec.Struct, tag=True):
    time: int
    prices: dict[str, float]


class Waiting(msgspec.Struct):
    closed_until: int = NO_TIME
    periods: dict[int, dict[str, float]] = {}  # by their ends
    late: dict[str, float] = {}  # prices that missed their valuation, and serve the next unless there are newer
    reached: dict[str, int] = {}  # the end of the period that each leg is in
    trades: list[Trade] = []  # whose time has not come


def closes_in(ticks: Ticks, is_leg: Flags, span: int) -> list[Close]:
    """`is_leg` is by the ticks' names. Each leg's closes keep their order."""
    rows = np.flatnonzero(is_leg[ticks.keys] & (ticks.times != NO_TIME) & ~np.isnan(ticks.values))
    rows = rows[np.argsort(ticks.keys[rows], kind="stable")]
    is_last = (np.diff(ticks.keys[rows], append=-1) != 0) | (np.diff(ticks.times[rows] // span, append=0) != 0)
    rows = rows[is_last]
    legs = map(ticks.names.__getitem__, ticks.keys[rows].tolist())
    return list(map(Close, legs, ticks.times[rows].tolist(), ticks.values[rows].tolist()))


class Gatherer:
    """Times on the wall clock are not stored, so after a recovery each wait starts again."""

    def __init__(self, span: int, wait: float, waiting: Waiting, now: float) -> None:
        self.span, self.wait, self.waiting = span, wait, waiting
        self._moved_on: dict[str, float] = {}  # when each leg last reached a later period
        self._opened = dict.fromkeys(waiting.periods, now)
        self._passed: dict[int, float] = {}  # when a first leg went beyond each period

    def add(self, closes: Iterable[Close], now: float) -> None:
        waiting = self.waiting
        for leg, time, price in closes:
            end = (time // self.span + 1) * self.span
            if end > waiting.closed_until:
                waiting.periods.setdefault(end, {})[leg] = price
                self._opened.setdefault(end, now)
            else:
                waiting.late[leg] = price
            if end > waiting.reached.get(leg, NO_TIME):
                self._moved_on[leg] = now
            waiting.reached[leg] = end

    def due(self, awaited: Awaited, now: float | None) -> Iterator[Trade | Valuation]:
        """Yield the trades and valuations whose time has come, in order. With no `now`, no key is overdue."""
        waiting = self.waiting
        count, furthest = sum(map(len, waiting.periods.values())), max(waiting.reached.values(), default=NO_TIME)
        if now is not None:
            self._passed = {end: self._passed.get(end, now) for end in waiting.periods if end < furthest}
        for end in sorted(waiting.periods):
            trades = [trade for trade in waiting.trades if trade.since < end]
            trade = last_of(trades) if trades else None
            passed = {key for key, reached in waiting.reached.items() if reached > end}
            behind = [key for keys in awaited(trade) if passed.isdisjoint(keys) for key in keys]
            if (behind or end >= furthest) and count <= MOST_WAITING and not self._is_overdue(end, behind, now):
                return
            if trade:
                waiting.trades = waiting.trades[len(trades) :]
                yield trade
            count -= len(waiting.periods[end])
            prices, waiting.late, waiting.closed_until = waiting.late | waiting.periods.pop(end), {}, end
            del self._opened[end]
            self._passed.pop(end, None)
            yield Valuation(end, prices)

    def _is_overdue(self, end: int, behind: list[str], now: float | None) -> bool:
        """A leg that is catching up is waited for."""
        over_since = min(self._passed.get(end, np.inf), max(end / SECOND, self._opened[end]))
        return now is not None and now - max([over_since, *(self._moved_on.get(leg, 0) for leg in behind)]) >= self.wait
