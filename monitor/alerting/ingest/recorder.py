"""Storing estimates and alerts, wherever they came from, and the incidents that the watch makes of them."""

from collections.abc import Iterable, Sequence
from sqlite3 import Connection, Row

import msgspec
import numpy as np

from monitor.alerting.ingest.episode_recorder import EpisodeRecorder
from monitor.alerting.store.history import HistoryWriter
from monitor.alerting.store.incidents import store_incidents
from monitor.alerting.store.market import load_market, save_market
from monitor.alerting.store.series import SeriesTable
from monitor.clock import SECOND, iso_nanoseconds
from monitor.compiled.arrays import Ints
from monitor.incidents.blocks import TICK, Block
from monitor.incidents.habits import Arrival
from monitor.incidents.incident import AlertFields, Incident
from monitor.incidents.self_checks import SELF_CHECKS
from monitor.incidents.watch import Watch
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ReceiverSettings, ServiceSettings
from monitor.settings.values import without_horizon
from monitor.words.advice import why_no_limit

_ALERTS_RECALLED = 20_000  # at a start, for the count of recent breaches


class Recorder:
    """Stores rows and alerts, shows them to the watch, and stores the incidents that come of that.

    It mirrors some tables in memory, so a failed transaction calls for a new one.
    """

    def __init__(self, sql: Connection, settings: ServiceSettings, receivers: Sequence[ReceiverSettings]) -> None:
        self.episode_recorder = EpisodeRecorder(sql, settings, receivers)
        self.watch = Watch(settings, self.episode_recorder.open_at_start)
        load_market(sql, self.watch.market)
        self.series = SeriesTable(sql, self.watch.habits)
        self._history = HistoryWriter(sql, settings.history_ticks)
        self._relearn_recent_batches(sql)
        self._recall_dead_feeds(sql)
        self._recall_self_checks(sql)
        self._recall_alerts(sql)

    def _relearn_recent_batches(self, sql: Connection) -> None:
        """Go through the batches that have come since the table `series` was last saved."""
        for block, ids, arrival in self._history.unfolded(sql):
            places = self.series.places_of_ids(ids)
            self.series.update(places, block)
            self.watch.relearn(block, places, arrival)
        self.watch.resume()

    def _recall_dead_feeds(self, sql: Connection) -> None:
        """Keep a feed from paging again if its silence was resolved by hand, and it has sent nothing since."""
        habits = self.watch.habits
        by_hand = "SELECT key, resolved FROM incidents WHERE kind = 'silent_feed' AND resolved_by IS NOT NULL"
        for key, resolved in sql.execute(by_hand):
            for place in habits.places_of(key):
                if not habits.signs["heard"][place] > resolved:
                    habits.signs["is_silent"][place] = 1

    def _recall_self_checks(self, sql: Connection) -> None:
        last_opened = "SELECT key, kind, max(opened) FROM incidents WHERE kind IN (?, ?) GROUP BY key, kind"
        self.watch.self_checks.recall(sql.execute(last_opened, SELF_CHECKS))

    def _recall_alerts(self, sql: Connection) -> None:
        latest = sql.execute("SELECT message FROM alerts ORDER BY number DESC LIMIT ?", (_ALERTS_RECALLED,)).fetchall()
        for (message,) in reversed(latest):
            self.watch.frequency.count(msgspec.json.decode(message))

    def take(self, sql: Connection, blocks: Iterable[Block], alerts: Sequence[AlertFields], arrival: Arrival) -> None:
        """Store these rows and alerts, less any repeats, and the incidents that they open or change."""
        placed_blocks = []
        for block in blocks:
            places = self.series.find_or_add(sql, block)
            if block.source:  # it comes from a worker
                block, places = self._without_repeats(block, places)
                self._report_split_keys(block, places, arrival)
            if block.keys:
                self._add_rows(sql, block, places, arrival)
                placed_blocks.append((block, places))
        new_alerts = _not_yet_stored(sql, alerts)
        incidents = self.watch.take(placed_blocks, new_alerts, arrival)
        self.store_incidents(sql)  # before the alerts, which need the incidents' ids
        _store_alerts(sql, new_alerts, incidents, arrival.now)
        if self._history.is_due_to_fold:
            self._fold(sql, arrival.now)

    def store_incidents(self, sql: Connection) -> None:
        """Store the incidents that the watch has opened or changed since the last call."""
        changed = self.watch.incidents.take_changes()
        store_incidents(sql, changed)
        self.episode_recorder.note(changed)

    def store_episodes(self, sql: Connection, now: float) -> None:
        """Bring the episodes up to date with the incidents."""
        self.store_incidents(sql)
        self.episode_recorder.count_keys(self.watch.feeds)
        self.episode_recorder.gather(sql, now)

    def note_acknowledgement(self, incident: Row, is_acknowledged: bool) -> None:
        """Tell the memory what has been stored of an incident and its episode."""
        episode = self.episode_recorder.episodes.get(incident["episode"])
        if episode:
            self.episode_recorder.episodes.acknowledge(episode, is_acknowledged)
        for each in self.open_with(incident, whole_episode=False):
            each.is_acknowledged = is_acknowledged

    def open_with(self, incident: Row, whole_episode: bool) -> list[Incident]:
        """Return a stored incident if it is open, with the others of its key in its episode. Or return all of those."""
        episode = self.episode_recorder.episodes.get(incident["episode"])
        members = episode.open_members() if episode else []
        if whole_episode:
            return members
        own = self.watch.incidents.get(incident["key"], incident["kind"])
        if own is None or own.id != incident["id"]:
            return []
        return [each for each in members if without_horizon(each.key) == without_horizon(own.key)] or [own]

    def count_silent(self) -> int:
        """Count the keys whose feeds are silent, whether or not their incidents are still open."""
        habits = self.watch.habits
        return len({without_horizon(habits.keys[place]) for place in np.flatnonzero(habits.signs["is_silent"])})

    def count_without_limit(self) -> int:
        """Count the series that are past their warm-up and yet have no limit."""
        statuses = self.series.columns["status"][self.watch.habits.places_of()]
        return sum(1 for status in statuses.tolist() if why_no_limit(status) is not None)

    def forget(self, sql: Connection, now: float, key: str) -> bool:
        """Drop the estimates of a key and of its horizons, and end their incidents. Their alerts stay.

        Return False if there is no such key.
        """
        self._fold(sql, now)
        horizons = [name for name in self.watch.habits.keys if without_horizon(name) == key]
        was_known = False
        for name in {key, *horizons}:
            ids = self.series.select(name)["id"].tolist()
            sql.execute("DELETE FROM series WHERE key = ?", (name,))
            sql.execute("DELETE FROM books WHERE name = ?", (name,))
            for series_id in ids:
                sql.execute("DELETE FROM history WHERE series = ?", (series_id,))
                was_known = True
            self.watch.forget(now, name)
        self.store_incidents(sql)
        return was_known

    def _add_rows(self, sql: Connection, block: Block, places: Ints, arrival: Arrival) -> None:
        self.series.update(places, block)
        columns = self.series.columns
        self._history.add(sql, block, columns["id"][places], columns["rows_written"][places], arrival)

    def _fold(self, sql: Connection, now: float) -> None:
        """Fold the recent batches into the history. The series are saved too, since a start relearns only those."""
        self.series.save(sql)
        save_market(sql, now, self.watch.market)
        self._history.fold(sql)

    def _without_repeats(self, block: Block, places: Ints) -> tuple[Block, Ints]:
        """Drop each key's first row if it is stored already. A worker that has recovered repeats its latest."""
        columns = self.series.columns
        first_ticks = block.numbers[TICK, block.ends - block.counts]
        is_same_tick = first_ticks == columns["tick"][places]
        is_same_source = columns["source"][places] == block.source
        block, has_rows_left = block.without_first_rows(is_same_tick & is_same_source)
        return block, places[has_rows_left]

    def _report_split_keys(self, block: Block, places: Ints, arrival: Arrival) -> None:
        """Report an incident for each key whose live rows come from another partition than before."""
        old_sources = self.series.columns["source"][places]
        has_moved = (old_sources != "") & (old_sources != block.source)
        for i in np.flatnonzero(has_moved).tolist():
            last_time = block.times.item(block.ends[i] - 1)
            if self.watch.is_live(last_time, arrival):
                summary = (
                    f"It came on {old_sources[i]}, and now on {block.source}. Each partition has a window of its own, "
                    "and a new one has no limit until it has warmed up."
                )
                self.watch.incidents.report(arrival.now, block.keys[i], "split_key", summary)


def _not_yet_stored(sql: Connection, alerts: Sequence[AlertFields]) -> list[AlertFields]:
    """Return the alerts whose ids are not stored, with one for each id."""
    by_id = {}
    for alert in alerts:
        if sql.execute("SELECT 1 FROM alerts WHERE id = ?", (alert["id"],)).fetchone() is None:
            by_id[alert["id"]] = alert
    return list(by_id.values())


def _store_alerts(
    sql: Connection, alerts: Sequence[AlertFields], incidents: Sequence[Incident | None], now: float
) -> None:
    """Store alerts, each with the incident that it belongs to, if any."""
    rows = [
        (
            alert["id"],
            alert["key"],
            alert["tail"],
            alert["tick"],
            alert["measure"],
            alert["level"] or 0,
            SEVERITIES.index(alert["severity"]),
            incident.id if incident else None,
            now,
            msgspec.json.encode(alert),
            iso_nanoseconds(alert["time"]) / SECOND if alert["time"] else now,
        )
        for alert, incident in zip(alerts, incidents, strict=True)
    ]
    sql.executemany(
        "INSERT INTO alerts (id, key, tail, tick, measure, level, severity, incident, received, message, moment)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        rows,
    )
