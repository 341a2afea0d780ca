"""Emptying one receiver's outbox: at least once, with backoff."""

import logging
import random
import sqlite3
import time as wall
from contextlib import suppress
from dataclasses import dataclass
from sqlite3 import Connection, Row

import msgspec

from monitor.alerting.delivery import backlog
from monitor.alerting.delivery.notification import News
from monitor.alerting.delivery.receivers.receiver import Receiver, Sent, Undelivered
from monitor.alerting.store.database import Database
from monitor.alerting.store.incidents import Silences, incident_record
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds

log = logging.getLogger("monitor.alerting")

_LONGEST_BACKOFF = 60.0


@dataclass
class _Outcome:
    """What came of one attempt to send a notification."""

    state: str
    attempts: int
    due: float
    news: list[News]
    error: str | None = None
    may_have_arrived: bool = False


class Courier:
    """Sends one receiver's notifications in their order, and records what came of each."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        self._name = name
        self._repeat_due = 0.0
        # While the disk is full, this is all that keeps a notification from being sent again and again.
        self._unrecorded: dict[int, _Outcome] = {}

    def step(self, now: float, receiver: Receiver, settings: ServiceSettings) -> bool:
        """Try the next notification if it is due, and tell whether one was tried."""
        self._record()
        self._repeat(now, receiver, settings)
        head = self._next_due(now)
        interrupted_id = None  # of one whose earlier attempt may have arrived
        if head is not None and not self._unrecorded:
            if head["sending"]:
                interrupted_id = head["id"]
            self._prepare_to_send(now, head, receiver, settings)
            head = self._next_due(now)
        if head is None:
            return False

        outcome = self._attempt(head, now, receiver, settings)
        if head["id"] == interrupted_id:
            outcome.may_have_arrived = True
        self._unrecorded[head["number"]] = outcome
        self._record()
        return True

    def _prepare_to_send(self, now: float, head: Row, receiver: Receiver, settings: ServiceSettings) -> None:
        """Boil down a stale backlog, and mark what is then first as being sent. A failing database stops no page."""
        with suppress(sqlite3.Error), self._database.writing() as sql:
            if backlog.is_stale(sql, now, head, settings):
                backlog.collapse(sql, now, receiver, settings)
            sql.execute(
                "UPDATE notifications SET sending = 1 WHERE number ="
                " (SELECT min(number) FROM notifications WHERE state = 'pending' AND receiver = ?)",
                (self._name,),
            )

    def _next_due(self, now: float) -> Row | None:
        """Return the first pending notification, if it is due. Later ones never overtake it."""
        with self._database.reading() as sql:
            pending = "SELECT * FROM notifications WHERE state = 'pending' AND receiver = ? ORDER BY number"
            for row in sql.execute(pending, (self._name,)):
                unrecorded = self._unrecorded.get(row["number"])
                if unrecorded is None or unrecorded.state == "pending":
                    due = unrecorded.due if unrecorded else row["due"]
                    return row if due <= now else None
        return None

    def _attempt(self, row: Row, now: float, receiver: Receiver, settings: ServiceSettings) -> _Outcome:
        unrecorded = self._unrecorded.get(row["number"])
        news = msgspec.json.decode(row["body"])["incidents"]
        attempts = 1 + (unrecorded.attempts if unrecorded else row["attempts"])
        began = wall.monotonic()
        try:
            receiver.send(row["body"], self._sent(news) if receiver.tracks_incidents else {})
        except Undelivered as failure:
            hopeless = failure.attempts is not None and attempts >= failure.attempts
            too_late = now - row["queued"] > seconds(settings.give_up_after)
            state = "failed" if hopeless or too_late else "pending"
            backoff = min(2.0 ** min(attempts - 1, 20), _LONGEST_BACKOFF) * random.uniform(0.75, 1.25)
            due = now + wall.monotonic() - began + max(backoff, failure.wait)
            if state == "failed":
                due = now
            log.warning(
                "not delivered", extra={"receiver": self._name, "id": row["id"], "cause": str(failure), "state": state}
            )
            return _Outcome(state, attempts, due, [], str(failure), failure.may_have_arrived)
        return _Outcome("delivered", attempts, now, news)

    def _sent(self, news: list[News]) -> dict[int, Sent]:
        """Return what the receiver last heard of each of these incidents, by id."""
        query = "SELECT * FROM told WHERE incident = ? AND receiver = ? AND sent_pages IS NOT NULL"
        with self._database.reading() as sql:
            rows = [row for each in news for row in sql.execute(query, (each["id"], self._name))]
        return {row["incident"]: Sent(SEVERITIES[row["sent_severity"]], row["sent_pages"]) for row in rows}

    def _record(self) -> None:
        """Store the outcomes that are not on disk yet. If that fails, they are kept for the next try."""
        if self._unrecorded:
            with suppress(sqlite3.Error):  # the database takes note itself
                with self._database.writing() as sql:
                    for number, outcome in self._unrecorded.items():
                        self._store(sql, number, outcome)
                self._unrecorded.clear()

    def _store(self, sql: Connection, number: int, outcome: _Outcome) -> None:
        sql.execute(
            "UPDATE notifications SET state = ?, attempts = ?, error = ?, due = ?, sending = ? WHERE number = ?",
            (outcome.state, outcome.attempts, outcome.error, outcome.due, outcome.may_have_arrived, number),
        )
        sql.executemany(
            "UPDATE told SET sent_severity = ?, sent_pages = ? WHERE incident = ? AND receiver = ?",
            [
                (SEVERITIES.index(each["severity"]), each.get("pages", 1), each["id"], self._name)
                for each in outcome.news
                if each["event"] != "resolved"
            ],
        )

    def _repeat(self, now: float, receiver: Receiver, settings: ServiceSettings) -> None:
        """Send the open incidents again, to a receiver where they would otherwise lapse and seem resolved.

        This does not wait for the outbox.
        """
        if receiver.repeat_seconds is None or now < self._repeat_due:
            return
        self._repeat_due = now + receiver.repeat_seconds
        with self._database.reading() as sql:
            silences = Silences(sql, now)
            rows = sql.execute(
                "SELECT incidents.*, sent_severity, sent_pages FROM incidents JOIN told ON incident = id"
                " WHERE resolved IS NULL AND acknowledged IS NULL AND receiver = ? AND sent_pages IS NOT NULL",
                (self._name,),
            ).fetchall()
        incidents = [
            incident_record(row)
            | {"event": "repeated", "severity": SEVERITIES[row["sent_severity"]], "pages": row["sent_pages"]}
            for row in rows
            # One that is acknowledged or silenced is left to lapse, or the receiver would remind people of it.
            if silences.until(row["key"]) is None
        ]
        with suppress(Undelivered):  # the next round will do
            if incidents:
                receiver.send(msgspec.json.encode({"incidents": incidents, "link": settings.public_url}), {})
