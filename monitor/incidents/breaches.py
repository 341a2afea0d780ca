"""Which alerts become incidents: under the default rules, only those that are rare in time."""

import math

from monitor.incidents.incident import CRITICAL, WARNING, AlertFields, Incident, Incidents
from monitor.incidents.summaries import describe_alert
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds
from monitor.words.rarity import DAILY, is_a_crash, pace_of, ticks_between

_MUCH_WORSE = 2.0  # times the loss that last paged
_LULL_SECONDS = 300.0  # a critical loss after so long with none that pages is no part of the last crisis
_BAD_PRINT = "The move was undone within a few ticks, so it is taken for a bad print."


class Breaches:
    """Opens, adds to and takes back the incidents of the kind "breach"."""

    def __init__(self, settings: ServiceSettings, incidents: Incidents) -> None:
        # How rare a loss must be to page, in seconds between such losses.
        self._warning = 0.0 if settings.warning_once_in == OFF else seconds(settings.warning_once_in)
        self._critical = 0.0 if settings.critical_once_in == OFF else seconds(settings.critical_once_in)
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

    def judge(self, now: float, alert: AlertFields) -> Incident | None:
        """Open an incident for an alert or add it to the open one. Return that incident, or None if there is none."""
        key = alert["key"]
        severity = self.paging_severity(alert)
        incident = self._incidents.get(key, "breach")
        loss = alert["loss"] if alert.get("estimate") is None else 0.0
        if incident is None:
            if severity is None:
                return None
            incident = self._incidents.report(now, key, "breach", describe_alert(alert), severity)
            incident.alert = alert
            incident.paged_size = loss
            incident.first_tick = alert["tick"]
        else:
            self._add(now, incident, alert, loss, severity)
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
            if has_no_other_cause:
                self._incidents.resolve(now, each, _BAD_PRINT)
            elif not each.summary.endswith(_BAD_PRINT):
                # It was open for a real loss already, and the next of those must not hide behind this.
                each.summary = f"{each.summary} {_BAD_PRINT}"
                each.paged_size = math.nan
                self._incidents.note_change(each)

    def forget(self, key: str) -> None:
        self._undone.pop(key, None)

    def _add(self, now: float, incident: Incident, alert: AlertFields, loss: float, severity: int | None) -> None:
        """Add an alert to an open incident. That pages again if it is graver, much worse, or a new crisis."""
        shown = incident.alert or {}
        is_worse = loss > shown.get("loss", 0) and shown.get("estimate") is None
        is_much_worse = loss >= _MUCH_WORSE * incident.paged_size > 0
        follows_bad_print = math.isnan(incident.paged_size) and severity is not None
        follows_a_lull = now - incident.latest > _LULL_SECONDS
        # The last crisis has widened the limits, so a critical alert need only be rare enough for a warning.
        is_grave = severity is not None and alert["severity"] == "critical"
        is_a_new_crisis = is_grave and (incident.is_acknowledged or follows_a_lull)
        pages = is_much_worse or follows_bad_print or is_a_new_crisis or (severity or 0) > incident.severity
        incident.events += 1
        if pages or severity is not None:
            incident.latest = now
        if pages or (is_worse and loss):
            incident.alert = alert
            incident.summary = describe_alert(alert)
        if pages:
            if incident.severity < WARNING:
                incident.pages_as_info = incident.pages
            incident.severity = max(incident.severity, severity or 0)
            incident.pages += 1
            incident.is_acknowledged = False
            incident.paged_size = loss or incident.paged_size
        self._incidents.note_change(incident)
