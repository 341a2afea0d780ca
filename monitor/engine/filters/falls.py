"""How far a stream has fallen, over whichever span up to about a day is rarest beside the calm before it.

A limit follows the volatility, and so chases a crash that builds. Here each move is measured against the size of
moves over 60 days instead. A run sums those moves for as long as their mean stays above its own least mean, as a
CUSUM does (Page 1954). So a steep run finds where a crash began, and a shallow one where a slide did. A run's score
is its sum over the root of its length, which chance keeps near 1.
"""

import math

import numpy as np

from monitor.clock import DAY
from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import RUNS, Fall

# The least mean of the steepest run, and how many times shallower each next one is. The last suits a million ticks.
_STEEPEST = 2.0
_SHALLOWER = 2.7
_LEAST_MEANS = _STEEPEST / _SHALLOWER ** np.arange(RUNS)
_LONGEST_SPAN = 1.5 * DAY  # where a market is open for a few hours a day, so many ticks come in one session
# Beyond this a move counts only by its root. Lone jumps would otherwise raise the bar until no slide could pass it.
_ORDINARY_MOVE = 2.0
# A score is news if it is this much above the last that was, or if it has risen this much from a low.
_HIGHER = 1.02
_REVIVED = 1.5


@inlined
def softened(move: float) -> float:
    """Return what a move counts for. It is given in standard deviations."""
    size = abs(move)
    return math.copysign(min(size, math.sqrt(_ORDINARY_MOVE * size)), move)


@inlined
def less_steady_loss(fall: Fall, move: float, ticks: float) -> float:
    """Return a move less the mean of the last `ticks`, if that is a loss. P&L may have a steady cost of carry."""
    unusual = move - max(fall.mean_move, 0.0)
    fall.moves_in_mean = min(fall.moves_in_mean + 1, ticks)
    fall.mean_move += (move - fall.mean_move) / fall.moves_in_mean
    return unusual


@inlined
def extend(fall: Fall, move: float, loss: float, gap: float, pace: float) -> None:
    """Add a tick to every run, and make the run with the highest score the fall in hand.

    `move` is what the tick's `loss` counts for. `gap` is the time since the last tick, and `pace` the mean of those.
    """
    longest = max(_LONGEST_SPAN / pace, 1.0)
    amount = loss * fall.worth
    for run in range(RUNS):
        # Products with 0 or 1 take the place of branches, which would be mispredicted on most ticks.
        goes_on = 1.0 if fall.counts[run] + 1 <= longest else 0.0
        total = goes_on * fall.totals[run] + move
        count = goes_on * fall.counts[run] + 1
        holds = 1.0 if total > _LEAST_MEANS[run] * count else 0.0
        fall.totals[run] = holds * total
        fall.counts[run] = holds * count
        fall.losses[run] = holds * (goes_on * fall.losses[run] + amount)
        fall.spans[run] = holds * (goes_on * fall.spans[run] + gap)
    _choose_rarest(fall)


@inlined
def _choose_rarest(fall: Fall) -> None:
    best = 0
    best_square = 0.0
    for run in range(RUNS):
        total = fall.totals[run] if fall.losses[run] > 0 else 0.0
        square = total * total / max(fall.counts[run], 1.0)
        best = run if square > best_square else best
        best_square = max(square, best_square)
    fall.score = math.sqrt(best_square)
    fall.loss = fall.losses[best] if best_square else 0.0
    fall.span = fall.spans[best] if best_square else 0.0


@inlined
def has_deepened(fall: Fall) -> bool:
    """Tell whether the fall in hand is news. A price that only stays down is none."""
    fall.known_score = min(fall.known_score, _REVIVED * fall.score)
    if fall.score <= _HIGHER * fall.known_score:
        return False
    fall.known_score = fall.score
    return True


@inlined
def end_runs(fall: Fall) -> None:
    for run in range(RUNS):
        fall.totals[run] = 0.0
        fall.counts[run] = 0.0
        fall.losses[run] = 0.0
        fall.spans[run] = 0.0
    fall.score = math.nan
    fall.loss = math.nan
    fall.span = math.nan
    fall.known_score = 0.0
