"""Who would have been paged in a replay, as sentences and a table."""

import heapq
from collections import Counter

from monitor.clock import SECOND, describe_time
from monitor.incidents.budget import describe_bar
from monitor.incidents.summaries import HEADLINES
from monitor.jobs.rehearsal import Paging, PastEpisode
from monitor.report.tables import Grid
from monitor.settings.monitor import SEVERITIES
from monitor.words.wording import count

_MOST_KEYS_NAMED = 3


def summary(paging: Paging) -> str:
    """Say in one sentence how often a service would have paged, and for what."""
    sentence = f"As a service, this would have paged {count(paging.pages, 'time')}"
    if not paging.pages:
        return f"{sentence}."
    kinds = Counter(episode.kind for episode in paging.episodes)
    causes = ", ".join(f"{number:,} {HEADLINES[kind]}" for kind, number in kinds.most_common())
    return f"{sentence}, for {count(kinds.total(), 'episode')} ({causes})."


def remarks(paging: Paging) -> list[str]:
    """Say what the budget did, and what else would change who is paged."""
    found = []
    if paging.bar:
        unpaged = sum(1 for incident in paging.incidents if incident.episode is None)
        found.append(
            f"For about {paging.pages_per_month:g} pages a month, the bar of rarity came to "
            f"{describe_bar(paging.bar)} for each key. {count(unpaged, 'incident')} stayed under it."
        )
    if any(episode.kind == "silent_feed" and "set a calendar" in episode.summary for episode in paging.episodes):
        found.append("If some silences are closures of a market, name its calendar, as in --calendar XNYS.")
    return found


def gravest_episodes(paging: Paging, most: int) -> Grid:
    """List the gravest episodes in the order of their times. Of two that are as grave, the later one is kept."""
    episodes = paging.episodes
    gravest = heapq.nlargest(most, episodes, key=lambda each: (SEVERITIES.index(each.severity), each.pages, each.id))
    resolutions = {each.episode: each.resolution for each in paging.incidents}
    rows = [_row(episode, resolutions[episode.id]) for episode in sorted(gravest, key=lambda each: each.id)]
    note = ""
    if len(episodes) > most:
        note = f"The gravest and latest {most} of {len(episodes):,}; episodes.jsonl has all."
    header = ["keys", "opened", "severity", "kind", "what people would be told"]
    return Grid("Episodes", header, rows, word_columns=(0, 1, 2, 3, 4), note=note)


def _row(episode: PastEpisode, resolution: str | None) -> list[str]:
    keys = ", ".join(episode.keys) if len(episode.keys) <= _MOST_KEYS_NAMED else count(len(episode.keys), "key")
    if episode.opened is None:
        opened = f"tick {episode.opened_tick:,}"
    else:
        opened = describe_time(episode.opened // SECOND * SECOND)
    told = " ".join(text for text in (episode.summary, resolution) if text)
    return [keys, opened, episode.severity, HEADLINES[episode.kind], told]
