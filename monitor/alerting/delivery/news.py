"""What a receiver is told of one episode: how it stands, and its gravest incidents."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from sqlite3 import Row
from typing import Any, TypeAlias, TypeVar

import msgspec

from monitor.alerting.store.incidents import clock_text, incident_record
from monitor.incidents.incident import Incident
from monitor.incidents.outline import Told, feeds_of, gravest_first, width_of, words_for
from monitor.incidents.summaries import HEADLINES, one_line
from monitor.settings.monitor import SEVERITIES

News: TypeAlias = dict[str, Any]  # docs/service.md lists the fields
Item = TypeVar("Item")

_MOST_BYTES_OF_INCIDENTS = 10_000
_MOST_BYTES_OF_KEYS = 3000


def _first_that_fit(items: Iterable[Item], most_bytes: int) -> list[Item]:
    """Return the first of the items, and as many more as fit into so many bytes of JSON."""
    kept: list[Item] = []
    size = 0
    for item in items:
        size += len(msgspec.json.encode(item)) + 1
        if kept and size > most_bytes:
            break
        kept.append(item)
    return kept


def news_of(event: str, episode: Row, heard: Mapping[Incident, Row], told: Told, keys: int, lists_all: bool) -> News:
    """Describe an episode to a receiver of so many `keys`, which is concerned with the incidents `heard`."""
    ranked = gravest_first(list(heard))
    records = (incident_record(heard[each]) for each in ranked)
    headline, summary = words_for(ranked, keys)
    return {
        "id": episode["id"],
        "event": event,
        "key": ranked[0].key,
        "kind": ranked[0].kind,
        "severity": SEVERITIES[told.severity],
        "headline": headline,
        "summary": summary,
        "pages": told.pages,
        "opened": clock_text(episode["opened"]),
        "key_count": width_of(ranked),
        "incident_count": len(ranked),
        "keys": _first_that_fit(feeds_of(ranked), _MOST_BYTES_OF_KEYS),
        "incidents": list(records) if lists_all else _first_that_fit(records, _MOST_BYTES_OF_INCIDENTS),
    }


def in_pieces(news: News) -> Iterator[News]:
    """Yield the news once for each part of its incidents that fits into a body."""
    incidents = news["incidents"]
    while incidents:
        piece = _first_that_fit(incidents, _MOST_BYTES_OF_INCIDENTS)
        yield news | {"incidents": piece}
        incidents = incidents[len(piece) :]


def as_news(record: dict[str, Any]) -> News:
    """Return news as it is. An incident's record, as release 0.2.0 left waiting, becomes an episode of its own."""
    if "incidents" in record:
        return record
    return {
        **{name: record[name] for name in ("id", "event", "key", "kind", "severity", "summary", "opened")},
        "headline": f"{one_line(record['key'])}: {HEADLINES[record['kind']]}",
        "pages": record.get("pages", 1),
        "key_count": 1,
        "incident_count": 1,
        "keys": [record["key"]],
        "incidents": [record | {"episode": record["id"]}],
    }


def in_a_body(news: Sequence[News]) -> dict[str, list[dict[str, Any]]]:
    """Return the fields of a body that hold this news. The incidents of all its episodes are in one list."""
    return {
        "incidents": [incident | {"event": each["event"]} for each in news for incident in each["incidents"]],
        "episodes": [{name: value for name, value in each.items() if name != "incidents"} for each in news],
    }


def news_in(body: Mapping[str, Any]) -> list[News]:
    """Return the news that a body holds."""
    if "episodes" not in body:
        return list(map(as_news, body["incidents"]))
    incidents: dict[tuple[int, str], list[dict[str, Any]]] = {}
    for incident in body["incidents"]:
        incidents.setdefault((incident["episode"], incident["event"]), []).append(incident)
    return [each | {"incidents": incidents[each["id"], each["event"]]} for each in body["episodes"]]
