"""How rare an incident must be to page, so that many keys together page about as often as people can bear.

The bar moves only with what has been seen in earlier hours, and only so far. So it is no quota: a crash passes it
however many came before.
"""

import math

import numpy as np

from monitor.incidents.incident import Fall, Incident
from monitor.settings.service import OFF, Interest
from monitor.words.rarity import once_in
from monitor.words.wording import Unit, is_relative

MONTH = 2_629_800.0
REMEMBERED_SECONDS = 3 * MONTH
_HOUR = 3600.0
_YEAR = 12 * MONTH
_INCIDENTS_A_KEY = 1.5  # in a month, with no bar
_PAGES_AN_HOUR = 1.4  # for each that passes the bar. Episodes escalate, and a bar that is learnt lets more through
# Rarities far out are extrapolated and scatter widely, so ten times the keys need more than ten times the bar.
_PRIOR_POWER = 1.25
_HIGHEST_POWER = 2.5
# The prior counts for the time of one page. It has faded once the past is long enough for this many.
_PAGES_TO_LEARN = 6.0
# Among ten thousand keys some small move is always freakish, and must not crowd out a crash.
_LARGE_SHARE = 0.04
_POWER_OF_A_LARGE_SHARE = 4


def weight_of(rarity: float, fall: Fall | None, is_users_own: bool) -> float:
    """Return what a loss counts for against a bar. That is its rarity in seconds, and more if it is large."""
    if is_users_own:
        return math.inf
    if fall is None or not is_relative(fall.kind):
        return rarity
    share = min(float(Unit(fall.kind, fall.tail).real(fall.loss)), 1.0)
    return rarity * max(share / _LARGE_SHARE, 1.0) ** _POWER_OF_A_LARGE_SHARE


def describe_bar(bar: float) -> str:
    """Say how rare a loss must be to pass a bar, as in `once in 3 years`."""
    if bar < 2 * _YEAR:
        return once_in(bar, 1.0)
    years = float(f"{bar / _YEAR:.2g}")
    return f"once in {years:,.0f} years"


class Audience:
    """Those who are paged for some keys: a receiver, or the service as a whole."""

    def __init__(self, interest: Interest) -> None:
        self.interest = interest
        self.keys = 0  # how many it hears of
        self._since = math.inf
        self._heaviest: dict[int, float] = {}  # the greatest weight of an incident in each hour
        self._bar = 0.0
        self._bar_is_for = (-1, -1)  # an hour and a count of keys

    def note(self, key: str, opened: float, weight: float) -> None:
        """Learn from an incident. One that no budget applies to teaches nothing."""
        if math.isfinite(weight) and self.interest.hears(key):
            hour = int(opened // _HOUR)
            self._heaviest[hour] = max(self._heaviest.get(hour, 0.0), weight)
            self._since = min(self._since, opened)

    def is_paged_by(self, now: float, incident: Incident) -> bool:
        return self.interest.wants(incident.key, incident.severity) and incident.weight >= self.bar(now)

    def bar(self, now: float) -> float:
        """Return the least weight that pages now. It is 0 if every incident does."""
        budget = self.interest.pages_per_month
        if budget == OFF or _INCIDENTS_A_KEY * self.keys <= float(budget):
            return 0.0
        hour = int(now // _HOUR)
        if self._bar_is_for != (hour, self.keys):
            self._bar_is_for = hour, self.keys
            self._bar = self._work_out_bar(hour, float(budget))
        return self._bar

    def _work_out_bar(self, hour: int, budget: float) -> float:
        """Return the lowest bar that the past hours, and a prior beside them, would have passed seldom enough."""
        oldest = hour - REMEMBERED_SECONDS / _HOUR
        self._heaviest = {past: weight for past, weight in self._heaviest.items() if past >= oldest}
        weights = sorted((weight for past, weight in self._heaviest.items() if past < hour), reverse=True)
        months = min(max(hour * _HOUR - self._since, 0.0), REMEMBERED_SECONDS) / MONTH
        prior_months = max(1 - budget * months / _PAGES_TO_LEARN, 0.0) / budget
        allowed = budget / _PAGES_AN_HOUR * (months + prior_months)

        # Try letting 0, 1, 2 ... of the past hours through. The prior must fit into what that leaves.
        passing = np.arange(min(math.ceil(allowed), len(weights) + 1))
        above_the_rest = np.nextafter(np.array([*weights, 0.0])[passing], np.inf)
        incidents = _INCIDENTS_A_KEY * self.keys
        by_prior = MONTH * (prior_months * incidents / (allowed - passing)) ** _PRIOR_POWER
        bar = float(np.maximum(above_the_rest, by_prior).min())
        bar = min(bar, MONTH * (incidents / budget) ** _HIGHEST_POWER)
        return bar if bar > MONTH else 0.0
