"""Keeping a receiver that forgets, as Alertmanager does, in step with the episodes that it has been paged for."""

import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from sqlite3 import Connection

import msgspec

from monitor.alerting.delivery.news import News
from monitor.alerting.delivery.receivers.receiver import Announced, Receiver, Repeater, Undelivered
from monitor.alerting.store.database import Database


class Announcements:
    """What one receiver holds as firing. It is stored in `told.announced`."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        self._name = name
        self._repeat_due = 0.0

    def send(self, receiver: Receiver, body: bytes, news: Sequence[News]) -> Announced:
        """Deliver a body that holds this news, and return what must then be stored."""
        if not isinstance(receiver, Repeater):
            receiver.send(body)
            return {}
        query = "SELECT incident, announced FROM told WHERE incident = ? AND receiver = ? AND sent_pages IS NOT NULL"
        with self._database.reading() as sql:
            rows = [row for each in news for row in sql.execute(query, (each["id"], self._name))]
        return receiver.announce(body, {number: msgspec.json.decode(pages or b"[]") for number, pages in rows})

    def repeat(self, now: float, receiver: Receiver) -> None:
        """Send what is firing again, if that is due. This goes on while an episode is acknowledged or silenced."""
        if not isinstance(receiver, Repeater) or 0 < self._repeat_due - now <= receiver.repeat_seconds:
            return
        self._repeat_due = now + receiver.repeat_seconds
        with suppress(Undelivered, sqlite3.Error):  # the next round will do
            ended = receiver.repeat(*self._stored())
            if ended:
                with self._database.writing() as sql:
                    self.store(sql, ended)

    def store(self, sql: Connection, announced: Announced) -> None:
        rows = [
            (msgspec.json.encode(pages) if pages else None, number, self._name) for number, pages in announced.items()
        ]
        sql.executemany("UPDATE told SET announced = ? WHERE incident = ? AND receiver = ?", rows)

    def _stored(self) -> tuple[Announced, set[int]]:
        """Return all that is firing, and which of those episodes are over."""
        with self._database.reading() as sql:
            query = "SELECT incident, announced, is_over FROM told WHERE receiver = ? AND announced IS NOT NULL"
            rows = sql.execute(query, (self._name,)).fetchall()
        firing = {number: msgspec.json.decode(pages) for number, pages, _ in rows}
        return firing, {number for number, _, is_over in rows if is_over}
