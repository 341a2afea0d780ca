"""From news to notifications: singly or as a digest, gravest first."""

from collections.abc import Iterable
from sqlite3 import Connection, Row

import msgspec

from monitor.alerting.delivery import notification
from monitor.alerting.delivery.news import News, as_news
from monitor.alerting.delivery.receivers.receiver import Receiver
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds

_MOST_AT_ONCE = 10_000


def compose(sql: Connection, now: float, receiver: Receiver, settings: ServiceSettings) -> None:
    """Turn a receiver's news into notifications, once it has waited a moment for more.

    After a few notifications in one interval, the rest go as one digest. After a digest, news waits for the next
    interval, unless it is critical and the digest was not.
    """
    oldest = sql.execute("SELECT created FROM news WHERE receiver = ? ORDER BY id", (receiver.name,)).fetchone()
    if oldest is None or 0 <= now - oldest["created"] < seconds(settings.group_wait):
        return
    recent = sql.execute(
        "SELECT type, title FROM notifications WHERE receiver = ? AND created BETWEEN ? AND ?",
        (receiver.name, now - seconds(settings.digest_interval), now),
    ).fetchall()
    digests = [row["title"] for row in recent if row["type"] == "digest"]
    if digests:
        told_of_critical = any(title.startswith("[critical]") for title in digests)
        if told_of_critical or not _has_critical_news(sql, receiver.name):
            return
    news = latest_of_each(take_news(sql, receiver.name))
    add(sql, now, receiver, settings, news, as_digest=len(news) + len(recent) > settings.digest_over)


def _has_critical_news(sql: Connection, receiver: str) -> bool:
    is_critical = "event != 'resolved' AND json_extract(CAST(incident AS TEXT), '$.severity') = 'critical'"
    return sql.execute(f"SELECT 1 FROM news WHERE receiver = ? AND {is_critical}", (receiver,)).fetchone() is not None


def take_news(sql: Connection, receiver: str) -> list[News]:
    """Return a receiver's waiting news, oldest first, and delete it from the table."""
    rows = sql.execute(
        "SELECT * FROM news WHERE receiver = ? ORDER BY id LIMIT ?", (receiver, _MOST_AT_ONCE)
    ).fetchall()
    sql.execute("DELETE FROM news WHERE receiver = ? AND id <= ?", (receiver, rows[-1]["id"] if rows else 0))
    return [as_news({"event": row["event"], **msgspec.json.decode(row["incident"])}) for row in rows]


def latest_of_each(news: Iterable[News]) -> list[News]:
    """Keep one piece of news for each episode's life, and one for its end.

    So an episode that escalates before anyone has heard of it simply opens at the higher severity.
    """
    merged: dict[tuple[int, bool], News] = {}
    for each in news:
        place = each["id"], each["event"] == "resolved"
        earlier = merged.get(place, each)
        merged[place] = each | {"event": each["event"] if earlier["event"] == "reminder" else earlier["event"]}
        if each["event"] == "resolved":  # it may have been cut into parts
            by_id = {incident["id"]: incident for incident in earlier["incidents"] + each["incidents"]}
            merged[place]["incidents"] = list(by_id.values())
    return list(merged.values())


def add(
    sql: Connection,
    now: float,
    receiver: Receiver,
    settings: ServiceSettings,
    news: list[News],
    as_digest: bool,
    replaced: list[Row] | None = None,
) -> None:
    """Queue notifications for this news, singly or as a digest.

    If they take the place of others, they have waited as long as the oldest, and are tried as long as the newest.
    """
    as_digest = as_digest and receiver.takes_digests
    news = _gravest_first(news, is_a_conversation=not (as_digest or receiver.tracks_incidents))
    if as_digest:
        bodies = list(notification.digest(now, news, settings.public_url, receiver.sends_records))
    else:
        bodies = []
        for each in news:
            if notification.fits_one_body(each):
                bodies.append(notification.single(now, each, settings.public_url))
            else:
                bodies += notification.digest(now, [each], settings.public_url, may_split=True)
    created = min(row["created"] for row in replaced) if replaced else now
    queued = max(row["queued"] for row in replaced) if replaced else now
    sql.executemany(
        "INSERT INTO notifications (id, receiver, type, title, state, attempts, created, queued, due, body)"
        " VALUES (?, ?, ?, ?, 'pending', 0, ?, ?, ?, ?)",
        [
            (each["id"], receiver.name, each["type"], each["title"], created, queued, now, msgspec.json.encode(each))
            for each in bodies
        ],
    )
    sql.executemany(
        "INSERT OR IGNORE INTO mentions SELECT incidents.id, number FROM incidents, notifications"
        " WHERE incidents.id = ? AND notifications.id = ?",
        [(episode["id"], each["id"]) for each in bodies for episode in each["episodes"]],
    )


def _has_ended(news: News) -> bool:
    return all(incident["resolved"] for incident in news["incidents"])


def _gravest_first(news: list[News], is_a_conversation: bool) -> list[News]:
    """Sort news for sending, with what is live and grave first.

    In a conversation, the end of an episode goes before all else if its key has opened another. Otherwise the last
    word on that key would be that it is over.
    """
    over = {each["id"] for each in news if each["event"] == "resolved" or _has_ended(each)}
    reopened = {(each["key"], each["kind"]) for each in news if is_a_conversation and each["id"] not in over}

    def gravity(each: News) -> tuple[bool, bool, bool, int, float]:
        is_live = each["id"] not in over
        rarity = (each["incidents"][0]["alert"] or {}).get("return_period") or 0
        is_outdone = not is_live and (each["key"], each["kind"]) in reopened
        return is_outdone, is_live, each["event"] != "resolved", SEVERITIES.index(each["severity"]), rarity

    return sorted(news, key=gravity, reverse=True)


def disown(sql: Connection, settings: ServiceSettings) -> None:
    """Mark as failed what waits for a receiver that is no longer configured. It can be retried if that returns."""
    names = [receiver.name for receiver in settings.receivers]
    sql.execute(
        "UPDATE notifications SET state = 'failed', error = 'the receiver is no longer configured'"
        f" WHERE state = 'pending' AND receiver NOT IN ({', '.join('?' * len(names))})",
        names,
    )
