"""A batch of ticks of any keys, as columns. Every source makes one."""

import itertools
from collections.abc import Collection, Sequence
from typing import Final, Self

import numpy as np
from numpy.typing import ArrayLike

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Flags, Floats, Ints

# Kernels are compiled for arrays with these flags, and do not check the ones that they are given.
_AS_KERNELS_EXPECT: Final = ("C_CONTIGUOUS", "WRITEABLE")


class Ticks:
    """A batch. `keys` holds each tick's place in `names`, which are distinct. A value is finite, or NaN for a gap."""

    __slots__ = ("keys", "names", "times", "values")

    def __init__(self, names: Sequence[str], keys: ArrayLike, values: ArrayLike, times: ArrayLike | None) -> None:
        self.names = names
        self.values: Floats = np.require(values, np.float64, _AS_KERNELS_EXPECT)
        self.keys: Ints = np.require(keys, np.int64, _AS_KERNELS_EXPECT)
        if times is None:
            times = np.full(len(self.values), NO_TIME)
        self.times: Ints = np.require(times, np.int64, _AS_KERNELS_EXPECT)
        if not len(self.keys) == len(self.values) == len(self.times):
            raise AssertionError("the columns differ in length")

    @classmethod
    def of(cls, name_of_each_tick: Sequence[str], values: ArrayLike, times: ArrayLike | None) -> Self:
        """Make a batch from the name of each tick's key."""
        count = len(name_of_each_tick)
        names = dict.fromkeys(name_of_each_tick)
        if len(names) == count:
            return cls(list(names), np.arange(count), values, times)
        places = dict(zip(names, itertools.count()))
        keys = np.fromiter(map(places.__getitem__, name_of_each_tick), np.int64, count)
        return cls(list(places), keys, values, times)

    @classmethod
    def of_one_key(cls, name: str, values: Floats, times: Ints | None) -> Self:
        return cls([name], np.zeros(len(values), np.int64), values, times)

    @classmethod
    def of_series(cls, series: Sequence[tuple[str, Floats, Ints | None]]) -> Self:
        """Make a batch of one series after another. Each is a key with its values and times."""
        places: dict[str, int] = {}
        numbers = [places.setdefault(name, len(places)) for name, _, _ in series]
        return cls(
            list(places),
            np.repeat(numbers, [len(values) for _, values, _ in series]),
            np.concatenate([values for _, values, _ in series]),
            np.concatenate([np.full(len(values), NO_TIME) if times is None else times for _, values, times in series]),
        )

    def __len__(self) -> int:
        return len(self.values)

    def where(self, kept: Flags) -> "Ticks":
        """Return some of the ticks, with only the names that they have."""
        if kept.all():
            return self
        keys = self.keys[kept]
        is_used = np.zeros(len(self.names), bool)
        is_used[keys] = True
        names = list(itertools.compress(self.names, is_used.tolist()))
        new_places = np.cumsum(is_used) - 1
        return Ticks(names, new_places[keys], self.values[kept], self.times[kept])

    def by_key(self) -> "Ticks":
        """Put each key's ticks together, in their own order. The engine then fetches each window from memory once."""
        if len(self) == len(self.names):
            return self
        narrow_keys = self.keys.astype(np.min_scalar_type(len(self.names)))  # which NumPy sorts much faster
        order = np.argsort(narrow_keys, kind="stable")
        return Ticks(self.names, self.keys[order], self.values[order], self.times[order])

    def without(self, names: Collection[str]) -> "Ticks":
        """Leave out the ticks of these keys."""
        if not names:
            return self
        is_unwanted = np.fromiter(map(names.__contains__, self.names), bool, len(self.names))
        return self.where(~is_unwanted[self.keys])
