"""Episodes as they are stored and shown. An episode's id is that of its first incident."""

from collections.abc import Collection, Iterable, Mapping
from sqlite3 import Connection, Row
from typing import Any

from monitor.alerting.store.incidents import clock_text
from monitor.incidents.episodes import Episode
from monitor.incidents.incident import Incident
from monitor.incidents.outline import Told, gravest_first, width_of, words_for
from monitor.settings.monitor import SEVERITIES

_CHANGING = (
    *("key", "kind", "headline", "summary", "key_count", "severity", "pages", "width", "paged"),
    *("gravest_incident", "last", "joined", "resolved"),
)
_STORE = (
    f"INSERT INTO episodes (id, opened, first, routed, {', '.join(_CHANGING)})"
    f" VALUES (:id, :opened, :first, 0, {', '.join(f':{name}' for name in _CHANGING)})"
    f" ON CONFLICT (id) DO UPDATE SET routed = 0, {', '.join(f'{name} = :{name}' for name in _CHANGING)},"
    " acknowledged = iif(:is_acknowledged, acknowledged, NULL),"
    " acknowledged_by = iif(:is_acknowledged, acknowledged_by, NULL)"
)
_SHARE_ACKNOWLEDGEMENT = (
    "UPDATE incidents SET (acknowledged, acknowledged_by) ="
    " (SELECT acknowledged, acknowledged_by FROM episodes WHERE id = :id)"
    " WHERE episode = :id AND resolved IS NULL AND (acknowledged IS NOT NULL) != :is_acknowledged"
)


def open_episodes(sql: Connection, incidents: Mapping[int, Incident]) -> list[Episode]:
    """Return the open episodes. `incidents` must hold all of their members, by id."""
    found = []
    for row in sql.execute("SELECT * FROM episodes WHERE resolved IS NULL ORDER BY opened"):
        members = sql.execute("SELECT id FROM incidents WHERE episode = ? ORDER BY id != episode, id", (row["id"],))
        episode = Episode(
            members=[incidents[number] for (number,) in members],
            told=Told(row["pages"], row["severity"], row["width"], row["paged"]),
            is_acknowledged=row["acknowledged"] is not None,
            **{name: row[name] for name in ("id", "opened", "first", "last", "joined")},
        )
        found.append(episode)
    return found


def store_episodes(sql: Connection, changed: Iterable[Episode], incidents: Collection[Incident], keys: int) -> None:
    """Write these episodes of a market of so many `keys`, and tie those of `incidents` that are theirs to them."""
    for episode in changed:
        episode.id = episode.members[0].id
        ranked = gravest_first(episode.members)
        headline, summary = words_for(ranked, keys)
        words = {"key": ranked[0].key, "kind": ranked[0].kind, "headline": headline, "summary": summary}
        fields = vars(episode) | vars(episode.told) | words | {"key_count": width_of(ranked)}
        fields["gravest_incident"] = ranked[0].id
        sql.execute(_STORE, fields)
        ties = [(episode.id, member.id) for member in episode.members if member in incidents]
        sql.executemany("UPDATE incidents SET episode = ? WHERE id = ?", ties)
        sql.execute(_SHARE_ACKNOWLEDGEMENT, fields)


def episode_record(row: Row) -> dict[str, Any]:
    """Return a stored episode as the API shows it."""
    plain = ("id", "gravest_incident", "key", "kind", "headline", "summary", "key_count", "pages", "acknowledged_by")
    return {
        **{name: row[name] for name in plain},
        **{name: clock_text(row[name]) for name in ("opened", "resolved", "acknowledged")},
        "severity": SEVERITIES[row["severity"]],
    }
