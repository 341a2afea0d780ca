"""Incidents that begin together are one episode, and people are paged for episodes.

This reads nothing but changes of incidents, in the order of time. An incident that would page nobody stays out of any
episode, unless one is about its key or about the whole market.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from monitor.incidents.budget import Audience
from monitor.incidents.incident import CRITICAL, LULL_SECONDS, Incident
from monitor.incidents.outline import FEW_KEYS, Told, feeds_of, is_wide, width_of
from monitor.incidents.self_checks import SELF_CHECKS
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds, without_horizon

# Kinds that may be one event. Any other kind is a family of its own.
_FAMILIES = {
    **dict.fromkeys(("breach", "fall", "broad_fall", "risk_surge"), "losses"),
    **dict.fromkeys(("silent_feed", "frozen_price"), "outages"),
}
# How long after its last cause an episode still takes in more of its own keys, or any key if it is wide.
_LONG_REACH = 3600.0
_LONGEST_REACH = 12 * 3600.0  # for a slow fall, which is noticed long after it began
# A whole feed is half of the keys, and at least three, or else this many.
_KEYS_OF_A_WHOLE_FEED = 100
_FEWEST_IN_A_FEED = 3

Mark: TypeAlias = Callable[[Incident], object]  # it is told of each incident that an episode changes in turn


def _take_note(incident: Incident, mark: Mark) -> None:
    incident.known_pages = incident.pages
    incident.known_severity = incident.severity
    mark(incident)


def _family(incident: Incident) -> str:
    return _FAMILIES.get(incident.kind, incident.kind)


@dataclass(eq=False)
class Episode:
    """One event, from its first incident until the last resolves. It is stored under that first incident's id."""

    opened: float
    # By the ticks' own times: when its first cause came, and its latest.
    first: float
    last: float
    joined: float  # when its latest key came
    members: list[Incident] = field(default_factory=list)
    told: Told = field(default_factory=Told)
    is_acknowledged: bool = False
    resolved: float | None = None
    id: int | None = None

    def __post_init__(self) -> None:
        self.feeds = set(feeds_of(self.members))
        self.width = width_of(self.members) if self.members else 0

    def add(self, incident: Incident) -> None:
        self.members.append(incident)
        self.feeds.update(feeds_of([incident]))
        self.width = max(self.width, len(self.feeds), incident.width)

    def open_members(self) -> list[Incident]:
        return [each for each in self.members if each.resolved is None]


