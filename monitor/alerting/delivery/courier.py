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
    state: str
    attempts: int
    due: float
    news: list[News]
    error: str | None = None
    may_have_arrived: bool = False


class Courier:
    def __init__(self, database: Database, name: str) -> None:
        self._database, self._name, self._repeat_due = database, name, 0.0
        # While the disk is full, this is all that keeps a notification from being sent again and again.
        self._unrecorded: dict[int, _Outcome] = {}

    def step(self, now: float, receiver: Receiver, settings: ServiceSettings) -> bool:
        """True if something was tried."""
        self._record()
        self._repeat(now, receiver, settings)
        head = self._next_due(now)
        if head is not None and not self._unrecorded:
            with suppress(sqlite3.Error), self._database.writing() as sql:
                if backlog.is_stale(sql, now, head, settings):
                    backlog.collapse(sql, now, receiver, settings)
                sql.execute(
                    "UPDATE notifications SET sending = 1 WHERE number ="
                    " (SELECT min(number) FROM notifications WHERE state = 'pending' AND receiver = ?)",
                    (self._name,),
                )
            was_sending, head = head["sending"] and head["id"], self._next_due(now)
        else:
            was_sending = None
        if head is None:
            return False
        outcome = self._unrecorded[head["number"]] = self._attempt(head, now, receiver, settings)
        outcome.may_have_arrived |= was_sending == head["id"]
        self._record()
        return True

    def _next_due(self, now: float) -> Row | None:
        with self._database.reading() as sql:
            pending = "SELECT * FROM notifications WHERE state = 'pending' AND receiver = ? ORDER BY number"
            for row in sql.execute(pending, (self._name,)):
                known = self._unrecorded.get(row["number"])
                if known is None or known.state == "pending":
                    return row if (known.due if known else row["due"]) <= now else None
        return None

    def _attempt(self, row: Row, now: float, receiver: Receiver, settings: ServiceSettings) -> _Outcome:
        known, news = self._unrecorded.get(row["number"]), msgspec.json.decode(row["body"])["incidents"]
        attempts, began = 1 + (known.attempts if known else row["attempts"]), wall.monotonic()
        try:
            receiver.send(row["body"], self._sent(news) if receiver.tracks_incidents else {})
        except Undelivered as failure:
            hopeless = failure.attempts is not None and attempts >= failure.attempts
            too_late = now - row["queued"] > seconds(settings.give_up_after)
            state = "failed" if hopeless or too_late else "pending"
            backoff = min(2.0 ** min(attempts - 1, 20), _LONGEST_BACKOFF) * random.uniform(0.75, 1.25)
            due = now + wall.monotonic() - began + max(backoff, failure.wait)
            log.warning(
                "not delivered", extra={"receiver": self._name, "id": row["id"], "cause": str(failure), "state": state}
            )
            return _Outcome(state, attempts, due, [], str(failure), failure.may_have_arrived)
        return _Outcome("delivered", attempts, now, news)

    def _sent(self, news: list[News]) -> dict[int, Sent]:
        query = "SELECT * FROM told WHERE incident = ? AND receiver = ? AND sent_pages IS NOT NULL"
        with self._database.reading() as sql:
            rows = [row for each in news for row in sql.execute(query, (each["id"], self._name))]
        return {row["incident"]: Sent(SEVERITIES[row["sent_severity"]], row["sent_pages"]) for row in rows}

    def _record(self) -> None:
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
        """Whatever the outbox is waiting for, or what is open would lapse and be announced as resolved."""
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
