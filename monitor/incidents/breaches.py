"""Which alerts become incidents: under the default rules, only those that are rare in time."""

import math

from monitor.incidents.budget import weight_of
from monitor.incidents.incident import CRITICAL, WARNING, AlertFields, Fall, Incident, Incidents
from monitor.incidents.summaries import describe_alert
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds
from monitor.words.rarity import DAILY, is_a_crash, pace_of, ticks_between

UNTIMED_GAP = 86_400.0  # ticks that have no times count as a day apart
_LONGEST_TICK = 3600.0  # a longer pace is mostly closures


class Breaches:
    """Opens, adds to and takes back the incidents of the kind "breach"."""

    def __init__(self, settings: ServiceSettings, incidents: Incidents) -> None:
        # How rare a loss must be to page, in seconds between such losses.
        self._warning = 0.0 if settings.warning_once_in == OFF else seconds(settings.warning_once_in)
        self._critical = 0.0 if settings.critical_once_in == OFF else seconds(settings.critical_once_in)
        self._settings = settings
        self._incidents = incidents
        self._undone: dict[str, range] = {}  # each key's last bad print, whose alerts may yet come over Kafka

    def paging_severity(self, alert: AlertFields) -> int | None:
        """Return the severity at which an alert pages, which is never above its own, or None if it is too common."""
        severity = SEVERITIES.index(alert["severity"])
        pace = pace_of(alert)
        if not (alert.get("default_rule") and pace < DAILY):
            return severity
        rarity = math.inf if is_a_crash(alert) else pace * ticks_between(alert)
        if severity == CRITICAL and rarity >= self._critical:
            return CRITICAL
        return min(severity, WARNING) if rarity >= self._warning else None

    def judge(self, now: float, alert: AlertFields, moment: float) -> Incident | None:
        """Open an incident for an alert or add it to the open one. Return that incident, or None if there is none."""
        key = alert["key"]
        severity = self.paging_severity(alert)
        incident = self._incidents.get(key, "breach")
        loss = alert["loss"] if alert.get("estimate") is None else 0.0
        if incident is None:
            if severity is None:
                return None
            weight = self._weight(alert, severity)
            summary = describe_alert(alert)
            incident = self._incidents.report(now, key, "breach", summary, severity, weight=weight, moment=moment)
            incident.note_cause(weight, moment, _lasted(alert))
            incident.fall = _as_fall(alert)
            incident.alert = alert
            incident.paged_size = loss
            incident.first_tick = alert["tick"]
        else:
            self._add(now, incident, alert, loss, severity, moment)
        if alert["tick"] in self._undone.get(key, ()):
            self.undo(now, key, self._undone[key])
        return incident

    def undo(self, now: float, key: str, ticks: range) -> None:
        """Take back the incidents that these ticks opened, since they were a bad print."""
        self._undone[key] = ticks
        incident = self._incidents.get(key, "breach")
        if incident is None or incident.alert is None or incident.alert["tick"] not in ticks:
            return
        bad_print = incident.alert.get("time"), incident.alert.get("value")
        for each in self._incidents.of_feed(key):  # the same tick may have broken a horizon's limit
            alert = each.alert
            if not alert or not each.key.startswith(key) or (alert["time"], alert.get("value")) != bad_print:
                continue
            if each is incident:
                has_no_other_cause = each.first_tick in ticks
            else:
                has_no_other_cause = each.first_tick == alert["tick"] and each.events == 1
            self._incidents.take_back(now, each, has_no_other_cause)

    def forget(self, key: str) -> None:
        self._undone.pop(key, None)

    def _add(
        self, now: float, incident: Incident, alert: AlertFields, loss: float, severity: int | None, moment: float
    ) -> None:
        """Add an alert to an open incident. That pages again if it is graver, much worse, or a new crisis."""
        shown = incident.alert or {}
        is_worse = loss > shown.get("loss", 0) and shown.get("estimate") is None
        follows_bad_print = math.isnan(incident.paged_size) and severity is not None
        # The last crisis has widened the limits, so a critical alert need only be rare enough for a warning.
        is_grave = severity is not None and alert["severity"] == "critical"
        is_a_new_crisis = is_grave and incident.has_rested(now)
        is_graver = (severity or 0) > incident.severity
        pages = incident.is_much_worse(loss) or follows_bad_print or is_a_new_crisis or is_graver
        incident.events += 1
        if pages or severity is not None:
            incident.latest = now
            incident.note_cause(self._weight(alert, severity or 0), moment, _lasted(alert))
        if pages or (is_worse and loss):
            incident.alert = alert
            incident.summary = describe_alert(alert)
            incident.fall = _as_fall(alert)
        if pages:
            incident.page_again(now, severity or 0, loss)
        self._incidents.note_change(incident)

    def _weight(self, alert: AlertFields, severity: int) -> float:
        """Return what an alert counts for against a budget's bar."""
        pace = pace_of(alert)
        rarity = (UNTIMED_GAP if math.isnan(pace) else pace) * ticks_between(alert)
        if is_a_crash(alert):
            rarity = max(rarity, self._critical)
        is_users_own = not alert.get("default_rule") or self._settings.has_own_rarity(severity)
        return weight_of(rarity, _as_fall(alert), is_users_own)


def _as_fall(alert: AlertFields) -> Fall | None:
    if alert.get("estimate") is not None:
        return None
    return Fall(alert["kind"], alert["tail"], alert["loss"], None, alert["tick"])


def _lasted(alert: AlertFields) -> float:
    """Return about how long an alert's loss took."""
    pace = pace_of(alert)
    return 0.0 if math.isnan(pace) else min(pace, _LONGEST_TICK)
