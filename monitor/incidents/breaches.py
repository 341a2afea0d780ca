"""Which alerts become incidents: under the default rules, only those that are rare in time."""

import math

from monitor.incidents.incident import CRITICAL, WARNING, AlertFields, Incident, Incidents
from monitor.incidents.summaries import describe_alert
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds
from monitor.words.rarity import DAILY, is_a_crash, pace_of, ticks_between

_MUCH_WORSE = 2.0  # times the loss that last paged
_BAD_PRINT = "The move was undone within a few ticks, so it is taken for a bad print."


class Breaches:
    def __init__(self, settings: ServiceSettings, incidents: Incidents) -> None:
        spans = settings.warning_once_in, settings.critical_once_in
        self._warning, self._critical = (0.0 if span == OFF else seconds(span) for span in spans)
        self._incidents = incidents
        self._undone: dict[str, range] = {}  # each key's last bad print, whose alerts may yet come over Kafka

    def paging_severity(self, alert: AlertFields) -> int | None:
        """Never graver than the alert. None if it is too common."""
        severity, pace = SEVERITIES.index(alert["severity"]), pace_of(alert)
        if not (alert.get("default_rule") and pace < DAILY):
            return severity
        rarity = math.inf if is_a_crash(alert) else pace * ticks_between(alert)
        if severity == CRITICAL and rarity >= self._critical:
            return CRITICAL
        return min(severity, WARNING) if rarity >= self._warning else None

    def judge(self, now: float, alert: AlertFields) -> Incident | None:
        """Returns the incident that the alert belongs to."""
        key, severity = alert["key"], self.paging_severity(alert)
        incident = self._incidents.get(key, "breach")
        loss = alert["loss"] if alert.get("estimate") is None else 0.0
        if incident is None:
            if severity is None:
                return None
            incident = self._incidents.report(now, key, "breach", describe_alert(alert), severity)
            incident.alert, incident.paged_size, incident.first_tick = alert, loss, alert["tick"]
        else:
            self._add(now, incident, alert, loss, severity)
        if alert["tick"] in self._undone.get(key, ()):
            self.undo(now, key, self._undone[key])
        return incident

    def undo(self, now: float, key: str, ticks: range) -> None:
        """These ticks were a bad print."""
        self._undone[key] = ticks
        incident = self._incidents.get(key, "breach")
        if incident is None or incident.alert is None or incident.alert["tick"] not in ticks:
            return
        bad = incident.alert.get("time"), incident.alert.get("value")
        for each in self._incidents.of_feed(key):  # the same tick may have broken a horizon's limit
            if each.alert and each.key.startswith(key) and (each.alert["time"], each.alert.get("value")) == bad:
                if each.first_tick in (ticks if each is incident else [each.alert["tick"]]) and (
                    each is incident or each.events == 1
                ):
                    self._incidents.resolve(now, each, _BAD_PRINT)
                elif not each.summary.endswith(_BAD_PRINT):
                    # It was open for a real loss already, and the next of those must not hide behind this.
                    each.summary, each.paged_size = f"{each.summary} {_BAD_PRINT}", math.nan
                    self._incidents.note_change(each)

    def forget(self, key: str) -> None:
        self._undone.pop(key, None)

    def _add(self, now: float, incident: Incident, alert: AlertFields, loss: float, severity: int | None) -> None:
        shown = incident.alert or {}
        is_worse = loss > shown.get("loss", 0) and shown.get("estimate") is None
        is_much_worse = loss >= _MUCH_WORSE * incident.paged_size > 0
        follows_bad_print = math.isnan(incident.paged_size) and severity is not None
        pages = is_much_worse or follows_bad_print or (severity or 0) > incident.severity
        incident.events += 1
        if pages or severity is not None:
            incident.latest = now
        if pages or (is_worse and loss):
            incident.alert, incident.summary = alert, describe_alert(alert)
        if pages:
            if incident.severity < WARNING:
                incident.pages_as_info = incident.pages
            incident.severity, incident.pages = max(incident.severity, severity or 0), incident.pages + 1
            incident.paged_size = loss or incident.paged_size
        self._incidents.note_change(incident)
