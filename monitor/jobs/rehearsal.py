"""The incidents and episodes that the service would have had on a history, with each tick's own time as the clock."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from monitor.clock import iso_text
from monitor.engine.batch.rows import Rows
from monitor.incidents.blocks import from_rows
from monitor.incidents.breaches import UNTIMED_GAP
from monitor.incidents.budget import Audience
from monitor.incidents.episodes import Episode, Episodes
from monitor.incidents.incident import WARNING, AlertFields, Incident, IncidentKind
from monitor.incidents.outline import feeds_of, gravest_first, words_for
from monitor.incidents.watch import Watch
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings

PAST_VERSION = 1
_SET_BY_EPISODES = "renewed", "known_pages", "known_severity"


@dataclass(frozen=True)
class _Past:
    severity: str
    opened: int | None  # in nanoseconds; None if the ticks have no times
    resolved: int | None  # None too if it was still open at the key's last tick
    opened_tick: int | None  # only if they have no times
    resolved_tick: int | None
    summary: str
    pages: int  # to a receiver of warnings and graver, without reminders

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, as in `incidents.jsonl` and `episodes.jsonl`."""
        times = {"opened": self.opened, "resolved": self.resolved}
        texts = {name: None if time is None else iso_text(time) for name, time in times.items()}
        leading = {name: value for name, value in vars(self).items() if name in ("id", "key", "kind")}
        return {"version": PAST_VERSION, **leading, **vars(self), **texts}


@dataclass(frozen=True)
class PastIncident(_Past):
    key: str
    kind: IncidentKind
    resolution: str | None
    events: int
    episode: int | None  # its episode's `id`; None if it stayed under the budget's bar


@dataclass(frozen=True)
class PastEpisode(_Past):
    id: int
    kind: IncidentKind  # of its gravest incident
    keys: list[str]


@dataclass(frozen=True)
class Paging:
    """Who would have been paged for what."""

    incidents: list[PastIncident]
    episodes: list[PastEpisode]
    pages_per_month: float | str
    bar: float  # in seconds, as it stood at the end; 0 if the budget did not raise it

    @property
    def pages(self) -> int:
        return sum(episode.pages for episode in self.episodes)

    def with_names(self, name_of: Callable[[str], str]) -> "Paging":
        """Return this with each key under the name that people are shown."""
        incidents = [replace(each, key=name_of(each.key)) for each in self.incidents]
        episodes = [replace(each, keys=list(map(name_of, each.keys))) for each in self.episodes]
        return replace(self, incidents=incidents, episodes=episodes)

    def write(self, incidents: Path, episodes: Path) -> None:
        encode = msgspec.json.Encoder().encode_lines
        incidents.write_bytes(encode([each.to_dict() for each in self.incidents]))
        episodes.write_bytes(encode([each.to_dict() for each in self.episodes]))


def _changed_at(incident: Incident) -> float:
    return incident.latest if incident.resolved is None else incident.resolved


def _identity(incident: Incident) -> tuple[float, str, str]:
    return incident.opened, incident.key, incident.kind


class Rehearsal:
    """Takes keys in any order. It notes each change of an incident, and goes through those by time at the end."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._settings = settings
        self._watch = Watch(settings, is_replay=True)
        self._watch.after_step = self._note_changes
        self._changes: list[tuple[Incident, Incident]] = []  # each incident, and a copy of it as it then stood

    def take(self, rows: Rows, alerts: Sequence[AlertFields]) -> None:
        blocks = ((block, self._watch.habits.find(block.tail, block.keys)) for block in from_rows(rows))
        self._watch.take(blocks, alerts, None)

    def finish(self) -> Paging:
        """End the replay, and return its incidents and episodes, oldest first."""
        self._watch.end_replay()
        self._note_changes()
        audience = Audience(self._settings.interest())
        audience.keys = len(self._watch.feeds)
        incidents, episodes = self._go_through_changes(Episodes(self._settings, [audience]))

        numbers = {member: number for number, episode in enumerate(episodes, 1) for member in episode.members}
        incidents.sort(key=lambda each: (*_identity(each), each.summary))
        return Paging(
            [self._past_incident(incident, numbers.get(incident)) for incident in incidents],
            [self._past_episode(episode, number, audience.keys) for number, episode in enumerate(episodes, 1)],
            self._settings.pages_per_month,
            audience.bar(max(map(_changed_at, incidents), default=0.0)),
        )

    def _note_changes(self) -> None:
        self._changes += [(incident, copy.copy(incident)) for incident in self._watch.incidents.take_changes()]

    def _go_through_changes(self, episodes: Episodes) -> tuple[list[Incident], list[Episode]]:
        """Live each incident's life again beside the others, and return them with the episodes that they make."""
        twins: dict[Incident, Incident] = {}
        found: dict[Episode, None] = {}
        self._changes.sort(key=lambda change: (_changed_at(change[1]), *_identity(change[1])))
        # The changes of one second go together, much as those of one beat of the service do.
        for _, group in itertools.groupby(self._changes, key=lambda change: math.floor(_changed_at(change[1]))):
            changes = list(group)
            now = _changed_at(changes[0][1])
            changed: dict[Incident, None] = {}
            for incident, state in changes:
                twin = twins.setdefault(incident, state)
                by_its_episode = {name: getattr(twin, name) for name in _SET_BY_EPISODES}
                by_its_episode["severity"] = max(twin.severity, state.severity)
                vars(twin).update(vars(state) | by_its_episode)
                changed[twin] = None
            found |= dict.fromkeys(episodes.take(now, list(changed), mark=lambda _: None))
        return list(twins.values()), list(found)

    def _times(self, key: str, opened: float, resolved: float | None) -> dict[str, Any]:
        """Return the fields that say when something of this key opened and resolved."""
        fields: dict[str, Any] = dict.fromkeys(("opened", "resolved", "opened_tick", "resolved_tick"))
        for name, moment in (("opened", opened), ("resolved", resolved)):
            if moment is None:
                continue
            if self._watch.is_untimed(key):
                fields[f"{name}_tick"] = int(moment // UNTIMED_GAP)  # its ticks were given made-up times
            else:
                fields[name] = round(moment * 1e6) * 1000  # a microsecond is all that seconds in a float hold
        return fields

    def _past_incident(self, incident: Incident, episode: int | None) -> PastIncident:
        pages_to_a_person = 0
        if incident.severity >= WARNING:
            pages_to_a_person = incident.pages - incident.pages_as_info
        return PastIncident(
            key=incident.key,
            kind=incident.kind,
            severity=SEVERITIES[incident.severity],
            summary=incident.summary,
            resolution=incident.resolution,
            events=incident.events,
            pages=pages_to_a_person,
            episode=episode,
            **self._times(incident.key, incident.opened, incident.resolved),
        )

    def _past_episode(self, episode: Episode, number: int, keys: int) -> PastEpisode:
        ranked = gravest_first(episode.members)
        _, summary = words_for(ranked, keys)
        return PastEpisode(
            id=number,
            kind=ranked[0].kind,
            keys=sorted(feeds_of(ranked)) or [ranked[0].key],
            severity=SEVERITIES[episode.told.severity],
            summary=summary,
            pages=episode.told.pages,
            **self._times(episode.members[0].key, episode.opened, episode.resolved),
        )
