"""A notification's body. docs/service.md describes it."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias
from urllib.parse import quote

import msgspec

from monitor.alerting.delivery import headlines
from monitor.alerting.store.incidents import clock_text

NOTIFICATION_VERSION = 1
# Standard Webhooks asks for bodies under 20 kB. The rest is for the title, the text and the link.
_MOST_BYTES_OF_RECORDS = 14_000

News: TypeAlias = dict[str, Any]  # an incident's record, with its `event`


def in_parts(records: Sequence[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """Split records into lists that are each small enough for one body."""
    part: list[dict[str, Any]] = []
    size = 0
    for record in records:
        own = len(msgspec.json.encode(record)) + 1
        if part and size + own > _MOST_BYTES_OF_RECORDS:
            yield part
            part = []
            size = 0
        part.append(record)
        size += own
    yield part


def _body(now: float, kind: str, words: tuple[str, str], link: str | None, news: list[News]) -> dict[str, Any]:
    title, text = words
    return {
        "version": NOTIFICATION_VERSION,
        "id": f"msg_{secrets.token_hex(16)}",
        "type": kind,
        "timestamp": clock_text(now),
        "title": title,
        "text": text,
        "link": link,
        "incidents": news,
    }


def link_to(incident: Mapping[str, Any], dashboard: str | None) -> str | None:
    """Return the link to an incident, or None with no `dashboard`, which may be a link to any of its pages."""
    if not dashboard:
        return None
    root = dashboard.partition("#")[0].rstrip("/")
    return f"{root}/#key={quote(incident['key'], safe='')}&incident={incident['id']}"


def single(now: float, news: News, link: str | None) -> dict[str, Any]:
    words = headlines.single(news["event"], news)
    return _body(now, f"incident.{news['event']}", words, link_to(news, link), [news])


def digest(now: float, news: list[News], link: str | None, may_split: bool) -> Iterator[dict[str, Any]]:
    """Yield the bodies of a digest of news, which comes gravest first.

    Every part has the title of the whole, and the first part has its text too.
    """
    parts = list(in_parts(news)) if may_split else [news]
    whole_title, whole_text = headlines.digest(news)
    for number, part in enumerate(parts, 1):
        title = f"{whole_title} (part {number} of {len(parts)})" if len(parts) > 1 else whole_title
        text = whole_text if number == 1 else headlines.digest(part)[1]
        yield _body(now, "digest", (title, text), link, part) | {"part": number, "parts": len(parts)}


def trial(now: float, link: str | None, event: str = "opened") -> dict[str, Any]:
    """Return the body that `tailmon notify` sends to try a receiver, or the one that ends the trial."""
    incident = {
        **dict.fromkeys(("resolved", "resolution", "acknowledged", "acknowledged_by", "resolved_by", "alert")),
        "id": 0,
        "event": event,
        "key": "tailmon test",
        "kind": "test",
        "severity": "info",
        "events": 0,
        "pages": 1,
        "opened": clock_text(now),
        "latest": clock_text(now),
        "summary": "This receiver works. Nothing is wrong.",
    }
    return single(now, incident, link) | {"type": "test", "link": link}
