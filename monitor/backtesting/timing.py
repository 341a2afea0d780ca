"""Do the limits hold at every hour of the day, and on the first tick after a closure?"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from monitor.clock import DAY, NO_TIME
from monitor.compiled.arrays import Flags, Ints
from monitor.engine.filters.season import GAPS_PER_CLOSURE, SHORTEST_CLOSURE, SHORTEST_DAILY_GAP

# A count is off if it is wrong by this factor, and chance would make any of those tested so wrong this seldom.
_FACTOR = 1.5
_SIZE = 0.01


class Tally(NamedTuple):
    """The breaches among some of the ticks."""

    ticks: int
    breaches: int
    expected: float

    @property
    def ratio(self) -> float:
        return self.breaches / self.expected

    def is_off(self, tests: int = 1) -> bool:
        """Tell whether the count is further from the expected one than chance explains, among this many tallies."""
        rate = self.expected / self.ticks
        if self.ratio > _FACTOR:
            return bool(bdtrc(self.breaches - 1, self.ticks, rate) < _SIZE / 2 / tests)
        return self.ratio < 1 / _FACTOR and bool(bdtr(self.breaches, self.ticks, rate) < _SIZE / 2 / tests)


def tallies(times: Ints, judged: Flags, breached: Flags, level: float) -> tuple[dict[int, Tally], Tally | None]:
    """Tally the breaches by hour in UTC, and after closures. There are no tallies for daily or untimed data."""
    gaps = np.diff(times.astype(float), prepend=np.nan)
    if (times == NO_TIME).any() or not (gaps > 0).any():
        return {}, None
    usual = np.median(gaps[gaps > 0])
    if usual >= SHORTEST_DAILY_GAP:
        return {}, None

    def tally(own: Flags) -> Tally:
        ticks = int((own & judged).sum())
        return Tally(ticks, int((own & breached).sum()), ticks * (1 - level))

    hours = times % DAY // (DAY // 24)
    by_hour = {hour: tally(hours == hour) for hour in np.unique(hours[judged]).tolist()}
    after_closures = tally(gaps >= max(SHORTEST_CLOSURE, GAPS_PER_CLOSURE * usual))
    return by_hour, (after_closures if after_closures.ticks else None)


def remarks(by_hour: dict[int, Tally], after_closures: Tally | None) -> list[str]:
    """Return what a verdict should add about the hours and the closures at which the limits are off."""
    found = []
    off = {hour: each for hour, each in by_hour.items() if len(by_hour) > 1 and each.is_off(len(by_hour))}
    if off:
        hour = max(off, key=lambda hour: abs(off[hour].ratio - 1))
        found.append(
            f"off in {len(off)} of {len(by_hour)} hours, most at {hour:02}:00 ({off[hour].ratio:.1f} times as often)"
        )
    if after_closures and after_closures.is_off():
        found.append(f"off after closures ({after_closures.ratio:.1f} times as often)")
    return found