class Episodes:
    """The open episodes. `audiences` are all who may be paged, and the first of them hears of every key."""

    def __init__(
        self, settings: ServiceSettings, audiences: Sequence[Audience], still_open: Iterable[Episode] = ()
    ) -> None:
        self.audiences = audiences
        self._books = settings.keyed.books
        self._same_moment = seconds(settings.group_wait)
        self._open = list(still_open)
        self._homes = {member: episode for episode in self._open for member in episode.members}
        self._homeless: dict[Incident, None] = {}
        self._silenced: Collection[int] = ()

    @property
    def _keys(self) -> int:
        return self.audiences[0].keys

    def get(self, number: int | None) -> Episode | None:
        return next((episode for episode in self._open if episode.id == number), None)

    def take(
        self, now: float, changed: Sequence[Incident], mark: Mark, silenced: Collection[int] = ()
    ) -> list[Episode]:
        """Take in incidents that have changed together, and return the episodes that changed with them.

        `silenced` has the ids of silenced episodes.
        """
        self._silenced = silenced
        touched: dict[Episode, None] = {}
        for incident in changed:
            for audience in self.audiences:
                audience.note(incident.key, incident.opened, incident.weight)
        # A broad fall goes first, since it shows that the others belong together.
        for incident in sorted(changed, key=lambda each: (each.kind != "broad_fall", each.kind in SELF_CHECKS)):
            episode = self._homes.get(incident) or self._find_or_open(now, incident)
            if episode:
                self._follow(now, episode, incident, mark)
                touched[episode] = None
        for episode in self._open:
            for incident in self._gathered_by(episode):
                self._join(episode, incident)
                _take_note(incident, mark)
                touched[episode] = None
        just_changed = set(changed)
        for episode in touched:
            for incident in self._of_a_dead_feed(episode):
                incident.severity = CRITICAL
                _take_note(incident, mark)
            self._page_or_resolve(now, episode, just_changed)
        return list(touched)

    def acknowledge(self, episode: Episode, is_acknowledged: bool) -> None:
        episode.is_acknowledged = is_acknowledged
        for member in episode.members:
            member.is_acknowledged = is_acknowledged

    def _pages_someone(self, now: float, incident: Incident) -> bool:
        return any(audience.is_paged_by(now, incident) for audience in self.audiences)

    def _is_in_hand(self, episode: Episode) -> bool:
        """Tell whether someone has acknowledged or silenced an episode, and so would not notice what is added to it."""
        return episode.is_acknowledged or episode.id in self._silenced

    def _find_or_open(self, now: float, incident: Incident) -> Episode | None:
        """Return the episode for an incident that has none yet, unless it pages nobody."""
        if incident.resolved is not None and incident in self._homeless:
            del self._homeless[incident]
            return None
        if not self._pages_someone(now, incident):
            if incident.resolved is None:
                self._homeless[incident] = None
            return None
        newest_first = self._open[::-1]
        found = [each for each in newest_first if self._is_about_its_key(each, incident)]
        found = found or [each for each in newest_first if self._began_with(now, each, incident)]
        if found:
            return found[0]
        self._open.append(Episode(now, incident.moment, incident.moment, now))
        return self._open[-1]

    def _is_about_its_key(self, episode: Episode, incident: Incident) -> bool:
        """Tell whether an episode has lately been about the incident's key, or a book or leg of that."""
        family = _family(episode.members[0])
        is_akin = _family(incident) == family or (family == "losses" and incident.kind in SELF_CHECKS)
        if not (is_akin and _is_within(episode, incident, _LONG_REACH)):
            return False
        feed = without_horizon(incident.key)
        if feed in episode.feeds:
            return True
        for book in self._books:
            if book.name in episode.feeds and book.may_hold(feed):
                return True
            if book.name == feed and any(map(book.may_hold, episode.feeds)):
                return True
        return False

    def _began_with(self, now: float, episode: Episode, incident: Incident) -> bool:
        """Tell whether an incident of another key is part of the same event as an episode."""
        if _family(incident) != _family(episode.members[0]):
            return False
        is_in_hand = self._is_in_hand(episode)
        is_near = _is_within(episode, incident, LULL_SECONDS)
        if self._keys <= FEW_KEYS and _family(incident) != "outages":
            return is_near and now - episode.joined <= self._same_moment and not is_in_hand
        if not is_wide(episode.width, self._keys):
            return is_near and not is_in_hand
        if is_in_hand and incident.severity == CRITICAL:
            return is_near
        return _is_within(episode, incident, _LONG_REACH)

    def _gathered_by(self, episode: Episode) -> list[Incident]:
        """Return the incidents that page nobody, and belong to an episode all the same."""
        family = _family(episode.members[0])
        near = [each for each in self._homeless if _family(each) == family and _is_within(episode, each, LULL_SECONDS)]
        if not is_wide(max(episode.width, len(episode.feeds.union(feeds_of(near)))), self._keys):
            near = []
        of_its_keys = [each for each in self._homeless if self._is_about_its_key(episode, each)]
        return list(dict.fromkeys(near + of_its_keys))

    def _join(self, episode: Episode, incident: Incident) -> None:
        episode.add(incident)
        incident.is_acknowledged = episode.is_acknowledged
        self._homeless.pop(incident, None)
        self._homes[incident] = episode

    def _follow(self, now: float, episode: Episode, incident: Incident, mark: Mark) -> None:
        """Add a new or changed incident to its episode, and note whether it is a new cause."""
        has_paged = incident.pages > incident.known_pages
        if has_paged and episode.told.pages and self._is_a_new_cause(now, episode, incident):
            incident.renewed = now
        if incident not in self._homes:
            self._join(episode, incident)
            episode.joined = now
        if has_paged:
            _take_note(incident, mark)
        episode.width = max(episode.width, incident.width)
        if incident.kind not in SELF_CHECKS and self._pages_someone(now, incident):
            episode.last = max(episode.last, incident.moment)

    def _is_a_new_cause(self, now: float, episode: Episode, incident: Incident) -> bool:
        """Tell whether an incident's page must get through, even if its episode is no graver or wider for it."""
        is_a_repeat = incident.severity == incident.known_severity  # it is much worse, or has a new crisis
        is_told_by_key = episode.width == 1 or self._keys <= FEW_KEYS
        if is_a_repeat and is_told_by_key:
            return True
        if incident.severity < CRITICAL:
            return False
        if is_told_by_key and incident.fall and now - episode.told.paged > LULL_SECONDS:
            return True
        if incident.began > episode.last + LULL_SECONDS:
            return True
        return self._is_in_hand(episode) and (is_a_repeat or not is_wide(episode.width, self._keys))

    def _of_a_dead_feed(self, episode: Episode) -> list[Incident]:
        """Return the silences that are to become critical, since a whole feed has died in its hours."""
        silent = [each for each in episode.open_members() if each.kind == "silent_feed" and not each.may_be_closed]
        is_whole = len(silent) >= max(min(self._keys / 2, _KEYS_OF_A_WHOLE_FEED), _FEWEST_IN_A_FEED)
        return [each for each in silent if each.severity < CRITICAL] if is_whole else []

    def _page_or_resolve(self, now: float, episode: Episode, changed: Collection[Incident]) -> None:
        heard = [each for each in episode.members if each.resolved is None or each in changed]
        paging = [each for each in heard if self._pages_someone(now, each)]
        has_paged = episode.told.page_if_news(now, heard, paging, self._keys)
        self.acknowledge(episode, episode.is_acknowledged and not has_paged)
        if not episode.open_members():
            episode.resolved = max(member.resolved or now for member in episode.members)
            self._open.remove(episode)
            for member in episode.members:
                del self._homes[member]


def _is_within(episode: Episode, incident: Incident, reach: float) -> bool:
    """Tell whether an incident's latest cause came within so many seconds of an episode's causes."""
    is_too_late = incident.began > episode.last + reach or incident.moment > episode.last + _LONGEST_REACH
    return not is_too_late and incident.moment >= episode.first - reach
