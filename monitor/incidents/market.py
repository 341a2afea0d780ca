"""The incidents of the market as a whole."""

import functools
import math
from collections.abc import Callable

from monitor.compiled.arrays import Floats
from monitor.incidents.blocks import Block
from monitor.incidents.breadth import Breadth, BroadFall
from monitor.incidents.falls import Falls
from monitor.incidents.incident import Fall
from monitor.incidents.summaries import describe_broad_fall


class Market:
    def __init__(self, falls: Falls) -> None:
        self.tails = {"lower": Breadth(), "upper": Breadth()}
        # For each tail, the first minute that has changed since it was last stored, and since it was last judged.
        self.unsaved_from = dict.fromkeys(self.tails, math.inf)
        self._unjudged_from = dict.fromkeys(self.tails, math.inf)
        self._falls = falls

    def read(self, block: Block, last_times: Floats, live_from: float) -> None:
        """Learn from a block. `last_times` are its keys' until now, and only ticks from `live_from` may page."""
        tail = block.tail
        minutes = self.tails[tail].read(block, last_times)
        if len(minutes):
            self.unsaved_from[tail] = min(self.unsaved_from[tail], minutes.item(0))
            live = minutes[60 * minutes >= live_from]
            if len(live):
                self._unjudged_from[tail] = min(self._unjudged_from[tail], live.item(0))

    def judge(self, now: float) -> None:
        """Report the broad falls in the minutes that have had live ticks since the last call."""
        for tail, since in self._unjudged_from.items():
            if since < math.inf:
                self._unjudged_from[tail] = math.inf
                for moment, found in self.tails[tail].minutes_down(since):
                    self._report(tail, moment, found, now)

    def minutes_down(self) -> list[tuple[float, Callable[[float], None]]]:
        """Return each time at which the market was down, in order, with a function that reports it at a given time."""
        every: list[tuple[float, Callable[[float], None]]] = [
            (moment, functools.partial(self._report, tail, moment, found))
            for tail, breadth in self.tails.items()
            for moment, found in breadth.minutes_down()
        ]
        return sorted(every, key=lambda each: each[0])

    def _report(self, tail: str, moment: float, found: BroadFall | None, now: float) -> None:
        if found:
            fall = Fall("log-return", tail, found.loss, found.seconds, 0, found.rarity)
            summary = describe_broad_fall(fall, found.falling, found.keys, moment)
            self._falls.judge_market(now, summary, fall, moment, found.falling)
        self._falls.hold_market(now, tail)
