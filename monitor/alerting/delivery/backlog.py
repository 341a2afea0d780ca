"""What has piled up for a receiver is boiled down to how things stand now, before any of it is sent."""

from sqlite3 import Connection, Row

import msgspec

from monitor.alerting.delivery import outbox
from monitor.alerting.delivery.news import News, news_in
from monitor.alerting.delivery.receivers.receiver import Receiver
from monitor.alerting.store.silences import Silences
from monitor.settings.service import ServiceSettings

STALE_SECONDS = 300.0
_PENDING = "FROM notifications WHERE state = 'pending' AND receiver = ?"


def _news_in(row: Row) -> list[News]:
    return news_in(msgspec.json.decode(row["body"]))


def _is_silenced(news: News, silences: Silences) -> bool:
    return all(map(silences.until, news["incidents"]))


def _must_stay(head: Row, now: float) -> bool:
    """Tell whether a notification must go again as it is. It may have arrived, and only its id shows a repeat."""
    return bool(head["sending"]) and now - head["queued"] < STALE_SECONDS


def is_stale(sql: Connection, now: float, head: Row, settings: ServiceSettings) -> bool:
    """Tell whether a receiver's waiting notifications should be boiled down. `head` is the next to go.

    A few fresh ones just keep their order and their ids.
    """
    if _must_stay(head, now):
        return False
    name = head["receiver"]
    last = sql.execute(f"SELECT type, queued {_PENDING} ORDER BY number DESC LIMIT 1", (name,)).fetchone()
    is_long = sql.execute(f"SELECT 1 {_PENDING} LIMIT 1 OFFSET ?", (name, settings.digest_over)).fetchone()
    is_old = now - head["created"] > STALE_SECONDS
    is_backlog = is_long or is_old or "digest" in (head["type"], last["type"])
    has_failed = head["attempts"] > 0
    has_news = has_failed and sql.execute("SELECT 1 FROM news WHERE receiver = ?", (name,)).fetchone()
    has_grown = last["queued"] != head["queued"] or has_news
    if is_backlog and has_grown:
        return True
    return has_failed and _holds_silenced_news(sql, now, name)


def _holds_silenced_news(sql: Connection, now: float, receiver: str) -> bool:
    silences = Silences(sql, now)
    if not silences:
        return False
    waiting = (each for row in sql.execute(f"SELECT body {_PENDING}", (receiver,)) for each in _news_in(row))
    return any(each["event"] != "resolved" and _is_silenced(each, silences) for each in waiting)


def collapse(sql: Connection, now: float, receiver: Receiver, settings: ServiceSettings) -> None:
    """Replace all that waits for a receiver with the latest word on each episode."""
    rows = sql.execute(f"SELECT * {_PENDING} ORDER BY number", (receiver.name,)).fetchall()
    if not rows:
        return
    waiting = [each for row in rows for each in _news_in(row)]
    news = outbox.latest_of_each(waiting + outbox.take_news(sql, receiver.name))
    news = _still_worth_telling(sql, now, receiver, news)
    sql.execute(f"DELETE {_PENDING}", (receiver.name,))
    if news:
        outbox.add(sql, now, receiver, settings, news, as_digest=len(news) > 1, replaced=rows)


def _still_worth_telling(sql: Connection, now: float, receiver: Receiver, news: list[News]) -> list[News]:
    """Leave out news that has since been silenced or overtaken, and reminders that are no longer needed."""
    silences = Silences(sql, now)
    kept = []
    unheard = set()
    ended = {each["id"] for each in news if each["event"] == "resolved"}
    for each in news:
        if each["event"] == "resolved":
            kept.append(each)
        elif _is_silenced(each, silences):
            if not _take_back(sql, receiver.name, each["id"]):
                unheard.add(each["id"])
        elif each["id"] in ended and not receiver.tracks_incidents:
            continue  # its resolution tells the whole story
        elif each["event"] != "reminder" or _awaits_someone(sql, each["id"]):
            kept.append(each)
    return [each for each in kept if each["id"] not in unheard]


def _take_back(sql: Connection, receiver: str, episode: int) -> bool:
    """Forget that a receiver was to be told of an episode, so that it is news if it outlasts its silence.

    Return whether the receiver had heard of it before.
    """
    own = "incident = ? AND receiver = ?"
    place = (episode, receiver)
    sql.execute("UPDATE episodes SET routed = 0 WHERE id = ? AND resolved IS NULL", (episode,))
    sql.execute(f"DELETE FROM told WHERE {own} AND sent_pages IS NULL", place)
    as_last_sent = "severity = sent_severity, pages = sent_pages, width = 1, paged = 0"
    sql.execute(f"UPDATE told SET {as_last_sent} WHERE {own} AND pages > sent_pages", place)
    return sql.execute(f"SELECT 1 FROM told WHERE {own}", place).fetchone() is not None


def _awaits_someone(sql: Connection, episode: int) -> bool:
    query = "SELECT 1 FROM episodes WHERE id = ? AND resolved IS NULL AND acknowledged IS NULL"
    return sql.execute(query, (episode,)).fetchone() is not None
