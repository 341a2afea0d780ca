"""One stream's state, and the Python side of its tick loop."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine import state as r
from monitor.engine.evaluation import NEEDS_RANKS, NEEDS_TABLES
from monitor.engine.measure_set import Panel
from monitor.engine.plan import Layout
from monitor.engine.rank_order import RankOrder
from monitor.engine.refit import refit
from monitor.engine.tick_loop import NEEDS_REFIT, NEEDS_ROOM, advance
from monitor.engine.tuning import needs_tuning, tune
from monitor.engine.volatility import ewma, set_model

Number = TypeVar("Number", np.float64, np.int64)

NO_TIMES: Ints = np.empty(0, np.int64)
NEVER = 2**62
_JOURNAL_LENGTH = 128
_SMALLEST_RING = 64
_TUNING_PERIOD, _REFIT_PERIOD = 250, 100


class Engine:
    __slots__ = ("layout", "panel", "ranks", "stream")

    def __init__(self, layout: Layout) -> None:
        settings = layout.settings
        self.layout, self.ranks = layout, RankOrder()
        self.panel = Panel(layout.requests, settings.method, settings.count)
        state = np.zeros(1, r.STREAM)
        state["transform"] = r.LOG_CHANGE if settings.kind == "price" else r.CHANGE * settings.differences
        state["sign"] = 1 if layout.tail == "upper" else -1
        state["filtered"], state["decay"] = settings.filter_in_force != "none", settings.decay
        state["next_refit"] = 0 if settings.filter_in_force == "garch" else NEVER
        set_model(state, ewma(settings.decay))  # GARCH, too, until its first fit
        state["duration"], state["warmup"] = settings.duration, settings.warmup_in_force
        state["last_value"], state["last_time"], state["lowest_ranked"] = math.nan, NO_TIME, -math.inf
        state["next_tuning"] = 0 if needs_tuning(self.panel) else NEVER
        self.stream = r.Stream(state, np.empty(0), np.empty(0), NO_TIMES, np.empty((_JOURNAL_LENGTH, 2)))

    @property
    def size(self) -> int:
        return int(self.panel.arrays.sample["n"][0])

    @property
    def last_time(self) -> int:
        return int(self.stream.state["last_time"][0])

    def run(self, values: Floats, times: Ints) -> tuple[Floats, NDArray[np.uint8]]:
        """Take checked values, with their times or `NO_TIMES`. Returns the loop's output and status codes."""
        layout, count = self.layout, len(values)
        out, codes = np.empty((layout.row_count, count)), np.empty((count, layout.cell_count + 1), np.uint8)
        taken = 0
        while True:
            need, taken = advance(self.stream, self.panel.arrays, layout.wiring, values, times, out, codes, taken)
            if not need:
                return out, codes
            if need == NEEDS_RANKS:
                self.ranks.replenish(self.stream, self.panel, self.window)
            elif need == NEEDS_TABLES:
                self.panel.build_tables()
            elif need == NEEDS_ROOM:
                self.fill(self.window(), self.in_order(self.stream.losses), self.in_order(self.stream.times))
            elif need == NEEDS_REFIT:
                self.refit()
            else:
                self._tune()

    def settle(self) -> None:
        """Bring the estimates up to date with the window."""
        self.run(np.empty(0), NO_TIMES)

    def in_order(self, ring: NDArray[Number]) -> NDArray[Number]:
        """A ring's contents, oldest first."""
        oldest, size = int(self.stream.state["oldest"][0]), self.size
        return np.concatenate([ring[oldest : oldest + size], ring[: max(oldest + size - len(ring), 0)]])

    def window(self) -> Floats:
        return self.in_order(self.stream.values)

    def fill(self, values: Floats, losses: Floats, times: Ints) -> None:
        """Make new rings with these contents, and room to grow."""
        state = self.stream.state[0]
        # A full count window needs one spare place, since a loss comes in before another goes.
        room = min(max(2 * len(values), _SMALLEST_RING), (self.layout.settings.count or NEVER) + 1)

        def ring(contents: NDArray[Number], used: bool) -> NDArray[Number]:
            return np.concatenate([contents, np.empty(room - len(contents) if used else 0, contents.dtype)])

        self.stream = self.stream._replace(
            values=ring(values, True),
            losses=ring(losses, state["filtered"]),
            times=ring(times, state["duration"]),
        )
        state["oldest"], self.panel.arrays.sample["n"] = 0, len(values)

    def rank_afresh(self) -> None:
        """Forget all that was worked out from the window, whose values have been replaced."""
        state, arrays, values = self.stream.state[0], self.panel.arrays, self.window()
        state["total"], state["total_error"] = math.fsum(values.tolist()), 0
        state["size"] = state["size_peak"] = np.abs(values).sum()
        state["lowest_ranked"], state["journal_length"] = math.inf if len(values) else -math.inf, 0
        sample = arrays.sample[0]
        sample["total"], sample["held"], sample["summed"], sample["changed"] = state["total"], 0, 0, 0
        arrays.tails["stale"], arrays.tails["summing"] = True, False
        self.ranks.reserve.clear()

    def refit(self) -> None:
        settings, losses = self.layout.settings, self.in_order(self.stream.losses)
        values = refit(self.stream.state, losses, self.window(), settings.decay)
        if values is not None:
            self.fill(values, losses, self.in_order(self.stream.times))
            self.rank_afresh()
        self._schedule("next_refit", settings.refit, _REFIT_PERIOD)

    def _tune(self) -> None:
        ranked = -self.window()
        ranked.sort()
        tune(self.panel, -ranked)
        self._schedule("next_tuning", self.layout.settings.refresh, _TUNING_PERIOD)

    def _schedule(self, field: str, given: int | None, usual: int) -> None:
        # These jobs read the whole window, so their usual period grows with it.
        period = given or usual << max((self.size // 1000).bit_length() - 1, 0)
        state = self.stream.state[0]
        state[field] = (state["admitted"] // period + 1) * period
