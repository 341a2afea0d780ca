"""The incidents that the service would have opened on a history, with each tick's own time as the clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from monitor.clock import iso_text
from monitor.engine.batch.rows import Rows
from monitor.incidents.blocks import from_rows
from monitor.incidents.incident import WARNING, AlertFields, Incident, IncidentKind
from monitor.incidents.watch import UNTIMED_GAP, Watch
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings

INCIDENT_VERSION = 1


@dataclass(frozen=True)
class PastIncident:
    key: str
    kind: IncidentKind
    severity: str
    opened: int | None  # in nanoseconds; None if the ticks have no times
    resolved: int | None  # None too if it was still open at the key's last tick
    opened_tick: int | None  # only if they have no times
    resolved_tick: int | None
    summary: str
    resolution: str | None
    events: int
    pages: int  # to a receiver of warnings and graver, without reminders

    def to_dict(self) -> dict[str, Any]:
        """Return the incident as plain values, as in `incidents.jsonl`."""
        times = {"opened": self.opened, "resolved": self.resolved}
        texts = {name: None if time is None else iso_text(time) for name, time in times.items()}
        return {"version": INCIDENT_VERSION, **vars(self), **texts}


class Rehearsal:
    def __init__(self, settings: ServiceSettings) -> None:
        self._watch = Watch(settings)
        self._seen = dict[Incident, None]()

    def take(self, rows: Rows, alerts: Sequence[AlertFields]) -> None:
        blocks = ((block, self._watch.habits.find(block.tail, block.keys)) for block in from_rows(rows))
        self._watch.take(blocks, alerts, None)
        self._seen.update(dict.fromkeys(self._watch.incidents.take_changes()))

    def finish(self) -> list[PastIncident]:
        """End the replay, and return its incidents, oldest first."""
        self._watch.end_replay()
        every = {*self._seen, *self._watch.incidents.take_changes()}
        in_order = sorted(every, key=lambda each: (each.opened, each.key, each.kind, each.summary))
        return [self._as_past(incident) for incident in in_order]

    def _as_past(self, incident: Incident) -> PastIncident:
        is_untimed = self._watch.is_untimed(incident.key)

        def as_time(moment: float | None) -> int | None:
            # To the microsecond, which is all that seconds in a float hold.
            return None if moment is None or is_untimed else round(moment * 1e6) * 1000

        def as_tick(moment: float | None) -> int | None:
            # Ticks with no times were given made-up ones, evenly spaced.
            return int(moment // UNTIMED_GAP) if moment is not None and is_untimed else None

        pages_to_a_person = 0
        if incident.severity >= WARNING:
            pages_to_a_person = incident.pages - incident.pages_as_info
        return PastIncident(
            key=incident.key,
            kind=incident.kind,
            severity=SEVERITIES[incident.severity],
            opened=as_time(incident.opened),
            resolved=as_time(incident.resolved),
            opened_tick=as_tick(incident.opened),
            resolved_tick=as_tick(incident.resolved),
            summary=incident.summary,
            resolution=incident.resolution,
            events=incident.events,
            pages=pages_to_a_person,
        )
