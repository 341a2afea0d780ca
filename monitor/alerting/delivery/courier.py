"""Emptying one receiver's outbox: at least once, with backoff."""

import logging
import random
import sqlite3
import time as wall
from contextlib import suppress
from dataclasses import dataclass, field
from sqlite3 import Connection, Row

import msgspec

from monitor.alerting.delivery import backlog
from monitor.alerting.delivery.announcements import Announcements
from monitor.alerting.delivery.news import News, news_in
from monitor.alerting.delivery.receivers.receiver import Announced, Receiver, Undelivered
from monitor.alerting.store.database import Database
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
    announced: Announced = field(default_factory=dict)


class Courier:
    """Sends one receiver's notifications in their order, and records what came of each."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        self._name = name
        self._announcements = Announcements(database, name)
        # While the disk is full, this is all that keeps a notification from being sent again and again.
        self._unrecorded: dict[int, _Outcome] = {}

    def step(self, now: float, receiver: Receiver, settings: ServiceSettings) -> bool:
        """Try the next notification if it is due, and tell whether one was tried."""
        self._record()
        self._announcements.repeat(now, receiver)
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
        news = news_in(msgspec.json.decode(row["body"]))
        attempts = 1 + (unrecorded.attempts if unrecorded else row["attempts"])
        began = wall.monotonic()
        try:
            announced = self._announcements.send(receiver, row["body"], news)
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
        return _Outcome("delivered", attempts, now, news, announced=announced)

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
                (SEVERITIES.index(each["severity"]), each["pages"], each["id"], self._name)
                for each in outcome.news
                if each["event"] != "resolved"
            ],
        )
        self._announcements.store(sql, outcome.announced)
