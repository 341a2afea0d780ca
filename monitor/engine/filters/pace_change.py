"""Noticing that a feed has changed its pace, as when daily closes are followed by a tick a second.

A limit is for one tick, so it must shrink or grow with the time that a tick spans. A change is believed when several
gaps in a row are far from the usual one, and the moves have changed their size to match. Gaps alone will not do: trades
come in bursts, and a feed that was held up delivers its backlog at once. `loop/new_pace.py` acts on a change.
"""

import math

from monitor.clock import SECOND
from monitor.compiled.compiler import inlined, jit
from monitor.engine.definitions.state import Clock, PaceChange, Total

# A smaller change of pace alters the size of moves about threefold at most, which a filter soon follows.
_LEAST_CHANGE = math.log(10)
# On an uneven feed, a gap must also be this many times as far from the usual one, in logs, as gaps are on average.
_LEAST_DEVIATIONS = 4.0
_GAPS_REMEMBERED = 256
_FEWEST_GAPS_KNOWN = 20

_LEAD_TO_DECIDE = 5
_LEAD_LOST_TO_A_USUAL_GAP = 2  # so that a night does not end a run of hourly ticks
# A coarse price often stands still, which says little of the size of its moves.
_FEWEST_MOVES = 3
_MOST_TICKS_TO_WAIT_FOR_MOVES = 25
# One large order makes many trades within an instant. A feed whose ticks lie far apart has no such bursts.
_LONGEST_BURST = 1.0 * SECOND
_SHORTEST_GAP_WITHOUT_BURSTS = 600.0 * SECOND

_LARGEST_SIZE = 1e9  # in units of the size before the run, so that squares stay within range
_MOST_TIMES_THE_OTHERS = 3.0  # what the run's largest move may count for
_LEAST_SHARE_OF_RANDOM_WALK = 0.5


@inlined
def _add(total: Total, amount: float) -> None:
    total.count += 1
    total.others += min(amount, total.largest)
    total.largest = max(amount, total.largest)


@inlined
def _mean_without_largest(total: Total) -> float:
    return total.others / (total.count - 1)


@jit
def _clear(total: Total) -> None:
    total.count = 0
    total.others = 0.0
    total.largest = 0.0


@inlined
def new_gap(change: PaceChange) -> float:
    """Return the usual gap within the run. The longest is left out, since it may lead up to the first live tick."""
    return _mean_without_largest(change.gaps)


@inlined
def _is_odd(change: PaceChange, clock: Clock, gap: float) -> bool:
    """Tell whether a gap is far from the usual one for this feed, and learn from it how uneven the feed is."""
    distance = 0.0 if gap == clock.usual_gap else abs(math.log(gap / clock.usual_gap))  # bars are spared the log
    is_odd = distance > max(_LEAST_CHANGE, _LEAST_DEVIATIONS * change.unevenness)
    change.unevenness += (distance - change.unevenness) / min(clock.gaps, _GAPS_REMEMBERED)
    return is_odd and clock.gaps >= _FEWEST_GAPS_KNOWN


@jit
def _has_enough_evidence(change: PaceChange, clock: Clock) -> bool:
    may_be_a_burst = change.gaps.others < _LONGEST_BURST and clock.usual_gap < _SHORTEST_GAP_WITHOUT_BURSTS
    if change.lead < _LEAD_TO_DECIDE or (change.is_faster and may_be_a_burst):
        return False
    return change.moves >= _FEWEST_MOVES or change.squares.count >= _MOST_TICKS_TO_WAIT_FOR_MOVES


@jit
def _moves_match(change: PaceChange, clock: Clock) -> bool:
    """Tell whether the moves have changed their size as the gaps suggest. If they have, set the run's `ratio`."""
    random_walk = math.sqrt(new_gap(change) / clock.usual_gap)
    halfway = math.sqrt(random_walk)  # in logs, between that ratio and no change
    # The largest move may be a real crash, which must not hide the change.
    typical = math.sqrt(_mean_without_largest(change.squares))
    is_past_halfway = typical < halfway if change.is_faster else typical > halfway
    if not is_past_halfway:
        return False
    largest = min(change.squares.largest, (_MOST_TIMES_THE_OTHERS * typical) ** 2)
    seen = math.sqrt((change.squares.others + largest) / change.squares.count)
    # A few moves are often all small by chance, and limits that are too low raise false alarms.
    change.ratio = max(seen, _LEAST_SHARE_OF_RANDOM_WALK * random_walk)
    return True


@jit
def _start_run(change: PaceChange, is_faster: bool, usual_size: float) -> None:
    change.lead = 0
    change.is_faster = is_faster
    change.size_before = usual_size
    change.ticks = 0
    change.moves = 0
    _clear(change.gaps)
    _clear(change.squares)


@jit
def notice(change: PaceChange, clock: Clock, gap: float, move: float, usual_size: float) -> bool:
    """Take in a tick's gap and its move, and tell whether the pace has changed.

    The gap is 0 where a tick shares its time with the last. `usual_size` is that of the moves before this one.
    """
    if gap > 0 and clock.usual_gap > 0:
        if not _is_odd(change, clock, gap):
            change.lead = max(change.lead - _LEAD_LOST_TO_A_USUAL_GAP, 0)
            change.ticks += 1
            return False
        is_faster = gap < clock.usual_gap
        if not change.lead or is_faster != change.is_faster:
            _start_run(change, is_faster, usual_size)
        change.lead = min(change.lead + 1, _LEAD_TO_DECIDE)
        _add(change.gaps, gap)
    if not (change.lead and change.size_before > 0):
        return False

    change.ticks += 1
    if move:
        change.moves += 1
    _add(change.squares, min(abs(move) / change.size_before, _LARGEST_SIZE) ** 2)
    return _has_enough_evidence(change, clock) and _moves_match(change, clock)
