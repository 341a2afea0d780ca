"""Signs that the monitor's own limits are off. On a dense feed each is reported no more often than a warning."""

import math
from collections.abc import Iterable

from monitor.incidents.incident import IncidentKind, Incidents
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds

SELF_CHECKS: tuple[IncidentKind, ...] = "tail_jump", "frequent_breaches"
_WEIGHT = seconds("90d")  # so that they page only those who watch a few dozen keys or fewer


class SelfChecks:
    def __init__(self, settings: ServiceSettings, incidents: Incidents) -> None:
        self._rest = 0.0 if settings.warning_once_in == OFF else seconds(settings.warning_once_in)
        self._incidents = incidents
        self._opened = dict[tuple[str, str], float]()

    def recall(self, past: Iterable[tuple[str, str, float]]) -> None:
        """Take in stored history: each key and kind, and when its last incident opened."""
        self._opened.update(((key, kind), opened) for key, kind, opened in past)

    def voice(self, now: float, key: str, kind: IncidentKind, summary: str, is_dense: bool, moment: float) -> None:
        """Report a finding, unless the feed is dense and the same was reported too lately."""
        if not self._incidents.get(key, kind):
            if is_dense and 0 <= now - self._opened.get((key, kind), -math.inf) < self._rest:
                return
            self._opened[key, kind] = now
        self._incidents.report(now, key, kind, summary, weight=_WEIGHT, moment=moment)

    def forget(self, key: str) -> None:
        for kind in SELF_CHECKS:
            self._opened.pop((key, kind), None)
