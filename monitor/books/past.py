"""The window of the legs' joint returns, a row for each valuation."""

import numpy as np

from monitor.compiled.arrays import Floats, Ints
from monitor.engine.filters.volatility import SEED_MOVES
from monitor.engine.loop.bad_prints import FEW_TICKS
from monitor.settings.monitor import Settings

MOST_RETURNS = 50_000_000
# Rows before the window, on which the filter starts.
LEAD_IN = SEED_MOVES + FEW_TICKS
_FEWEST_SPARE_ROWS = 64


class Past:
    def __init__(self, settings: Settings) -> None:
        self._count, self._duration = settings.count, settings.duration
        self.load(np.empty((0, 0)), np.empty(0), np.empty(0, np.int64), 0)

    def load(self, returns: Floats, factors: Floats, times: Ints, earlier: int) -> None:
        """With room to spare, so that the rows seldom have to be moved."""
        count, self.earlier = len(times), earlier  # how many rows have left
        room = count + max(count // 8, _FEWEST_SPARE_ROWS)
        self._returns, self._factors = np.empty((room, returns.shape[1])), np.empty(room)
        self._times, self._start, self._end = np.empty(room, np.int64), 0, count
        self._returns[:count], self._factors[:count], self._times[:count] = returns, factors, times

    def __len__(self) -> int:
        return self._end - self._start

    @property
    def returns(self) -> Floats:
        return self._returns[self._start : self._end]

    @property
    def factors(self) -> Floats:
        """Of the time of day."""
        return self._factors[self._start : self._end]

    @property
    def times(self) -> Ints:
        return self._times[self._start : self._end]

    def widen(self, more: int) -> None:
        self.load(np.pad(self.returns, ((0, 0), (0, more))), self.factors, self.times, self.earlier)

    def append(self, returns: Floats, factor: float, time: int) -> None:
        if self._end == len(self._times):
            self.load(self.returns, self.factors, self.times, self.earlier)
        self._returns[self._end], self._factors[self._end], self._times[self._end] = returns, factor, time
        self._end += 1
        outside = (
            len(self) - self._count if self._count else np.searchsorted(self.times, time - self._duration, "right")
        )
        leaving = max(int(outside) - LEAD_IN, 0)
        self._start, self.earlier = self._start + leaving, self.earlier + leaving

    def forget(self) -> None:
        self.earlier += len(self)
        self._start = self._end

    def take_back(self, count: int) -> Floats:
        """Remove the last rows, and return what they come to together."""
        count = min(count, len(self))
        growth = np.prod(1 + self.returns[len(self) - count :], axis=0)
        self._end -= count
        return np.asarray(growth - 1)
