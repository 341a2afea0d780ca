"""What a batch gives the watch to do."""

from collections.abc import Callable
from typing import NamedTuple

# The order of the steps of one tick.
BEFORE_ALERTS, ALERTS, AFTER_ALERTS = range(3)


class Step(NamedTuple):
    """One thing to do about a key. Rows and alerts both give steps, which are then taken in the order of time."""

    moment: float
    tick: float
    rank: int
    key: str
    act: Callable[[float], object]  # it is told what time it is

    @property
    def order(self) -> tuple[float, float, int]:
        return self.moment, self.tick, self.rank
