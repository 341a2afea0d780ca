"""Emptying one receiver's outbox: in order, at least once, with backoff."""

import logging
import random
import threading
import time as wall
from contextlib import suppress
from sqlite3 import Row

import msgspec

from monitor.alerting.database import Database
from monitor.alerting.delivery.receivers import Receiver, Undelivered
from monitor.alerting.incidents import Silences, incident_record
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds

log = logging.getLogger("monitor.alerting")

_IDLE_SECONDS, _LONGEST_BACKOFF = 0.2, 60.0


class Courier:
    def __init__(self, database: Database, settings: ServiceSettings, receiver: Receiver) -> None:
        self._database, self._settings, self._receiver = database, settings, receiver
        self._name, self._repeat_due = receiver.settings.name, 0.0

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                if not self.step(wall.time()):
                    stop.wait(_IDLE_SECONDS)
            except Exception:  # the notification is still in the outbox
                log.exception("cannot work on the outbox", extra={"receiver": self._name})
                stop.wait(5)

    def step(self, now: float) -> bool:
        """True if something was tried."""
        with self._database.reading() as sql:
            row = sql.execute(
                "SELECT * FROM notifications WHERE state = 'pending' AND receiver = ? ORDER BY number LIMIT 1",
                (self._name,),
            ).fetchone()
        if row is None:
            self._repeat(now)
        elif row["due"] <= now:
            self._attempt(row, now)
            return True
        return False

    def _attempt(self, row: Row, now: float) -> None:
        attempts, state, error, due = row["attempts"] + 1, "delivered", None, now
        began = wall.monotonic()
        try:
            self._receiver.send(row["body"])
        except Undelivered as failure:
            hopeless = failure.attempts is not None and attempts >= failure.attempts
            too_late = now - row["queued"] > seconds(self._settings.give_up_after)
            state, error = "failed" if hopeless or too_late else "pending", str(failure)
            backoff = min(2.0 ** min(attempts - 1, 20), _LONGEST_BACKOFF) * random.uniform(0.75, 1.25)
            due = now + wall.monotonic() - began + max(backoff, failure.wait)
            log.warning(
                "not delivered", extra={"receiver": self._name, "id": row["id"], "cause": error, "state": state}
            )
        with self._database.writing() as sql:
            sql.execute(
                "UPDATE notifications SET state = ?, attempts = ?, error = ?, due = ? WHERE number = ?",
                (state, attempts, error, due, row["number"]),
            )

    def _repeat(self, now: float) -> None:
        period = self._receiver.repeat_seconds
        if period is None or now < self._repeat_due:
            return
        self._repeat_due = now + period
        with self._database.reading() as sql:
            silences = Silences(sql, now)
            rows = sql.execute(
                "SELECT incidents.*, told.severity AS told FROM incidents JOIN told ON incident = id"
                " WHERE resolved IS NULL AND acknowledged IS NULL AND receiver = ?",
                (self._name,),
            ).fetchall()
        # One that is acknowledged or silenced is left to lapse, or the receiver would remind people of it.
        rows = [row for row in rows if silences.until(row["key"]) is None]
        incidents = [incident_record(row) | {"event": "repeated", "severity": SEVERITIES[row["told"]]} for row in rows]
        with suppress(Undelivered):  # the next round will do
            if incidents:
                self._receiver.send(msgspec.json.encode({"incidents": incidents, "link": self._settings.public_url}))
