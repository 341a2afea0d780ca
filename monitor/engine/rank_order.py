"""The window in rank order, in three tiers.

The top is a sorted array that the kernels own. Below it a `SortedList` holds the values down to a floor, and
refills the top as losses leave it. Values under the floor are not ranked until the list runs out.
"""

import math
from collections.abc import Callable

import numpy as np
from sortedcontainers import SortedList

from monitor.compiled.arrays import Floats
from monitor.engine.measure_set import Panel
from monitor.engine.state import Stream

_SLACK = 24
# The list holds at least this share of the window, so ranking afresh is O(1) a tick even on a falling ramp.
_RESERVE_SHARE = 16


class RankOrder:
    __slots__ = ("reserve",)

    def __init__(self) -> None:
        self.reserve: SortedList[float] = SortedList()

    def replenish(self, stream: Stream, panel: Panel, window: Callable[[], Floats]) -> None:
        """Apply the journal, and make the top as deep as the next step needs, with some to spare."""
        state, sample, reserve = stream.state[0], panel.arrays.sample[0], self.reserve
        n, held, changes = int(sample["n"]), int(sample["held"]), int(state["journal_length"])
        needed = int(max(sample["depth"] + state["leaving"] + 2, sample["reached"]))
        # An expectile that runs off the top does not know how far it will go.
        slack = needed if sample["reached"] > held else _SLACK + needed // 8
        wanted, reserve_size = min(needed + slack, n), max(needed, _SLACK, n // _RESERVE_SHARE)

        intact = changes <= len(stream.journal)
        if intact:
            for value, change in stream.journal[:changes].tolist():
                (reserve.add if change > 0 else reserve.discard)(value)
        state["journal_length"] = 0

        top = panel.arrays.top
        if not needed + slack < len(top) < 3 * (needed + slack):
            reserve.update(top[wanted:held].tolist())
            held = min(held, wanted)
            top = np.concatenate([top[:held], np.empty(needed + 2 * slack - held)])
            panel.arrays = panel.arrays._replace(top=top, excess=np.empty(2 * len(top)))
            sample["summed"] = 0

        if not intact or held + len(reserve) < wanted:
            ranked = _largest(window(), wanted + reserve_size)
            state["lowest_ranked"] = ranked[0] if len(ranked) < n else -math.inf
            reserve = self.reserve = SortedList(ranked.tolist())
            held = sample["summed"] = 0
        if held < wanted:
            top[held:wanted] = reserve[held - wanted :][::-1]
            del reserve[held - wanted :]
            held = wanted
        if len(reserve) > 2 * reserve_size:
            del reserve[:-reserve_size]
            state["lowest_ranked"] = reserve[0]
        sample["held"] = held


def _largest(values: Floats, count: int) -> Floats:
    """In rising order."""
    return np.sort(np.partition(values, -count)[-count:] if count < len(values) else values)
