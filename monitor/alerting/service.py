"""The service without its HTTP side: ticks or messages in, and a clock that moves the incidents on."""

import hashlib
import logging
import threading
import time as wall
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Connection
from typing import Any

import msgspec

from monitor.alerting import intake
from monitor.alerting.blocks import from_messages, from_rows
from monitor.alerting.database import Database
from monitor.alerting.delivery import routing
from monitor.alerting.delivery.courier import Courier
from monitor.alerting.delivery.receivers import receiver_for
from monitor.alerting.incidents import resolve
from monitor.alerting.monitors import Monitors, Tick
from monitor.alerting.queries import Columns
from monitor.alerting.recorder import Recorder
from monitor.alerting.retention import expire
from monitor.settings.keyed import KeyedSettings
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds
from monitor.stream.alerts import alerts_in

log = logging.getLogger("monitor.alerting")

_BEAT_SECONDS, _SILENCE_CHECK_SECONDS, _EXPIRY_SECONDS = 0.2, 1.0, 60.0
_MOST_REJECTIONS_LISTED = 100


class Refused(Exception):
    """A request that changed nothing, with its HTTP status."""

    def __init__(self, status: int, detail: str, **more: Any) -> None:
        super().__init__(detail)
        self.status, self.body = status, {"detail": detail, **more}


class Service:
    """With `monitors` it takes ticks itself. Without, it takes the workers' messages."""

    def __init__(self, settings: ServiceSettings, monitors: KeyedSettings | None) -> None:
        self.settings, self.monitor_settings, self.started = settings, monitors, wall.time()
        self.receivers = [receiver_for(each) for each in settings.receivers]
        self.database = Database(Path(settings.database))
        self.troubles: list[Callable[[], str | None]] = [lambda: self._clock_trouble]
        self.ticks_taken = self.without_limit = 0
        self._clock_trouble: str | None = None
        self._memory: tuple[Recorder, Monitors | None] | None = None
        self._silence_due = self._expiry_due = 0.0
        try:
            with self._writing() as (sql, _, _):
                routing.disown(sql, settings)
        except BaseException:
            self.database.close()
            raise

    def close(self) -> None:
        self.database.close()

    def tasks(self) -> list[Callable[[threading.Event], None]]:
        """Each needs a thread of its own, so that one dead receiver delays no other."""
        return [self._keep_time, *(Courier(self.database, self.settings, each).run for each in self.receivers)]

    @contextmanager
    def _writing(self) -> Iterator[tuple[Connection, Recorder, Monitors | None]]:
        """After a failure, what is in memory may be ahead of the file, so it is read again."""
        with self.database.writing(on_failure=self._drop_memory) as sql:
            if self._memory is None:
                settings = self.monitor_settings
                own = None if settings is None else Monitors(sql, settings, self.settings.max_keys)
                self._memory = Recorder(sql, self.settings, self.started), own
            yield sql, *self._memory

    def _drop_memory(self, error: BaseException) -> None:
        if not isinstance(error, Refused):
            self._memory = None

    def take_ticks(
        self, ticks: Sequence[Tick], skip_bad: bool = False, request: tuple[str, bytes] | None = None
    ) -> bytes:
        """Returns the reply, once all is on disk. `request` is an idempotency key and the body that it stands for."""
        digest = request and hashlib.sha256(request[1]).digest()
        with self._writing() as (sql, recorder, monitors):
            if monitors is None:
                raise Refused(409, "this service reads Kafka; publish ticks to the input topic")
            earlier = request and sql.execute("SELECT * FROM requests WHERE key = ?", request[:1]).fetchone()
            if earlier:
                if earlier["digest"] != digest:
                    raise Refused(409, "this Idempotency-Key was already used for another body")
                return bytes(earlier["reply"])

            sound, bad = monitors.screen(ticks)
            listed = sorted(bad)[:_MOST_REJECTIONS_LISTED]
            rejected = [{"position": i, "reason": bad[i].reason, "detail": bad[i].detail} for i in listed]
            if bad and not skip_bad:
                detail = (
                    f"tick {listed[0]}: {bad[listed[0]].detail}. No tick was taken; skip_bad=true takes the good ones"
                )
                raise Refused(422, detail, rejected=rejected)
            now = wall.time()
            rows = monitors.take(sql, now, sound)
            alerts = [alert.to_dict() for alert in alerts_in(rows)]
            recorder.add_estimates(sql, now, from_rows(rows))
            recorder.add_alerts(sql, now, alerts)
            accepted = len(ticks) - len(bad)
            reply = msgspec.json.encode(
                {"accepted": accepted, "skipped": len(bad), "rejected": rejected, "alerts": alerts}
            )
            if request:
                sql.execute("INSERT INTO requests VALUES (?, ?, ?, ?)", (request[0], digest, reply, now))
        self.ticks_taken += accepted
        return reply

    @contextmanager
    def reading_series(self, key: str | None) -> Iterator[tuple[Connection, Columns]]:
        """Where one key's series stand, or all; and a view of the database from the same moment."""
        with self.database.reading() as sql:
            with self._writing() as (_, recorder, _):
                series = recorder.series.select(key)
                sql.execute("SELECT 1 FROM layouts").fetchone()  # the view dates from its first read
            yield sql, series

    def stored_offsets(self, topic: str) -> dict[int, int]:
        with self.database.reading() as sql:
            return dict(map(tuple, sql.execute("SELECT partition, next FROM offsets WHERE topic = ?", (topic,))))

    def take_alerts(self, messages: Sequence[bytes], topic: str, offsets: Mapping[int, int]) -> None:
        alerts = intake.checked_alerts(messages)
        with self._writing() as (sql, recorder, _):
            recorder.add_alerts(sql, wall.time(), alerts)
            _store_offsets(sql, topic, offsets)

    def take_estimates(self, messages: Sequence[bytes], topic: str, offsets: Mapping[int, int]) -> None:
        blocks = list(from_messages(intake.checked_estimates(messages)))
        with self._writing() as (sql, recorder, _):
            recorder.add_estimates(sql, wall.time(), blocks)
            _store_offsets(sql, topic, offsets)

    def forget(self, key: str) -> bool:
        with self._writing() as (sql, recorder, monitors):
            return recorder.forget(sql, wall.time(), key) | bool(monitors and monitors.forget(sql, key))

    def beat(self, now: float) -> None:
        with self._writing() as (sql, recorder, _):
            if now >= self._silence_due:
                recorder.notice_silence(sql, now)
                self.without_limit = recorder.count_without_limit()
                self._silence_due = now + _SILENCE_CHECK_SECONDS
            resolve(sql, now, "kind != 'silent_feed' AND latest <= ?", now - seconds(self.settings.quiet_period))
            routing.route(sql, now, self.receivers)
            routing.compose(sql, now, self.settings)
            if now >= self._expiry_due and not expire(sql, now, seconds(self.settings.retention)):
                self._expiry_due = now + _EXPIRY_SECONDS

    def _keep_time(self, stop: threading.Event) -> None:
        while not stop.wait(5 if self._clock_trouble else _BEAT_SECONDS):
            try:
                self.beat(wall.time())
                self._clock_trouble = None
            except Exception as error:  # a full disk may pass, and nobody would be told of anything if this stopped
                self._clock_trouble = f"cannot update the incidents: {error}"
                log.exception("cannot update the incidents")


def _store_offsets(sql: Connection, topic: str, offsets: Mapping[int, int]) -> None:
    sql.executemany("INSERT OR REPLACE INTO offsets VALUES (?, ?, ?)", [(topic, *pair) for pair in offsets.items()])
