"""Which falls become incidents. The engine finds them, and says how rare each is."""

import math

from monitor.clock import SECOND, iso_nanoseconds
from monitor.engine.filters.fall_rarity import BAR_SECONDS
from monitor.incidents.budget import weight_of
from monitor.incidents.incident import (
    BAD_PRINT,
    CRITICAL,
    LULL_SECONDS,
    MARKET,
    WARNING,
    Fall,
    Incident,
    IncidentKind,
    Incidents,
)
from monitor.incidents.summaries import describe_fall
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds
from monitor.words.wording import is_relative

_TIMES_RARER = 2.0  # than a breach must be, since a key is watched in both ways
_YEAR = seconds("365d")
_SAME_LOSS = 1.5  # a fall of up to this many times a breach is that breach
_CRASH = 0.05  # so much more of a position is news, however much it has lost already


class Falls:
    """Opens, adds to and takes back the incidents of the kinds "fall" and "broad_fall"."""

    def __init__(self, settings: ServiceSettings, incidents: Incidents) -> None:
        # "off" lets every alert page. Falls have no limit of their own to cross, and so keep their defaults.
        self._warning = BAR_SECONDS
        if settings.warning_once_in != OFF:
            self._warning = _TIMES_RARER * seconds(settings.warning_once_in)
        self._critical = _YEAR if settings.critical_once_in == OFF else seconds(settings.critical_once_in)
        self._settings = settings
        self._incidents = incidents

    def _severity(self, rarity: float) -> int | None:
        """Return the severity of a fall that is expected once in so many seconds, or None if it is too common."""
        if rarity >= self._critical:
            return CRITICAL
        return WARNING if rarity >= self._warning else None

    def judge(self, now: float, key: str, fall: Fall, moment: float) -> None:
        """Open an incident for a key's fall, or add it to the open one. `moment` is the time of its last tick."""
        severity = self._severity(fall.rarity)
        if severity is None:
            return
        weight = weight_of(fall.rarity, fall, self._settings.has_own_rarity(severity))
        incident = self._incidents.get(key, "fall")
        breach = None if incident else self._breach_that_tells(key, fall, severity, moment)
        if breach:
            breach.fall = fall
            breach.latest = now
            breach.note_cause(weight, moment, fall.seconds)
            self._incidents.note_change(breach)
            return
        if incident and incident.fall and fall.loss > incident.fall.loss:
            fall = fall._replace(rarity=max(fall.rarity, incident.fall.rarity))  # going on makes it no commoner
        self._report(now, key, "fall", describe_fall(fall, moment), severity, fall, weight, moment)

    def judge_market(self, now: float, summary: str, fall: Fall, moment: float, keys: int) -> None:
        """Do the same for the mean fall of so many keys."""
        severity = self._severity(fall.rarity)
        if severity is not None:
            # The market has one chance to page where its keys have one each.
            weight = weight_of(fall.rarity * keys, fall, self._settings.has_own_rarity(severity))
            incident = self._report(now, MARKET, "broad_fall", summary, severity, fall, weight, moment)
            incident.width = max(incident.width, keys)

    def hold_market(self, now: float, tail: str) -> None:
        """Keep a broad fall open while the market stays down, since its keys may yet fall further."""
        incident = self._incidents.get(MARKET, "broad_fall")
        if incident and incident.fall and incident.fall.tail == tail and now > incident.latest:
            incident.latest = now
            self._incidents.note_change(incident)

    def undo(self, now: float, key: str, ticks: range) -> None:
        """Take back what these ticks did to a key's fall, since they were a bad print."""
        incident = self._incidents.get(key, "fall")
        if incident and incident.fall and incident.fall.tick in ticks:
            self._incidents.take_back(now, incident, has_no_other_cause=incident.first_tick in ticks)

    def _breach_that_tells(self, key: str, fall: Fall, severity: int, moment: float) -> Incident | None:
        """Return the key's open breach, if this fall is little more than the loss that it tells of."""
        breach = self._incidents.get(key, "breach")
        if breach is None or breach.alert is None or breach.severity < severity or breach.summary.endswith(BAD_PRINT):
            return None
        alert = breach.alert
        is_within_it = alert["time"] and iso_nanoseconds(alert["time"]) / SECOND > moment - (fall.seconds or 0)
        is_the_same = is_within_it and alert["tail"] == fall.tail and fall.loss <= _SAME_LOSS * alert["loss"]
        return breach if is_the_same and not _adds_a_crash(fall, alert["loss"]) else None

    def _report(
        self,
        now: float,
        key: str,
        kind: IncidentKind,
        summary: str,
        severity: int,
        fall: Fall,
        weight: float,
        moment: float,
    ) -> Incident:
        incident = self._incidents.get(key, kind)
        if incident is None:
            incident = self._incidents.report(now, key, kind, summary, severity, weight=weight, moment=moment)
            incident.fall = fall
            incident.paged_size = fall.loss
            incident.first_tick = fall.tick
        else:
            pages = _pages_again(now, incident, fall, severity, moment)
            incident.events += 1
            incident.latest = now
            if pages or incident.fall is None or fall.loss > incident.fall.loss:
                incident.fall = fall
                incident.summary = summary
            if pages:
                incident.page_again(now, severity, fall.loss)
        incident.note_cause(weight, moment, fall.seconds)
        self._incidents.note_change(incident)
        return incident


def _adds_a_crash(fall: Fall, known_loss: float) -> bool:
    return is_relative(fall.kind) and fall.loss >= known_loss + _CRASH


def _pages_again(now: float, incident: Incident, fall: Fall, severity: int, moment: float) -> bool:
    """Tell whether a fall is news to those who know of an incident. It is not while they have only just been paged."""
    if severity > incident.severity or math.isnan(incident.paged_size):
        return True
    if not incident.is_acknowledged and now - max(incident.opened, incident.paged) <= LULL_SECONDS:
        return False
    is_another_crisis = severity == CRITICAL and moment - (fall.seconds or 0) > incident.moment
    has_doubled = incident.is_much_worse(fall.loss) and incident.has_rested(now)
    return is_another_crisis or has_doubled or _adds_a_crash(fall, incident.paged_size)
