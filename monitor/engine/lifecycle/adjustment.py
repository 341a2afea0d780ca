"""A split or a roll: a change in how a price is quoted, which is no loss."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple, Self, TypeVar

from monitor.compiled.arrays import Floats
from monitor.engine.definitions.state import CHANGE, LOG_CHANGE, Stream
from monitor.errors import InputError

_LARGEST_SPLIT = 1e9
_LARGEST_ROLL = 1e20

Level = TypeVar("Level", float, Floats)


class Adjustment(NamedTuple):
    split: float = 1.0  # how many new shares there are for each old one
    roll: float = 0.0  # the new contract's price less the old one's

    @classmethod
    def of(cls, split: Any, roll: Any) -> Self:
        """Check what a user gave. Just one of the two must be None."""
        if (split is None) == (roll is None):
            raise InputError("give either split, as in split=4, or roll: the new contract's price less the old one's")
        given = roll if split is None else split
        is_number = isinstance(given, Real) and not isinstance(given, bool)
        if split is None:
            if not (is_number and abs(roll) < _LARGEST_ROLL):
                raise InputError(f"roll must be a number: the new price less the old one, not {roll!r:.60}")
            return cls(roll=float(roll))
        if not (is_number and 1 / _LARGEST_SPLIT <= split <= _LARGEST_SPLIT):
            raise InputError(f"split must be the new shares for each old one, such as 4 or 0.1, not {split!r:.60}")
        return cls(split=float(split))

    def applied_to(self, level: Level) -> Level:
        """Return an old price as it would now be quoted."""
        return level / self.split + self.roll

    def check_stays_positive(self, price: float) -> None:
        if self.applied_to(price) <= 0:
            raise InputError(f"a roll of {self.roll:g} would take the price of {price:g} to zero or below")


def adjust(streams: Sequence[Stream], adjustment: Adjustment) -> None:
    """Requote the levels that a key's streams remember. If this raises, none has changed."""
    first = streams[0]
    if first.transform == LOG_CHANGE:
        adjustment.check_stays_positive(first.last_value)
    elif first.transform != CHANGE or adjustment.split != 1:
        raise InputError("a split needs the kind price, and a roll needs that or differences")
    for stream in streams:
        stream.last_value = adjustment.applied_to(stream.last_value)
        stream.doubt.ticks_left = 0  # no way back can be told across it
        if stream.span and math.isfinite(stream.bar.worst):
            stream.bar.base = _base_of_the_same_loss(stream, adjustment)


def _base_of_the_same_loss(stream: Stream, adjustment: Adjustment) -> float:
    """Return the base from which the open bar would have lost as much as it has, to the requoted last value."""
    if stream.transform == CHANGE:
        return adjustment.applied_to(stream.bar.base)
    return stream.last_value * math.exp(-stream.sign * stream.bar.loss)
