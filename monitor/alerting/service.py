"""The service without its HTTP side: ticks or messages in, and a clock that moves the incidents on."""

import hashlib
import logging
import sqlite3
import threading
import time as wall
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Connection, Row
from typing import Any, NamedTuple

import msgspec

from monitor.alerting.delivery import failures, outbox
from monitor.alerting.delivery.dispatcher import Dispatcher
from monitor.alerting.delivery.routing import Router
from monitor.alerting.ingest import worker_messages
from monitor.alerting.ingest.batches import Batch
from monitor.alerting.ingest.monitors import Monitors
from monitor.alerting.ingest.recorder import Recorder
from monitor.alerting.ingest.rejects import Rejects, show_rejections, show_unvalued_legs
from monitor.alerting.store import timeline
from monitor.alerting.store.books import add_costs, store_books, stored_units
from monitor.alerting.store.database import Database
from monitor.alerting.store.excerpts import Excerpt, best_excerpt, store_due_excerpts
from monitor.alerting.store.health import DatabaseHealth
from monitor.alerting.store.history import HistoryReader
from monitor.alerting.store.retention import expire
from monitor.alerting.store.series import Columns
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.batch.rows import Rows
from monitor.errors import MonitorError, Rejection, SnapshotError
from monitor.incidents.blocks import from_messages, from_rows
from monitor.incidents.habits import Arrival
from monitor.incidents.summaries import one_line
from monitor.interface.alerts import alert_fields_in
from monitor.settings.keyed import KeyedSettings
from monitor.settings.service import OFF, ServiceSettings
from monitor.settings.values import seconds

log = logging.getLogger("monitor.alerting")

_BEAT_SECONDS = 0.2
_FEED_CHECK_SECONDS = 1.0
_EXPIRY_SECONDS = 60.0
_RETRY_SECONDS = 5.0
_LONGEST_STALL = 120.0
_MOST_REJECTIONS_LISTED = 100


class Refused(Exception):
    """A request that changed nothing, with its HTTP status."""

    def __init__(self, status: int, detail: str, **more: Any) -> None:
        super().__init__(detail)
        self.status = status
        self.body = {"detail": detail, **more}


def stored_row(sql: Connection, number: int) -> Row:
    """Return the incident with this id, or refuse the request."""
    row: Row | None = sql.execute("SELECT * FROM incidents WHERE id = ?", (number,)).fetchone()
    if row is None:
        raise Refused(404, "there is no such incident")
    return row


def require_room(sql: Connection, number: int) -> None:
    if timeline.is_full(sql, number):
        raise Refused(409, f"an incident's timeline takes at most {timeline.MOST_ENTRIES:,} notes and changes")


class _Once(NamedTuple):
    """A request that must be taken only once: its idempotency key, and a hash of its body."""

    key: str
    digest: bytes

    @classmethod
    def of(cls, key: str, body: bytes) -> "_Once":
        return cls(key, hashlib.sha256(body).digest())

    def earlier_reply(self, sql: Connection) -> bytes | None:
        earlier = sql.execute("SELECT * FROM requests WHERE key = ?", (self.key,)).fetchone()
        if earlier is None:
            return None
        if earlier["digest"] != self.digest:
            raise Refused(409, "this Idempotency-Key was already used for another body")
        return bytes(earlier["reply"])

    def store(self, sql: Connection, reply: bytes, now: float) -> None:
        sql.execute("INSERT INTO requests VALUES (?, ?, ?, ?)", (self.key, self.digest, reply, now))


