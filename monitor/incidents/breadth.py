"""A fall of the whole market, in which no one key need stand out.

Each minute has the mean of its keys' fall scores. That is measured against its own past, since it moves more where
keys move together. The sums are whole numbers, so the order in which keys come changes nothing.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.clock import NO_TIME, SECOND
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.filters.fall_rarity import BAR_SECONDS
from monitor.incidents.blocks import Block
from monitor.words.wording import is_relative

REMEMBERED_MINUTES = 30 * 1440
# What is summed for each minute. The last two are only of the keys that are falling.
SUMS = KEYS, SCORES, FALLING, LOSSES, LOG_SPANS = range(5)
_UNITS = 1e6  # in 1, for the sums that are no counts
_MINUTE = 60 * SECOND
_FEWEST_KEYS = 10
_HIGHEST_SCORE = 6.0  # a few keys that crash are no broad fall
_FALLING_SCORE = 2.0
_FEWEST_PAST_MINUTES = 100
_FRESH_MINUTES = 60  # these are not yet part of the past, since the fall may have begun in them
# How far the mean score must be above the usual for a fall to begin, and for it to last.
_LEAST_RISE = 1.0
_RISE_WHILE_DOWN = 0.6
_DEVIATIONS_AT_THE_BAR = 6.0  # so many above its mean are as rare as a key's own bar
_POWER = 5.0
_FEWEST_TO_MERGE = 100_000


class BroadFall(NamedTuple):
    keys: int
    falling: int
    loss: float  # the mean of those that are falling
    seconds: float
    rarity: float


def _summed(minutes: Ints, sums: Ints) -> tuple[Ints, Ints]:
    """Add up the columns of `sums` that are of the same minute."""
    order = np.argsort(minutes, kind="stable")
    minutes = minutes[order]
    starts = np.flatnonzero(np.diff(minutes, prepend=minutes[0] - 1))
    return minutes[starts], np.add.reduceat(sums[:, order], starts, axis=1)


class Breadth:
    """The minutes of one tail of the market."""

    def __init__(self) -> None:
        self._minutes: Ints = np.empty(0, np.int64)
        self._sums: Ints = np.empty((len(SUMS), 0), np.int64)
        self._waiting: list[tuple[Ints, Ints]] = []
        self._waiting_count = 0

    def add(self, minutes: Ints, sums: Ints) -> None:
        self._waiting.append((minutes, sums))
        self._waiting_count += len(minutes)
        if self._waiting_count > max(len(self._minutes), _FEWEST_TO_MERGE):
            self.merged()

    def read(self, block: Block, last_times: Floats) -> Ints:
        """Add each key's first row in a minute, and return those minutes. `last_times` are the keys' until now."""
        if "fall_score" not in block.names or not is_relative(block.kind):
            return np.empty(0, np.int64)
        minutes = block.times // _MINUTE
        earlier = np.roll(minutes, 1).astype(float)
        earlier[block.ends - block.counts] = last_times // 60
        scores = block.column("fall_score")
        rows = np.flatnonzero((minutes != earlier) & (block.times != NO_TIME) & (scores >= 0))
        if not len(rows):
            return rows
        is_falling = scores[rows] >= _FALLING_SCORE
        sums = np.empty((len(SUMS), len(rows)), np.int64)
        sums[KEYS] = 1
        sums[SCORES] = _UNITS * np.minimum(scores[rows], _HIGHEST_SCORE)
        sums[FALLING] = is_falling
        sums[LOSSES] = _UNITS * np.where(is_falling, np.minimum(block.column("fall")[rows], 1.0), 0.0)
        sums[LOG_SPANS] = _UNITS * np.where(is_falling, np.log1p(block.column("fall_seconds")[rows]), 0.0)
        minutes, sums = _summed(minutes[rows], sums)
        self.add(minutes, sums)
        return minutes

    def merged(self) -> tuple[Ints, Ints]:
        """Return the minutes in order, and their sums."""
        if self._waiting:
            minutes, sums = zip((self._minutes, self._sums), *self._waiting, strict=True)
            self._minutes, self._sums = _summed(np.concatenate(minutes), np.concatenate(sums, axis=1))
            self._waiting = []
            self._waiting_count = 0
        return self._minutes, self._sums

    def forget_before(self, minute: int) -> None:
        minutes, sums = self.merged()
        first = np.searchsorted(minutes, minute)
        self._minutes = minutes[first:]
        self._sums = sums[:, first:]

    def minutes_down(self, since: float = -math.inf) -> Iterator[tuple[float, BroadFall | None]]:
        """Yield each minute from this one on in which the market is down, as a time, with any deeper fall."""
        minutes, sums = self.merged()
        is_broad = sums[KEYS] >= _FEWEST_KEYS
        minutes = minutes[is_broad]
        sums = sums[:, is_broad]
        means = sums[SCORES] / _UNITS / sums[KEYS]
        fresh = np.searchsorted(minutes, minutes - _FRESH_MINUTES)
        usual, deviation = _past(means, np.searchsorted(minutes, minutes - REMEMBERED_MINUTES), fresh)
        rises = means - usual
        for place in np.flatnonzero((rises >= _RISE_WHILE_DOWN) & (minutes >= since)).tolist():
            lately = slice(min(fresh[place], place - 1), place)
            fall = None
            has_deepened = rises[place] >= _LEAST_RISE and means[place] > means[lately].max()
            # Until most keys have had their tick, the mean may be that of the worst.
            if has_deepened and 2 * sums[KEYS, place] >= sums[KEYS, lately].max():
                fall = _broad_fall(sums[:, place], rises.item(place) / deviation.item(place))
            yield 60.0 * minutes.item(place), fall


def _broad_fall(sums: Ints, deviations: float) -> BroadFall | None:
    """Describe a minute whose mean score is so many deviations above the usual, if most of its keys are falling."""
    keys, _, falling, losses, log_spans = sums.tolist()
    if 2 * falling < keys:
        return None
    rarity = BAR_SECONDS * (deviations / _DEVIATIONS_AT_THE_BAR) ** _POWER
    return BroadFall(keys, falling, losses / _UNITS / falling, math.expm1(log_spans / _UNITS / falling), rarity)


def _past(values: Floats, starts: Ints, ends: Ints) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each stretch of values. They are NaN for a short one."""
    totals = np.concatenate([[0.0], np.cumsum(values)])
    squares = np.concatenate([[0.0], np.cumsum(values**2)])
    counts = np.where(ends - starts >= _FEWEST_PAST_MINUTES, ends - starts, np.nan)
    mean = (totals[ends] - totals[starts]) / counts
    variance = (squares[ends] - squares[starts]) / counts - mean**2
    return mean, np.sqrt(np.maximum(variance, 1e-6))
