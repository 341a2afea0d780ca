"""How seldom a fall's score is to be expected, from the highest score of each of the stream's past days.

What is rare differs by market. The logs of the daily highs are taken to be normal, and a young stream leans on a prior.
`scripts/reproduce paging` shows how often the bar is passed.
"""

import math

from monitor.clock import DAY, SECOND
from monitor.compiled.compiler import inlined
from monitor.engine.definitions.state import Fall, Highs

BAR_SECONDS = 60.0 * DAY / SECOND  # a score reaches the bar about once in this time
LEAST_RARITY = BAR_SECONDS / 2  # a commoner fall is given none
_POWER = 5.0  # twice the score is 2**5 times as rare
_LEAST_RATIO = (LEAST_RARITY / BAR_SECONDS) ** (1 / _POWER)
_LARGEST_RATIO = 1e6
# A fall of so many times a day's standard deviation reaches the bar unless chance explains its score.
_LARGE_FOR_A_DAY = 1.75
_LEAST_SCORE_IF_LARGE = 4.7

_DEVIATIONS_TO_THE_BAR = 2.3
_LOWEST_BAR = 3.4
_DAYS_REMEMBERED = 120.0
# The prior is a little above what minute prices of shares show. On a faster feed, a day has more chances of a jump.
_PRIOR_HIGH = 3.6
_PRIOR_PACE = 60.0 * SECOND
_PRIOR_GROWTH = 0.11  # as a power of the number of ticks
_PRIOR_DEVIATION = 0.28
_PRIOR_DAYS = 3.0
# Neither a day with few ticks nor a crash may widen the spread much.
_LOWEST_HIGH = 1.5
_HIGHEST_IN_BARS = 1.5


@inlined
def _by_chance(pace: float) -> float:
    """Return about the highest score that normal moves would reach in the time that the bar stands for."""
    tries = max(BAR_SECONDS * SECOND / pace, 1.0)
    return max(math.sqrt(2 * math.log(tries)), _LOWEST_BAR)


@inlined
def rarity(score: float, deviations: float, bar: float, pace: float) -> float:
    """Return the seconds that are expected between such falls, or NaN if they are common.

    `deviations` is the loss over the standard deviation of one tick's move.
    """
    ratio = score / bar
    is_large = deviations >= _LARGE_FOR_A_DAY * math.sqrt(DAY / pace)
    if is_large and score >= max(_by_chance(pace), _LEAST_SCORE_IF_LARGE):
        ratio = max(ratio, 1.0)
    return BAR_SECONDS * min(ratio, _LARGEST_RATIO) ** _POWER if ratio >= _LEAST_RATIO else math.nan


@inlined
def _set_bar(highs: Highs, pace: float) -> None:
    learnt = math.exp(highs.mean + _DEVIATIONS_TO_THE_BAR * math.sqrt(highs.variance))
    highs.bar = max(learnt, _by_chance(pace))


@inlined
def _start(highs: Highs, pace: float) -> None:
    highs.mean = math.log(_PRIOR_HIGH) + _PRIOR_GROWTH * math.log(max(_PRIOR_PACE / pace, 1.0))
    highs.variance = _PRIOR_DEVIATION**2
    highs.days = _PRIOR_DAYS
    highs.day_so_far = 0.0
    _set_bar(highs, pace)


@inlined
def _close_day(highs: Highs, high: float, pace: float) -> None:
    value = math.log(min(max(high, _LOWEST_HIGH), _HIGHEST_IN_BARS * highs.bar))
    highs.days = min(highs.days + 1, _DAYS_REMEMBERED)
    surprise = value - highs.mean
    highs.mean += surprise / highs.days
    highs.variance += (surprise * (value - highs.mean) - highs.variance) / highs.days
    highs.day_so_far = 0.0
    _set_bar(highs, pace)


@inlined
def learn(highs: Highs, fall: Fall, gap: float, pace: float) -> None:
    """Take in the score of a tick that came `gap` after the last. It moves the bar only once its day is over."""
    highs.day_so_far += gap
    if not highs.days:
        _start(highs, pace)
        fall.day_high = 0.0
    elif highs.day_so_far >= DAY:
        _close_day(highs, fall.day_high, pace)
        fall.day_high = 0.0
    fall.day_high = max(fall.day_high, fall.score)
