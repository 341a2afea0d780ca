"""How some incidents of one episode stand together, and whether that is news to those who were last told of them."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.incidents.incident import BAD_PRINT, MARKET, Fall, Incident, IncidentKind
from monitor.incidents.summaries import HEADLINES, one_line, size_of, span
from monitor.settings.values import without_horizon
from monitor.words.wording import is_relative

FEW_KEYS = 5  # those who watch no more than this hear of each one
# An episode is wide from a quarter of the keys, or from this many.
_MANY_KEYS = 50
_SHARE_OF_KEYS = 0.25
# How many times wider it must be to page again. A crash of up to 250 keys so pages only once for its width.
_WIDER = 2
_WIDER_AGAIN = 5

_OF_MANY: dict[IncidentKind, str] = {
    "breach": "have broken their limits",
    "risk_surge": "have had a surge of risk",
    "silent_feed": "are silent",
    "frozen_price": "have frozen prices",
    "no_limit": "have no limit",
    "rejected_ticks": "have many rejected ticks",
    "tail_jump": "have had a jump of the tail index",
    "frequent_breaches": "have too many breaches",
    "split_key": "are on several partitions",
}


def is_wide(width: int, keys: int) -> bool:
    """Tell whether an episode of `width` keys is one of the market, for those who watch so many `keys`."""
    return width >= max(min(_SHARE_OF_KEYS * keys, _MANY_KEYS), 2)


def feeds_of(incidents: Sequence[Incident]) -> list[str]:
    """Return the keys of these incidents, each once, without horizons."""
    return list(dict.fromkeys(without_horizon(each.key) for each in incidents if each.key != MARKET))


def width_of(incidents: Sequence[Incident]) -> int:
    """Count the keys that these incidents are about. A broad fall stands for all that fall with it."""
    return max(len(feeds_of(incidents)), *(each.width for each in incidents))


def gravest_first(incidents: Sequence[Incident]) -> list[Incident]:
    def gravity(incident: Incident) -> tuple[bool, int, bool, float, float]:
        fall = incident.fall
        share = fall.loss if fall and is_relative(fall.kind) else 0.0
        still_matters = incident.resolved is None or (fall is not None and incident.resolution != BAD_PRINT)
        return still_matters, incident.severity, fall is not None, share, incident.weight

    return sorted(incidents, key=gravity, reverse=True)


@dataclass
class Told:
    """How an episode stood when someone was last paged for it."""

    pages: int = 0
    severity: int = -1
    width: int = 0
    paged: float = 0.0  # when

    def page_if_news(self, now: float, heard: Sequence[Incident], paging: Sequence[Incident], keys: int) -> bool:
        """Count a page if the episode is new, graver, much wider, or has a new cause. Tell whether it did.

        Someone who watches so many `keys` is concerned with the incidents `heard`. Of those, `paging` pass their bar.
        """
        if not paging:
            return False
        severity = max(each.severity for each in paging)
        width = width_of(heard)
        has_a_new_cause = any(each.renewed > self.paged for each in paging)
        if not (severity > self.severity or has_a_new_cause or self._is_much_wider(width, keys)):
            return False
        self.pages += 1
        self.severity = max(self.severity, severity)
        self.width = max(self.width, width)
        self.paged = now
        return True

    def _is_much_wider(self, width: int, keys: int) -> bool:
        if keys <= FEW_KEYS:
            return width > self.width
        times = _WIDER_AGAIN if self.pages > 1 and is_wide(self.width, keys) else _WIDER
        return is_wide(width, keys) and width >= times * self.width


def words_for(ranked: Sequence[Incident], keys: int) -> tuple[str, str]:
    """Return a headline and a summary for incidents that come gravest first, among so many watched `keys`."""
    lead = ranked[0]
    own = [each for each in ranked if each.key != MARKET]
    width = width_of(ranked)
    if width == 1 or not own:
        return f"{one_line(lead.key)}: {HEADLINES[lead.kind]}", lead.summary

    worst = own[0]
    if worst.fall and (worst.fall.seconds is not None or is_relative(worst.fall.kind)):
        return _words_for_falls(ranked, worst.key, worst.fall, keys)
    alike = feeds_of([each for each in own if each.kind == worst.kind and (worst.resolved or not each.resolved)])
    headline = f"{_some_of(len(alike), keys)} {_OF_MANY[worst.kind]}"
    if len(alike) == 1:
        headline = f"{one_line(worst.key)}: {HEADLINES[worst.kind]}, among {width:,} keys"
    return headline, f"{headline}{_named(alike)}. {one_line(worst.key)}: {worst.summary}"


def _words_for_falls(ranked: Sequence[Incident], worst_key: str, worst: Fall, keys: int) -> tuple[str, str]:
    """Sum up falls, as in `143 of 200 keys are falling; median 5.7% in 4 minutes; worst ...`."""
    deepest: dict[str, Fall] = {}
    for incident in ranked:
        fall = incident.fall
        if fall and fall.tail == worst.tail and is_relative(fall.kind) == is_relative(worst.kind):
            feed = without_horizon(incident.key)
            if feed not in deepest or fall.loss > deepest[feed].loss:
                deepest[feed] = fall
    market = deepest.pop(MARKET, None)
    worst_key = max(deepest, key=lambda feed: deepest[feed].loss) if is_relative(worst.kind) else worst_key
    worst = deepest[without_horizon(worst_key)]

    width = width_of(ranked)
    headline = f"{_some_of(width, keys)} are {'falling' if worst.tail == 'lower' else 'rising'}"
    parts = [headline + _named(feeds_of(ranked) if market is None else [])]
    if market and 2 * len(deepest) < width:
        parts.append(f"on average {_told(market)}")
    elif len(deepest) > 2 and is_relative(worst.kind):
        spans = [each.seconds for each in deepest.values() if each.seconds is not None]
        loss = statistics.median(each.loss for each in deepest.values())
        parts.append(f"median {_told(worst._replace(loss=loss, seconds=statistics.median(spans) if spans else None))}")
    parts.append(f"worst {one_line(worst_key)}, {'down' if worst.tail == 'lower' else 'up'} {_told(worst)}")
    return headline, "; ".join(parts) + "."


def _told(fall: Fall) -> str:
    return size_of(fall) if fall.seconds is None else f"{size_of(fall)} in {span(fall.seconds)}"


def _some_of(some: int, keys: int) -> str:
    return f"{some:,} of {max(keys, some):,} keys"


def _named(feeds: Sequence[str]) -> str:
    return f" ({', '.join(map(one_line, feeds))})" if 1 < len(feeds) <= FEW_KEYS else ""