class Service:
    """The database, the incidents and their delivery.

    With `monitors` it takes ticks itself. Without them it takes the messages of Kafka workers.
    """

    def __init__(
        self, settings: ServiceSettings, monitors: KeyedSettings | None, dispatcher: Dispatcher | None = None
    ) -> None:
        self.settings = settings
        self.monitor_settings = monitors
        self.started = wall.time()
        self.dispatcher = dispatcher or Dispatcher(settings)
        self.database = Database(Path(settings.database))
        self.health = DatabaseHealth(self.database)
        self.rejects = Rejects()
        self.checks: list[Callable[[], str | None]] = [self.health.trouble, self._trouble_with_the_clock]
        self.ticks_taken = 0
        self.without_limit = 0
        self.silent_keys = 0
        self.budgets: list[dict[str, Any]] = []
        self._clock_trouble: str | None = None
        self._recorder: Recorder | None = None
        self._router: Router | None = None
        self._monitors: Monitors | None = None
        self._feeds_due = 0.0
        self._expiry_due = 0.0
        self._last_beat = wall.monotonic()
        try:
            with self._writing() as (sql, _, _):
                outbox.disown(sql, settings)
        except BaseException as error:
            self.database.close()
            if isinstance(error, sqlite3.DatabaseError):
                raise SnapshotError(f"cannot use the database {settings.database}: {error}") from None
            raise

    def close(self) -> None:
        self.database.close()

    def tasks(self) -> list[Callable[[threading.Event], None]]:
        """Return the loops that keep the service going. Each needs a thread of its own."""
        self._last_beat = wall.monotonic()
        return [
            self._keep_time,
            self.health.run,
            self.database.keep_log_short,
            lambda stop: self.dispatcher.run(self.database, self.troubles, stop),
        ]

    def troubles(self) -> list[str]:
        """Return a sentence for each thing that now keeps the service from its job."""
        return list(filter(None, (check() for check in self.checks)))

    def reconfigure(self, settings: ServiceSettings, monitors: KeyedSettings | None) -> None:
        """Put new settings in force. Either all of them take effect, or none does."""
        dispatcher = Dispatcher(settings)
        with self._writing() as (sql, _, own):
            if monitors and self._needs_new_monitors(settings, monitors):
                own = Monitors(sql, monitors, settings)
            recorder = Recorder(sql, settings, settings.receivers)
            outbox.disown(sql, settings)
            self.settings = settings
            self.monitor_settings = monitors
            self._recorder = recorder
            self._router = None
            self._monitors = own
            self.dispatcher.adopt(dispatcher)

    def _needs_new_monitors(self, settings: ServiceSettings, monitors: KeyedSettings) -> bool:
        if settings.max_keys != self.settings.max_keys or self.monitor_settings is None:
            return True
        return not monitors.is_like(self.monitor_settings)

    @contextmanager
    def _writing(self) -> Iterator[tuple[Connection, Recorder, Monitors | None]]:
        """Open a transaction, and yield it with what is kept in memory.

        After a failure the memory may be ahead of the file, so it is dropped, and read again here.
        """
        with self.database.writing(on_failure=self._drop_memory) as sql:
            if self._recorder is None:
                settings = self.monitor_settings
                self._monitors = None if settings is None else Monitors(sql, settings, self.settings)
                try:
                    self._recorder = Recorder(sql, self.settings, [each.settings for each in self.dispatcher.receivers])
                except (msgspec.MsgspecError, ValueError, TypeError, LookupError) as error:
                    self.database.damage = repr(error)
                    raise SnapshotError(
                        f"{self.settings.database} is damaged ({error!r}). Use tailmon restore"
                    ) from None
            yield sql, self._recorder, self._monitors

    @contextmanager
    def if_free(self) -> Iterator[bool]:
        """Yield whether a write within this would neither wait for another, nor have to read the windows again."""
        with self.database.if_free() as is_free:
            yield is_free and self._recorder is not None

    def _drop_memory(self, error: BaseException) -> None:
        if not isinstance(error, Refused):
            self._recorder = None
            self._router = None
            self._monitors = None

    def take_ticks(
        self, batch: Batch, skip_bad: bool = False, is_history: bool = False, request: tuple[str, bytes] | None = None
    ) -> bytes:
        """Take a batch, and return the reply once all is on disk.

        `request` is an idempotency key and the body that it stands for. A repeat of it gets the first reply again.
        """
        once = _Once.of(*request) if request else None
        with self._writing() as (sql, recorder, monitors):
            if monitors is None:
                raise Refused(409, "this service reads Kafka; publish ticks to the input topic")
            earlier_reply = once and once.earlier_reply(sql)
            if earlier_reply:
                return earlier_reply

            sound, bad = monitors.screen(batch, is_history)
            arrival = Arrival(wall.time(), is_history)
            listed = sorted(bad)[:_MOST_REJECTIONS_LISTED]
            rejected = [{"position": i, "reason": bad[i].reason, "detail": bad[i].detail} for i in listed]
            is_taken = skip_bad or not bad
            if is_taken:
                rows = monitors.take(sql, arrival.now, sound)
                alerts = _record(sql, recorder, monitors, rows, arrival)
                reply = msgspec.json.encode(
                    {"accepted": len(sound), "skipped": len(bad), "rejected": rejected, "alerts": alerts}
                )
                if once:
                    once.store(sql, reply, arrival.now)
            if bad:
                self._note_bad_ticks(sql, recorder, batch, bad, is_taken, arrival)
        # Only now, so that the note of the bad ticks is committed.
        if not is_taken:
            detail = f"tick {listed[0]}: {bad[listed[0]].detail}. No tick was taken; skip_bad=true takes the good ones"
            raise Refused(422, detail, rejected=rejected)
        self.ticks_taken += len(sound)
        if sound:
            self.database.failure = None
        return reply

    def note_unreadable_batch(self, cause: str) -> None:
        with self._writing() as (sql, recorder, _):
            self._note_rejections(sql, recorder, [(None, Rejection("unreadable", cause))], {}, Arrival(wall.time()))

    def start_from(self, history: Mapping[str, tuple[Floats, Ints]]) -> None:
        """Fill the windows of the keys that are not stored yet."""
        for name, (values, times) in history.items():
            with self._writing() as (sql, recorder, monitors):

                def record(rows: Rows, sql: Connection = sql, recorder: Recorder = recorder) -> None:
                    recorder.take(sql, from_rows(rows), alert_fields_in(rows), Arrival(wall.time(), is_history=True))

                if monitors and monitors.has_room_for_new(name):
                    monitors.start_from(sql, name, values, times, record)
        with self._writing() as (sql, _, monitors):
            if monitors and self.monitor_settings and self.monitor_settings.books:
                monitors.start_books(sql, history)

    @contextmanager
    def own_monitors(self) -> Iterator[tuple[Connection, Monitors]]:
        with self._writing() as (sql, _, monitors):
            if monitors is None:
                raise Refused(409, "this service reads Kafka, where the workers hold the books")
            yield sql, monitors

    @contextmanager
    def reading_series(self, key: str | None) -> Iterator[tuple[Connection, Columns]]:
        """Yield a view of the database, and where one key's series or all of them stand at that same moment."""
        with self.database.reading() as sql:
            with self._writing() as (_, recorder, _):
                series = recorder.series.select(key)
                sql.execute("SELECT 1 FROM layouts").fetchone()  # the view dates from its first read
            yield sql, series

    def standing(self, key: str, tail: str) -> dict[str, Any]:
        monitors = self._monitors
        return monitors.standing(key, tail) if monitors else {}

    def excerpt(self, incident: Row) -> Excerpt | None:
        with self._writing() as (sql, recorder, _):
            return best_excerpt(sql, HistoryReader(sql), recorder.series, incident, self.settings.history_ticks)

    @contextmanager
    def _acting_on(self, number: int) -> Iterator[tuple[Connection, Recorder, Row]]:
        """Yield a transaction and a stored incident, which is by then in its episode if it has one."""
        with self._writing() as (sql, recorder, _):
            recorder.store_episodes(sql, wall.time())
        with self._writing() as (sql, recorder, _):
            yield sql, recorder, stored_row(sql, number)

    def acknowledge(self, number: int, by: str) -> None:
        """Record that someone is on an incident, and so on its whole episode."""
        with self._acting_on(number) as (sql, recorder, incident):
            timeline.acknowledge(sql, wall.time(), incident, by)
            recorder.note_acknowledgement(incident, True)

    def unacknowledge(self, number: int, by: str) -> None:
        wait = self.settings.remind_after
        reminded = [each.name for each in self.dispatcher.receivers if not each.tracks_incidents and wait != OFF]
        with self._acting_on(number) as (sql, recorder, incident):
            require_room(sql, number)
            now = wall.time()
            timeline.unacknowledge(sql, now, incident, by, reminded, now + (seconds(wait) if reminded else 0))
            recorder.note_acknowledgement(incident, False)

    def resolve(self, number: int, by: str, note: str, whole_episode: bool = False) -> None:
        """End an open incident by hand, with the rest that its episode has of the same key, or of every key."""
        with self._acting_on(number) as (sql, recorder, row):
            ending = recorder.open_with(row, whole_episode)
            if not ending:
                raise Refused(409, "it has been resolved already")
            why = " ".join(filter(None, (f"Resolved by {one_line(by)}.", note.strip())))
            for incident in ending:
                recorder.watch.incidents.resolve(wall.time(), incident, why)
            recorder.store_episodes(sql, wall.time())
            sql.executemany("UPDATE incidents SET resolved_by = ? WHERE id = ?", [(by, each.id) for each in ending])

    def stored_offsets(self, topic: str) -> dict[int, int]:
        with self.database.reading() as sql:
            return dict(map(tuple, sql.execute("SELECT partition, next FROM offsets WHERE topic = ?", (topic,))))

    def take_alerts(self, messages: Sequence[bytes], topic: str, offsets: Mapping[int, int]) -> None:
        alerts = worker_messages.checked_alerts(messages)
        with self._writing() as (sql, recorder, _):
            add_costs(alerts, stored_units(sql) if alerts else {})
            recorder.take(sql, (), alerts, Arrival(wall.time()))
            _store_offsets(sql, topic, offsets)

    def take_estimates(self, messages: Sequence[bytes], topic: str, offsets: Mapping[int, int]) -> None:
        estimates = worker_messages.checked_estimates(messages)
        blocks = list(from_messages(estimates))
        with self._writing() as (sql, recorder, _):
            recorder.take(sql, blocks, (), Arrival(wall.time()))
            store_books(sql, estimates)
            _store_offsets(sql, topic, offsets)

    def take_dead_letters(self, messages: Sequence[bytes], topic: str, offsets: Mapping[int, int]) -> None:
        if rejected := worker_messages.checked_dead_letters(messages):
            with self._writing() as (sql, recorder, _):
                show_unvalued_legs(recorder.watch, wall.time(), rejected, self.settings.keyed.books)
                self._note_rejections(sql, recorder, rejected, {}, Arrival(wall.time()))

    def forget(self, key: str) -> bool:
        """Retire a key, and tell whether there was one."""
        with self._writing() as (sql, recorder, monitors):
            had_series = recorder.forget(sql, wall.time(), key)
            had_window = monitors is not None and monitors.forget(sql, key)
            return had_series or had_window

    def beat(self, now: float) -> None:
        """Do all that is due by the clock: value books, look at feeds, resolve, route, and drop what has expired."""
        with self._writing() as (sql, recorder, monitors):
            self._last_beat = wall.monotonic()
            if monitors:
                valuations = monitors.value_books(sql, now)
                if valuations:
                    _record(sql, recorder, monitors, valuations, Arrival(now))
            if now >= self._feeds_due:
                recorder.watch.outages.look_at_feeds(now, self.started)
                recorder.watch.market.judge(now)
                self._take_stock(now, recorder)
                failures.revive(sql, now, [receiver.name for receiver in self.dispatcher.receivers])
                self._feeds_due = now + _FEED_CHECK_SECONDS
            recorder.watch.resolve_quiet(now, self.started)
            recorder.store_episodes(sql, now)
            if self._router is None:
                self._router = Router(self.dispatcher.receivers, recorder.episode_recorder.audiences, self.settings)
            self._router.route(sql, now)
            for receiver in self.dispatcher.receivers:
                outbox.compose(sql, now, receiver, self.settings)
            self.rejects.log_if_due(now)
            if now >= self._expiry_due and not expire(sql, now, seconds(self.settings.retention)):
                self._expiry_due = now + _EXPIRY_SECONDS
        # Apart, so that no fault in a chart can hold up a page.
        with self._writing() as (sql, recorder, _):
            store_due_excerpts(sql, now, recorder.series, self.settings.history_ticks)

    def _take_stock(self, now: float, recorder: Recorder) -> None:
        """Work out the figures of the status that only the memory holds."""
        self.without_limit = recorder.count_without_limit()
        self.silent_keys = recorder.count_silent()
        self.budgets = recorder.episode_recorder.budgets(now, recorder.watch.feeds)

    def _note_bad_ticks(
        self,
        sql: Connection,
        recorder: Recorder,
        batch: Batch,
        bad: dict[int, Rejection],
        is_taken: bool,
        arrival: Arrival,
    ) -> None:
        """Count a batch's bad ticks. If it was refused and has several keys, they count against no one key."""
        keys = [tick.key for tick in batch.ticks]
        is_shared = not is_taken and len(set(keys)) > 1
        accepted = Counter(key for position, key in enumerate(keys) if is_taken and position not in bad)
        rejected = [(None if is_shared else keys[position], bad[position]) for position in sorted(bad)]
        if not arrival.is_history:
            by_key = [(keys[position], bad[position]) for position in sorted(bad)]
            show_unvalued_legs(recorder.watch, arrival.now, by_key, self.settings.keyed.books)
        self._note_rejections(sql, recorder, rejected, accepted, arrival)

    def _note_rejections(
        self,
        sql: Connection,
        recorder: Recorder,
        rejected: Sequence[tuple[str | None, Rejection]],
        accepted: Mapping[str, int],
        arrival: Arrival,
    ) -> None:
        self.rejects.count(arrival.now, rejected)
        if not arrival.is_history:
            show_rejections(recorder.watch, arrival.now, rejected, accepted)
            recorder.store_incidents(sql)

    def _trouble_with_the_clock(self) -> str | None:
        if self._clock_trouble:
            return self._clock_trouble
        stalled = wall.monotonic() - self._last_beat
        return f"incidents have stood still for {stalled:.0f} s" if stalled > _LONGEST_STALL else None

    def _keep_time(self, stop: threading.Event) -> None:
        while not stop.wait(_RETRY_SECONDS if self._clock_trouble else _BEAT_SECONDS):
            try:
                self.beat(wall.time())
                self._clock_trouble = None
            except Exception as error:  # a full disk may pass, and nobody would be told of anything if this stopped
                self._clock_trouble = f"cannot update the incidents: {error}"
                is_known = isinstance(error, sqlite3.DatabaseError | MonitorError)
                log.error("cannot update the incidents", extra={"cause": str(error)}, exc_info=not is_known)


def _record(
    sql: Connection, recorder: Recorder, monitors: Monitors, found: Sequence[Rows], arrival: Arrival
) -> list[dict[str, Any]]:
    """Store the engine's rows and their alerts, move the incidents on, and return the alerts."""
    alerts = [alert for rows in found for alert in alert_fields_in(rows)]
    add_costs(alerts, monitors.units_held() if alerts else {})
    recorder.take(sql, (block for rows in found for block in from_rows(rows)), alerts, arrival)
    return alerts


def _store_offsets(sql: Connection, topic: str, offsets: Mapping[int, int]) -> None:
    sql.executemany("INSERT OR REPLACE INTO offsets VALUES (?, ?, ?)", [(topic, *pair) for pair in offsets.items()])
