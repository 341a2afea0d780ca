"""The window of the keys' joint moves, a row for each valuation."""

import numpy as np

from monitor.compiled.arrays import Floats, Ints
from monitor.engine.filters.volatility import SEED_MOVES
from monitor.engine.loop.bad_prints import FEW_TICKS
from monitor.settings.monitor import Settings

MOST_MOVES = 50_000_000
# Rows before the window, on which the filter starts.
LEAD_IN = SEED_MOVES + FEW_TICKS
_FEWEST_SPARE_ROWS = 64


class Past:
    def __init__(self, settings: Settings) -> None:
        self._count = settings.count
        self._duration = settings.duration
        self.load(np.empty((0, 0)), np.empty(0), np.empty(0, np.int64), 0)

    def load(self, moves: Floats, seasons: Floats, times: Ints, earlier: int) -> None:
        """Hold copies of these rows, with room to spare so that they seldom have to be moved."""
        count = len(times)
        room = count + max(count // 8, _FEWEST_SPARE_ROWS)
        self.earlier = earlier  # how many rows have left
        self._start = 0
        self._end = count
        self._moves = np.empty((room, moves.shape[1]))
        self._moves[:count] = moves
        self._seasons = np.empty(room)
        self._seasons[:count] = seasons
        self._times = np.empty(room, np.int64)
        self._times[:count] = times

    def __len__(self) -> int:
        return self._end - self._start

    @property
    def moves(self) -> Floats:
        return self._moves[self._start : self._end]

    @property
    def seasons(self) -> Floats:
        """Each row's time-of-day factor."""
        return self._seasons[self._start : self._end]

    @property
    def times(self) -> Ints:
        return self._times[self._start : self._end]

    def widen(self, more: int) -> None:
        self.load(np.pad(self.moves, ((0, 0), (0, more))), self.seasons, self.times, self.earlier)

    def append(self, moves: Floats, season: float, time: int) -> None:
        if self._end == len(self._times):
            self.load(self.moves, self.seasons, self.times, self.earlier)
        self._moves[self._end] = moves
        self._seasons[self._end] = season
        self._times[self._end] = time
        self._end += 1
        if self._count:
            outside = len(self) - self._count
        else:
            outside = int(np.searchsorted(self.times, time - self._duration, "right"))
        leaving = max(outside - LEAD_IN, 0)
        self._start += leaving
        self.earlier += leaving

    def forget(self) -> None:
        self.earlier += len(self)
        self._start = self._end

    def take_back(self, count: int) -> Floats:
        """Remove the last rows, and return them."""
        count = min(count, len(self))
        rows = self.moves[len(self) - count :].copy()
        self._end -= count
        return rows
