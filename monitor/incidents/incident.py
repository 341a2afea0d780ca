"""An incident's life. A key has at most one open incident of each kind."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from monitor.settings.monitor import SEVERITIES
from monitor.settings.values import without_horizon

IncidentKind: TypeAlias = Literal[
    "breach",
    "fall",
    "broad_fall",
    "risk_surge",
    "silent_feed",
    "frozen_price",
    "no_limit",
    "rejected_ticks",
    "tail_jump",
    "frequent_breaches",
    "split_key",
]
AlertFields: TypeAlias = dict[str, Any]  # as in alerts.jsonl

WARNING = SEVERITIES.index("warning")
CRITICAL = SEVERITIES.index("critical")
MARKET = "(market)"  # the key of a broad fall
LULL_SECONDS = 300.0  # a loss after so long with none that pages is no part of the last crisis
BAD_PRINT = "The move was undone within a few ticks, so it is taken for a bad print."
_MOST_PERIODS_ADDED = 3
_MUCH_WORSE = 2.0  # times the loss that last paged
_LONGEST_WAIT_FOR_A_REMINDER = 86_400.0


class Fall(NamedTuple):
    """A loss of a key that has this kind and tail, over a span that ended with this tick."""

    kind: str
    tail: str
    loss: float
    seconds: float | None  # None for a single tick, whose span an alert does not give
    tick: int
    rarity: float = 0.0  # the seconds that are expected between such falls; an alert has its own


@dataclass(eq=False)
class Incident:
    """One trouble of one key, from its first event until it resolves. Times are seconds since 1970."""

    key: str
    kind: IncidentKind
    severity: int
    summary: str
    opened: float
    latest: float
    alert: AlertFields | None = None  # the one that the summary is about
    events: int = 1
    pages: int = 1  # for its opening, and for each time that it got graver or much worse
    pages_as_info: int = 0  # those before it became a warning
    holds: bool = False  # its cause lasts, so it cannot resolve with time
    paged_size: float = 0.0  # of what last paged: a loss, or a surge's step. NaN if that was a bad print
    paged: float = 0.0  # when it last paged again
    first_tick: int = 0
    is_acknowledged: bool = False  # someone is on it, and so it reminds nobody
    resolved: float | None = None
    resolution: str | None = None  # why, unless it just went quiet
    id: int | None = None  # given by whoever stores it
    watched_since: float = -math.inf  # quiet counts only from when its feed came back
    fall: Fall | None = None  # its deepest loss
    weight: float = math.inf  # what it counts for against a budget's bar; infinite if no budget applies to it
    # When its latest cause began and ended, by the ticks' own times.
    began: float = 0.0
    moment: float = 0.0
    width: int = 1  # how many keys it is about
    may_be_closed: bool = False  # of a silence: the feed has only failed to open, and no calendar says that it should
    renewed: float = 0.0  # when it last had a cause that its episode paged for
    # How it stood when its episode last took note of it.
    known_pages: int = 0
    known_severity: int = -1

    def note_cause(self, weight: float, moment: float, lasted: float | None = None) -> None:
        self.weight = max(self.weight, weight)
        if moment >= self.moment:
            self.moment = moment
            self.began = moment - (lasted or 0.0)

    def has_rested(self, now: float) -> bool:
        """Tell whether people have turned from the incident: they have acknowledged it, or it has had a lull."""
        return self.is_acknowledged or now - self.latest > LULL_SECONDS

    def is_much_worse(self, loss: float) -> bool:
        return loss >= _MUCH_WORSE * self.paged_size > 0

    def page_again(self, now: float, severity: int, size: float) -> None:
        if self.severity < WARNING:
            self.pages_as_info = self.pages
        self.severity = max(self.severity, severity)
        self.pages += 1
        self.paged = now
        self.is_acknowledged = False
        self.paged_size = size or self.paged_size


class Incidents:
    """The open incidents, and a note of those that have changed since they were last stored."""

    def __init__(self, quiet_period: float, still_open: Iterable[Incident] = ()) -> None:
        self._quiet_period = quiet_period
        self._next_quiet = -math.inf
        self._open: dict[tuple[str, str], Incident] = {}
        self._by_feed: dict[str, list[Incident]] = {}
        self._changed: dict[Incident, None] = {}
        for incident in still_open:
            self._add(incident)

    def get(self, key: str, kind: IncidentKind) -> Incident | None:
        return self._open.get((key, kind))

    def all_open(self) -> list[Incident]:
        return list(self._open.values())

    def of_feed(self, key: str) -> list[Incident]:
        """Return the open incidents of a key and of its horizons."""
        return list(self._by_feed.get(without_horizon(key), ()))

    def take_changes(self) -> list[Incident]:
        """Return and forget the incidents that have changed. One that ended comes before the next of its kind."""
        changed = list(self._changed)
        self._changed = {}
        return changed

    def report(
        self,
        now: float,
        key: str,
        kind: IncidentKind,
        summary: str,
        severity: int = WARNING,
        holds: bool = False,
        weight: float = math.inf,
        moment: float | None = None,
    ) -> Incident:
        """Open an incident, or add to the open one. That pages again only if this event is graver.

        `moment` is the time of the tick that caused it, if one did.
        """
        moment = now if moment is None else moment
        incident = self.get(key, kind)
        if incident is None:
            incident = self._add(Incident(key, kind, severity, summary, now, now, weight=weight, moment=moment))
        else:
            incident.events += 1
            incident.latest = now
            if severity > incident.severity:
                incident.summary = summary
                incident.page_again(now, severity, incident.paged_size)
        incident.note_cause(weight, moment)
        incident.holds = holds
        self.note_change(incident)
        return incident

    def note_change(self, incident: Incident) -> None:
        self._changed[incident] = None
        self._next_quiet = min(self._next_quiet, self.quiet_at(incident))

    def release(self, now: float, key: str, kind: IncidentKind) -> None:
        """Note that an incident's cause has gone. It resolves if that lasts for the quiet period."""
        incident = self.get(key, kind)
        if incident and incident.holds:
            incident.holds = False
            incident.latest = now
            self.note_change(incident)

    def resolve(self, now: float, incident: Incident, why: str | None = None) -> None:
        incident.resolved = now
        incident.resolution = why
        incident.holds = False
        del self._open[incident.key, incident.kind]
        feed = without_horizon(incident.key)
        self._by_feed[feed].remove(incident)
        if not self._by_feed[feed]:
            del self._by_feed[feed]
        self._changed[incident] = None

    def take_back(self, now: float, incident: Incident, has_no_other_cause: bool) -> None:
        """Undo what a bad print did to an incident."""
        if has_no_other_cause:
            self.resolve(now, incident, BAD_PRINT)
        elif not incident.summary.endswith(BAD_PRINT):
            # It was open for a real loss already, and the next of those must not hide behind this.
            incident.summary = f"{incident.summary} {BAD_PRINT}"
            incident.paged_size = math.nan
            incident.fall = None
            self.note_change(incident)

    def quiet_at(self, incident: Incident) -> float:
        """Return when an incident will resolve if nothing more happens."""
        if incident.holds:
            return math.inf
        quiet = self._quiet_period
        if incident.fall and incident.kind != "breach":  # a slow fall has long pauses
            quiet += min(incident.fall.seconds or 0.0, _MOST_PERIODS_ADDED * self._quiet_period)
        return max(incident.latest, incident.watched_since) + quiet

    def resolve_quiet(self, now: float, is_feed_down: Callable[[Incident], bool]) -> None:
        """Resolve the incidents that have been quiet for long enough. None is called over while its feed is dead."""
        if now < self._next_quiet:
            return
        for incident in self.all_open():
            if self.quiet_at(incident) <= now:
                if is_feed_down(incident):
                    incident.watched_since = now
                else:
                    self.resolve(now, incident)
        self._next_quiet = min(map(self.quiet_at, self._open.values()), default=math.inf)

    def catch_up(self, now: float, key: str) -> None:
        """Resolve a feed's quiet incidents at the moments when a running clock would have. A replay has none."""
        if not self._open:
            return
        for incident in self.of_feed(key):
            moment = self.quiet_at(incident)
            if moment <= now:
                self.resolve(moment, incident)

    def _add(self, incident: Incident) -> Incident:
        self._open[incident.key, incident.kind] = incident
        self._by_feed.setdefault(without_horizon(incident.key), []).append(incident)
        return incident


def next_reminder(now: float, paged: float, remind_after: float) -> float:
    """Return when next to remind of a critical incident that nobody has acknowledged. Waits double, up to a day."""
    return now + max(remind_after, min(now - paged, _LONGEST_WAIT_FOR_A_REMINDER))
