"""Whether the database can still be trusted and written to, found out before a tick or a page needs it."""

import logging
import shutil
import sqlite3
import threading
import time as wall
from contextlib import suppress

from monitor.alerting.store.database import Database, first_damage

log = logging.getLogger("monitor.alerting")

_LEAST_FREE_BYTES, _PROBE_BYTES = 2**20, 8 * 2**20
_STEP_SECONDS = 2.0
_REST_AFTER_A_CHECK = 200  # times as long as it took


class DatabaseHealth:
    def __init__(self, database: Database) -> None:
        self._database, self._check_due, self._is_short_of_room = database, 0.0, False
        self._told: str | None = None

    def trouble(self) -> str | None:
        if self._database.damage:
            return f"the database is damaged ({self._database.damage}); stop the service, and restore a backup"
        if self._database.failure:
            return f"the database fails ({self._database.failure})"
        return "the database's disk is full" if self._is_short_of_room else None

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_STEP_SECONDS):
            self.step(wall.time())

    def step(self, now: float) -> None:
        with suppress(OSError):
            self._is_short_of_room = shutil.disk_usage(self._database.path.parent).free < _LEAST_FREE_BYTES
        with suppress(sqlite3.Error):  # the database takes note itself
            if self._database.failure:
                self._probe()
            if now >= self._check_due and not self._database.damage:
                began = wall.thread_time()
                with self._database.reading() as sql:
                    self._database.damage = first_damage(sql)
                self._check_due = now + _REST_AFTER_A_CHECK * (wall.thread_time() - began)
        trouble = self.trouble()
        if trouble != self._told:
            log.log(logging.ERROR if trouble else logging.INFO, trouble or "the database works again")
            self._told = trouble

    def _probe(self) -> None:
        """A write that changes nothing succeeds even on a full disk."""
        with self._database.writing() as sql:
            sql.execute("INSERT INTO probe VALUES (zeroblob(?))", (_PROBE_BYTES,))
        with self._database.writing() as sql:
            sql.execute("DELETE FROM probe")
        with self._database.reading() as sql:
            sql.execute("SELECT 1 FROM probe").fetchone()
        self._database.failure = None
