"""Whether the database can still be trusted and written to, found out before a tick or a page needs it."""

import logging
import shutil
import sqlite3
import threading
import time as wall
from contextlib import suppress

from monitor.alerting.store.database import Database, first_damage

log = logging.getLogger("monitor.alerting")

_LEAST_FREE_BYTES = 2**20
_PROBE_BYTES = 8 * 2**20
_STEP_SECONDS = 2.0
_REST_AFTER_A_CHECK = 200  # times as long as it took


class DatabaseHealth:
    """The regular checks of the disk's free room, of the file's soundness, and of whether a failure has passed."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._check_due = 0.0
        self._is_short_of_room = False
        self._logged_trouble: str | None = None

    def trouble(self) -> str | None:
        """Describe the gravest thing that is known to be wrong with the database, if there is any."""
        if self._database.damage:
            return f"the database is damaged ({self._database.damage}); stop the service, and restore a backup"
        if self._database.failure:
            return f"the database fails ({self._database.failure})"
        if self._is_short_of_room:
            return "the database's disk is full"
        return None

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_STEP_SECONDS):
            self.step(wall.time())

    def step(self, now: float) -> None:
        """Run the checks that are due, and log any change in what they find."""
        with suppress(OSError):
            self._is_short_of_room = shutil.disk_usage(self._database.path.parent).free < _LEAST_FREE_BYTES
        with suppress(sqlite3.Error):  # the database takes note itself
            if self._database.failure:
                self._probe()
            if now >= self._check_due and not self._database.damage:
                self._look_for_damage(now)
        self._log_any_change()

    def _look_for_damage(self, now: float) -> None:
        began = wall.thread_time()
        with self._database.reading() as sql:
            self._database.damage = first_damage(sql)
        took = wall.thread_time() - began
        self._check_due = now + _REST_AFTER_A_CHECK * took

    def _log_any_change(self) -> None:
        trouble = self.trouble()
        if trouble == self._logged_trouble:
            return
        if trouble:
            log.error(trouble)
        else:
            log.info("the database works again")
        self._logged_trouble = trouble

    def _probe(self) -> None:
        """Clear the database's failure if a large write works. One that changes nothing works even on a full disk."""
        with self._database.writing() as sql:
            sql.execute("INSERT INTO probe VALUES (zeroblob(?))", (_PROBE_BYTES,))
        with self._database.writing() as sql:
            sql.execute("DELETE FROM probe")
        with self._database.reading() as sql:
            sql.execute("SELECT 1 FROM probe").fetchone()
        self._database.failure = None
