"""A notification's body. docs/service.md describes it."""

import secrets
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

import msgspec

from monitor.alerting.delivery import headlines
from monitor.alerting.delivery.news import News, as_news, in_a_body, in_pieces
from monitor.alerting.store.incidents import clock_text

NOTIFICATION_VERSION = 1
# Standard Webhooks asks for bodies under 20 kB. The rest is for the title, the text and the link.
_MOST_BYTES_OF_RECORDS = 14_000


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


def _rejoined(pieces: list[News]) -> list[News]:
    """Join the pieces of one news that have come into one part, so that a body lists its episode once."""
    joined: dict[tuple[int, str], News] = {}
    for piece in pieces:
        whole = joined.setdefault((piece["id"], piece["event"]), piece | {"incidents": []})
        whole["incidents"].extend(piece["incidents"])
    return list(joined.values())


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
        **in_a_body(news),
    }


def link_to(news: News, dashboard: str | None) -> str | None:
    """Return the link to an episode, or None with no `dashboard`, which may be a link to any of its pages."""
    if not dashboard:
        return None
    root = dashboard.partition("#")[0].rstrip("/")
    if news["key_count"] > 1:
        return f"{root}/#episode={news['id']}"
    incident = news["incidents"][0]
    return f"{root}/#key={quote(incident['key'], safe='')}&incident={incident['id']}"


def fits_one_body(news: News) -> bool:
    return len(next(in_pieces(news))["incidents"]) == len(news["incidents"])


def single(now: float, news: News, link: str | None) -> dict[str, Any]:
    words = headlines.single(news)
    return _body(now, f"incident.{news['event']}", words, link_to(news, link), [news])


def digest(now: float, news: list[News], link: str | None, may_split: bool) -> Iterator[dict[str, Any]]:
    """Yield the bodies of a digest of news, which comes gravest first.

    Every part has the title of the whole, and the first part has its text too.
    """
    parts = [news]
    if may_split:
        pieces = [piece for each in news for piece in in_pieces(each)]
        parts = [_rejoined(part) for part in in_parts(pieces)]
    words_for = headlines.digest if len(news) > 1 else lambda part: headlines.single(part[0])
    whole_title, whole_text = words_for(news)
    for number, part in enumerate(parts, 1):
        title = f"{whole_title} (part {number} of {len(parts)})" if len(parts) > 1 else whole_title
        text = whole_text if number == 1 else words_for(part)[1]
        yield _body(now, "digest", (title, text), link, part) | {"part": number, "parts": len(parts)}


def trial(now: float, link: str | None, event: str = "opened") -> dict[str, Any]:
    """Return the body that `tailmon notify` sends to try a receiver, or the one that ends the trial."""
    incident = {
        **dict.fromkeys(("resolved", "resolution", "acknowledged", "acknowledged_by", "resolved_by", "alert", "fall")),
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
    return single(now, as_news(incident), link) | {"type": "test", "link": link}
