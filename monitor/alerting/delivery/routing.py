"""Deciding who must hear what. That becomes news, which waits a moment for the outbox."""

from collections.abc import Mapping, Sequence
from sqlite3 import Connection, Row

import msgspec

from monitor.alerting.delivery.news import news_of
from monitor.alerting.delivery.receivers.receiver import Receiver
from monitor.alerting.store.incidents import stored_incident
from monitor.alerting.store.silences import Silences
from monitor.incidents.budget import Audience
from monitor.incidents.incident import CRITICAL, Incident, next_reminder
from monitor.incidents.outline import Told
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds

_RECHECK_SECONDS = 60.0
_NOTE_TOLD = (
    "INSERT INTO told (incident, receiver, severity, pages, width, paged, remind)"
    " VALUES (:episode, :receiver, :severity, :pages, :width, :paged, :remind)"
    " ON CONFLICT (incident, receiver) DO UPDATE SET severity = :severity, pages = :pages, width = :width,"
    " paged = :paged, remind = :remind, is_over = 0"
)


class _Briefing:
    """One episode, as one receiver knows it. It knows only of its own keys."""

    def __init__(
        self, sql: Connection, episode: Row, rows: Mapping[Incident, Row], receiver: Receiver, audience: Audience
    ) -> None:
        self._sql = sql
        self._episode = episode
        self._rows = rows
        self._audience = audience
        self._sends_records = receiver.sends_records
        self._place = {"episode": episode["id"], "receiver": receiver.name}
        self.own = [each for each in rows if audience.interest.wants(each.key, each.severity)]
        self.told = Told()
        query = "SELECT * FROM told WHERE incident = :episode AND receiver = :receiver"
        row = sql.execute(query, self._place).fetchone()
        if row and row["is_over"]:
            self.told = Told(row["pages"])
        elif row:
            self.told = Told(row["pages"], row["severity"], row["width"], row["paged"] or 0.0)
            self.own = self.own or list(rows)  # its settings have changed, but what it was paged for must still end

    @property
    def is_live(self) -> bool:
        """Tell whether the receiver has been paged, and has not yet been told that it is over."""
        return self.told.severity >= 0

    def current(self, silences: Silences) -> list[Incident]:
        """Return the incidents that are open or have only just resolved, less those that are silenced."""
        lately = [each for each in self.own if each.resolved is None or not self._rows[each]["routed"]]
        return [each for each in lately if silences.until(self._rows[each]) is None]

    def page_if_news(self, now: float, silences: Silences, remind_after: float | None) -> None:
        event = "escalated" if self.is_live else "opened"
        heard = self.current(silences)
        paging = [each for each in heard if self._audience.is_paged_by(now, each)]
        if self.told.page_if_news(now, heard, paging, self._audience.keys):
            self.add_news(now, event, heard)
            remind = now + remind_after if remind_after and self.told.severity == CRITICAL else None
            self._sql.execute(_NOTE_TOLD, self._place | vars(self.told) | {"remind": remind})

    def add_news(self, now: float, event: str, heard: Sequence[Incident]) -> None:
        # A page is one body. But a program may have noted any of the incidents, and must hear that each has ended.
        lists_all = event == "resolved" and self._sends_records
        rows = {each: self._rows[each] for each in heard}
        news = news_of(event, self._episode, rows, self.told, self._audience.keys, lists_all)
        values = self._place["receiver"], event, msgspec.json.encode(news), now
        self._sql.execute("INSERT INTO news VALUES (NULL, ?, ?, ?, ?)", values)

    def end(self) -> None:
        over = "UPDATE told SET is_over = 1, remind = NULL WHERE incident = :episode AND receiver = :receiver"
        self._sql.execute(over, self._place)


class Router:
    """Compares episodes with what each receiver has been told of them. `audiences` are by the receivers' names."""

    def __init__(
        self, receivers: Sequence[Receiver], audiences: Mapping[str, Audience], settings: ServiceSettings
    ) -> None:
        self._receivers = {receiver.name: receiver for receiver in receivers}
        self._audiences = audiences
        self._remind_after = None if settings.remind_after == OFF else seconds(settings.remind_after)
        self._silences_seen: set[int] | None = None

    def route(self, sql: Connection, now: float) -> None:
        silences = Silences(sql, now)
        # What is open is news to a new receiver, and when it outlasts a silence.
        if silences.ids != self._silences_seen:
            sql.execute("UPDATE episodes SET routed = 0 WHERE resolved IS NULL")
            self._silences_seen = silences.ids
        for episode in sql.execute("SELECT * FROM episodes WHERE NOT routed ORDER BY id").fetchall():
            rows = _members(sql, episode)
            for receiver in self._receivers.values():
                briefing = _Briefing(sql, episode, rows, receiver, self._audiences[receiver.name])
                self._bring_up_to_date(now, briefing, receiver, silences)
        sql.execute("UPDATE episodes SET routed = 1 WHERE NOT routed")
        sql.execute("UPDATE incidents SET routed = 1 WHERE NOT routed")
        self._remind(sql, now, silences)

    def _bring_up_to_date(self, now: float, briefing: _Briefing, receiver: Receiver, silences: Silences) -> None:
        briefing.page_if_news(now, silences, None if receiver.tracks_incidents else self._remind_after)
        if briefing.is_live and all(each.resolved is not None for each in briefing.own):
            if receiver.hears_of_resolution:
                briefing.add_news(now, "resolved", briefing.own)
            briefing.end()

    def _remind(self, sql: Connection, now: float, silences: Silences) -> None:
        """Add the reminders that are due, and set when each is next due."""
        query = "SELECT episodes.*, receiver FROM told JOIN episodes ON id = incident WHERE remind <= ?"
        for episode in sql.execute(query, (now,)).fetchall():
            due = self._remind_of(sql, now, episode, silences)
            place = episode["id"], episode["receiver"]
            sql.execute("UPDATE told SET remind = ? WHERE incident = ? AND receiver = ?", (due, *place))

    def _remind_of(self, sql: Connection, now: float, episode: Row, silences: Silences) -> float | None:
        """Remind one receiver of one episode if that is still needed, and return when to look again."""
        receiver = self._receivers.get(episode["receiver"])
        if episode["resolved"] or episode["acknowledged"] or receiver is None or self._remind_after is None:
            return None
        briefing = _Briefing(sql, episode, _members(sql, episode), receiver, self._audiences[receiver.name])
        heard = briefing.current(silences)
        if not any(each.severity == CRITICAL for each in heard):
            return now + _RECHECK_SECONDS
        briefing.add_news(now, "reminder", heard)
        return next_reminder(now, briefing.told.paged, self._remind_after)


def _members(sql: Connection, episode: Row) -> dict[Incident, Row]:
    rows = sql.execute("SELECT * FROM incidents WHERE episode = ?", (episode["id"],))
    return {stored_incident(row, with_alert=False): row for row in rows}
