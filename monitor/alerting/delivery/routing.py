"""Deciding who must hear what, and putting it in the outbox, singly or as a digest."""

import secrets
from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any
from urllib.parse import quote

import msgspec

from monitor.alerting import headlines as wording
from monitor.alerting.delivery.receivers import Receiver
from monitor.alerting.incidents import Silences, clock_text, incident_record
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds

NOTIFICATION_VERSION = 1
_MOST_IN_A_DIGEST = 10_000


def route(sql: Connection, now: float, receivers: Sequence[Receiver]) -> None:
    """Compare each changed incident with what every receiver has been told of it."""
    silences = Silences(sql, now)
    for row in sql.execute("SELECT * FROM incidents WHERE NOT routed ORDER BY id").fetchall():
        silenced, over = silences.until(row["key"]) is not None, row["resolved"] is not None
        if silenced and not over:
            continue  # if it outlasts the silence, it is news then
        told = dict(map(tuple, sql.execute("SELECT receiver, severity FROM told WHERE incident = ?", (row["id"],))))
        for receiver in receivers:
            name, events = receiver.settings.name, []
            is_news = row["severity"] > told.get(name, -1) and not silenced
            if is_news and receiver.settings.wants(row["key"], row["severity"]):
                events.append("escalated" if name in told else "opened")
                sql.execute("INSERT OR REPLACE INTO told VALUES (?, ?, ?)", (row["id"], name, row["severity"]))
            if over and (events or name in told) and receiver.hears_of_resolution:
                events.append("resolved")
            for event in events:
                record = msgspec.json.encode(incident_record(row))
                sql.execute("INSERT INTO news VALUES (NULL, ?, ?, ?, ?)", (name, event, record, now))
        sql.execute("UPDATE incidents SET routed = 1 WHERE id = ?", (row["id"],))


def compose(sql: Connection, now: float, settings: ServiceSettings) -> None:
    """News waits a moment for more. Past a few notifications in an interval, the rest go as one digest."""
    for receiver in settings.receivers:
        oldest = sql.execute("SELECT created FROM news WHERE receiver = ? ORDER BY id", (receiver.name,)).fetchone()
        if oldest is None or 0 <= now - oldest["created"] < seconds(settings.group_wait):
            continue
        recent = sql.execute(
            "SELECT type FROM notifications WHERE receiver = ? AND created BETWEEN ? AND ?",
            (receiver.name, now - seconds(settings.digest_interval), now),
        ).fetchall()
        if any(row["type"] == "digest" for row in recent):
            continue
        rows = sql.execute(
            "SELECT * FROM news WHERE receiver = ? ORDER BY id LIMIT ?", (receiver.name, _MOST_IN_A_DIGEST)
        ).fetchall()
        news = _latest_of_each([{"event": row["event"], **msgspec.json.decode(row["incident"])} for row in rows])
        for group in [news] if len(news) + len(recent) > settings.digest_over else [[each] for each in news]:
            body = notification(now, group, settings.public_url, len(news) + len(recent) > settings.digest_over)
            sql.execute(
                "INSERT INTO notifications VALUES (NULL, ?, ?, ?, ?, 'pending', 0, NULL, ?, ?, ?, ?)",
                (body["id"], receiver.name, body["type"], body["title"], now, now, now, msgspec.json.encode(body)),
            )
        sql.execute("DELETE FROM news WHERE receiver = ? AND id <= ?", (receiver.name, rows[-1]["id"]))


def _latest_of_each(news: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """An incident that escalates before anyone has heard of it simply opens at the higher severity."""
    merged: dict[tuple[int, bool], dict[str, Any]] = {}
    for each in news:
        place = each["id"], each["event"] == "resolved"
        merged[place] = each | {"event": merged.get(place, each)["event"]}
    return list(merged.values())


def notification(now: float, news: list[dict[str, Any]], link: str | None, as_digest: bool = False) -> dict[str, Any]:
    def gravity(each: dict[str, Any]) -> tuple[bool, int, float]:
        rarity = (each["alert"] or {}).get("return_period") or 0
        return each["event"] != "resolved", SEVERITIES.index(each["severity"]), rarity

    news = sorted(news, key=gravity, reverse=True)
    title, text = wording.digest(news) if as_digest else wording.single(news[0]["event"], news[0])
    return {
        "version": NOTIFICATION_VERSION,
        "id": f"msg_{secrets.token_hex(16)}",
        "type": "digest" if as_digest else f"incident.{news[0]['event']}",
        "timestamp": clock_text(now),
        "title": title,
        "text": text,
        "link": link and (link if as_digest else f"{link.rstrip('/')}/#key={quote(news[0]['key'], safe='')}"),
        "incidents": news,
    }


def trial_notification(now: float, link: str | None) -> dict[str, Any]:
    incident = {
        **dict.fromkeys(("resolved", "acknowledged", "acknowledged_by", "alert")),
        "id": 0,
        "event": "opened",
        "key": "tailmon test",
        "kind": "test",
        "severity": "info",
        "events": 0,
        "opened": clock_text(now),
        "latest": clock_text(now),
        "summary": "This receiver works. Nothing is wrong.",
    }
    return notification(now, [incident], link) | {"type": "test"}


def disown(sql: Connection, settings: ServiceSettings) -> None:
    """What waits for a receiver that is no longer configured shows as failed, and can be retried if it returns."""
    names = [receiver.name for receiver in settings.receivers]
    sql.execute(
        "UPDATE notifications SET state = 'failed', error = 'the receiver is no longer configured'"
        f" WHERE state = 'pending' AND receiver NOT IN ({', '.join('?' * len(names))})",
        names,
    )
