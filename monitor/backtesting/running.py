"""The verdict on a live limit, from the few counts that a stream keeps."""

from typing import Literal, NamedTuple, TypeAlias

from monitor.backtesting.timing import Tally
from monitor.backtesting.verdict import FEWEST_TO_TELL, strained_factor
from monitor.engine.definitions.state import SOON

Verdict: TypeAlias = Literal["held", "too_many", "too_few", "too_early"]
Ground: TypeAlias = Literal["count", "calibration", "bunches"]


class Finding(NamedTuple):
    verdict: Verdict
    ground: Ground | None = None  # on which the limit failed


def expected_repeats(tally: Tally) -> float:
    """Return how many of these breaches would come soon after another, if they fell at random."""
    if not tally.breaches:
        return 0.0
    none_before = (1 - tally.breaches / tally.ticks) ** SOON
    return tally.breaches * (1 - none_before)


def finding(level: float, tally: Tally, repeats: int, factor: float) -> Finding:
    """Judge a limit by the number of its breaches, then by its calibration factor, and then by their bunching."""
    if tally.ticks and tally.is_off():
        return Finding("too_many" if tally.ratio > 1 else "too_few", "count")
    if strained_factor(factor, factor, level):
        return Finding("too_many" if factor > 1 else "too_few", "calibration")
    if tally.expected < FEWEST_TO_TELL:
        return Finding("too_early")
    expected = expected_repeats(tally)
    if repeats > expected and Tally(tally.breaches, repeats, expected).is_off():
        return Finding("too_many", "bunches")
    return Finding("held")
