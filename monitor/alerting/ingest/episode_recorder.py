"""Gathering the stored incidents into episodes, which are stored too."""

import time as wall
from collections.abc import Collection, Iterable, Sequence
from sqlite3 import Connection
from typing import Any

from monitor.alerting.store.episodes import open_episodes, store_episodes
from monitor.alerting.store.incidents import store_incidents, stored_incident
from monitor.alerting.store.silences import Silences
from monitor.incidents.budget import REMEMBERED_SECONDS, Audience, describe_bar
from monitor.incidents.episodes import Episodes
from monitor.incidents.incident import Incident
from monitor.settings.service import OFF, ReceiverSettings, ServiceSettings

# The open incidents, the members of open episodes, and those that ended before they could be gathered.
_STILL_NEEDED = (
    "SELECT * FROM incidents WHERE resolved IS NULL"
    " UNION SELECT * FROM incidents WHERE episode IN (SELECT id FROM episodes WHERE resolved IS NULL)"
    " UNION SELECT * FROM incidents WHERE NOT routed AND episode IS NULL ORDER BY id"
)


class EpisodeRecorder:
    """Keeps the episodes and the budgets. Incidents wait here for the clock's next beat, which takes them together."""

    def __init__(self, sql: Connection, settings: ServiceSettings, receivers: Sequence[ReceiverSettings]) -> None:
        self.whole = Audience(settings.interest())
        self.audiences = {receiver.name: Audience(settings.interest(receiver)) for receiver in receivers}
        self._every_audience = [self.whole, *self.audiences.values()]
        self._keys_counted = 0
        for key, opened, weight in sql.execute(
            "SELECT key, opened, weight FROM incidents WHERE opened > ?", (wall.time() - REMEMBERED_SECONDS,)
        ):
            for audience in self._every_audience:
                audience.note(key, opened, weight)

        rows = sql.execute(_STILL_NEEDED).fetchall()
        stored = {row["id"]: stored_incident(row) for row in rows}
        self.episodes = Episodes(settings, self._every_audience, open_episodes(sql, stored))
        self.open_at_start = [incident for incident in stored.values() if incident.resolved is None]
        self._waiting = {stored[row["id"]]: None for row in rows if row["episode"] is None or not row["routed"]}

    def note(self, changed: Iterable[Incident]) -> None:
        self._waiting.update(dict.fromkeys(changed))

    def count_keys(self, keys: Collection[str]) -> None:
        if len(keys) != self._keys_counted:
            self._keys_counted = len(keys)
            for audience in self._every_audience:
                audience.keys = audience.interest.count_among(keys)

    def budgets(self, now: float, keys: Collection[str]) -> list[dict[str, Any]]:
        """Say what bar each budget has come to, as the status does. The first is the service's own."""
        self.count_keys(keys)
        found = []
        for name, audience in ((None, self.whole), *self.audiences.items()):
            budget = audience.interest.pages_per_month
            bar = audience.bar(now)
            found.append(
                {
                    "receiver": name,
                    "keys": audience.keys,
                    "pages_per_month": None if budget == OFF else budget,
                    "bar_in_seconds": bar or None,
                    "bar": describe_bar(bar) if bar else None,
                }
            )
        return found

    def gather(self, sql: Connection, now: float) -> None:
        """Put the incidents that have changed into their episodes, and store what comes of that."""
        if not self._waiting:
            return
        changed = self._waiting
        self._waiting = {}
        marked: dict[Incident, None] = {}
        touched = self.episodes.take(now, list(changed), marked.setdefault, Silences(sql, now).episodes)
        store_incidents(sql, marked)
        store_episodes(sql, touched, changed | marked, self.whole.keys)
