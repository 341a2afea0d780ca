"""A worker: one session after another, each under a watchdog, until it is told to stop."""

import gc
import logging
import sys
import threading
import time as wall
from collections.abc import Mapping
from dataclasses import replace

from kafka import errors

from monitor.books.compiling import prepare_books
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.keys import compile_for
from monitor.errors import BrokerError, MonitorError, SettingsError, Unavailable
from monitor.feeds.decoding import Decoder
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.start import first_offsets
from monitor.kafka.client.topics import prepare_topics
from monitor.kafka.partitions.partition import Setup
from monitor.kafka.worker.lookout import Lookout
from monitor.kafka.worker.metrics import Metrics, serve_metrics
from monitor.kafka.worker.session import Session, Shared, TooLarge
from monitor.settings.kafka import KafkaSettings
from monitor.settings.keyed import KeyedSettings
from monitor.settings.values import seconds

log = logging.getLogger("monitor.kafka")

_LONGEST_BACKOFF, _STOP_SECONDS = 10.0, 20.0
_SHORTEST_LETTER = 1000  # bytes
_RELOADED = {"history", "reset_on_new_kind"}  # of the [kafka] table
_HOPELESS = errors.AuthorizationError, errors.MessageSizeTooLargeError, errors.InvalidSessionTimeoutError


class Worker:
    def __init__(
        self, settings: KafkaSettings, monitors: KeyedSettings, history: Mapping[str, tuple[Floats, Ints]]
    ) -> None:
        if not (settings.topics or settings.topic_pattern):
            raise SettingsError('name the input in [kafka], with topics = ["ticks"] or topic_pattern')
        monitors.check_live_books()
        self.setup = Setup(settings, monitors, Decoder(settings), history)
        self.connection, self.metrics = Connection(settings), Metrics()
        self._shared = Shared(self.connection, self.metrics, Lookout(self.connection, self.metrics))
        self._session: Session | None = None
        self._last_failure: str | None = None
        # A commit has no time limit of its own. Waiting out a dead worker's transaction takes one session timeout.
        self._patience = 2 * seconds(settings.session_timeout) + seconds(settings.connect_timeout)

    def reconfigure(
        self, settings: KafkaSettings, monitors: KeyedSettings, history: Mapping[str, tuple[Floats, Ints]]
    ) -> list[str]:
        """The session ends cleanly, and the next has these. Returns the changed settings that need a restart."""
        if bool(monitors.books) != bool(self.setup.monitors.books):
            raise SettingsError("adding the first book, or removing the last, needs a restart")
        compile_for(monitors)
        prepare_books(monitors)
        kept = self.setup.settings.model_copy(update={name: getattr(settings, name) for name in _RELOADED})
        self.setup = replace(self.setup, settings=kept, monitors=monitors, history=history)
        return [name for name, value in settings if value != getattr(kept, name)]

    def run(self, stop: threading.Event) -> None:
        settings = self.setup.settings
        self._shared.state_partitions = prepare_topics(self.connection)
        with self.connection.admin() as admin:
            missing = sorted(set(settings.topics) - set(admin.list_topics()))
            self.setup = replace(self.setup, first_offsets=first_offsets(admin, settings))
        with serve_metrics(self.metrics, settings.metrics_address, self._why_unready) as server:
            threading.Thread(target=self._shared.lookout.run, args=[stop], name="lookout", daemon=True).start()
            # Before joining, since the group would not wait for the compiler.
            compile_for(self.setup.monitors)
            prepare_books(self.setup.monitors)
            # A batch is many small objects and no cycles; by default the collector would take a third of the time.
            gc.freeze()
            gc.set_threshold(200_000)
            # Short steps of NumPy and of the client would each wait 5 ms for the thread that reads ahead.
            sys.setswitchinterval(0.0005)
            log.info(
                "started", extra={"group": settings.group, "metrics": "http://{}:{}".format(*server.server_address)}
            )
            if missing:
                log.warning("waiting for input topics that do not exist yet", extra={"topics": missing})
            try:
                self._supervise(stop)
            finally:
                server.shutdown()
        log.info("stopped")

    def _why_unready(self) -> list[str]:
        session, causes = self._session, self._shared.lookout.troubles()
        causes = [*causes, *(session.damaged.values() if session else ())]
        if not (session and session.is_ready and not session.abandoned):
            causes.append("connecting, joining the group or recovering")
        return causes + (
            [f"the last failure: {self._last_failure}"]
            if causes and self._last_failure and session and not session.has_committed
            else []
        )

    def _supervise(self, stop: threading.Event) -> None:
        backoff, proven = 0.0, self.setup
        while not stop.wait(backoff):
            session = self._session = Session(self._shared, self.setup)
            failure = self._watch(session, stop)
            closer = threading.Thread(target=session.close, daemon=True)
            closer.start()
            closer.join(5)
            if session.has_loaded:
                proven = session.setup
            if isinstance(failure, SettingsError) and session.setup is not proven:
                log.error("not reloaded; the old settings stay", extra={"cause": str(failure)})
                self.setup = proven
                continue
            if isinstance(failure, MonitorError):
                raise failure
            if isinstance(failure, TooLarge):
                self._shorten_dead_letters(failure)
                continue
            if isinstance(failure, _HOPELESS):
                raise BrokerError(self.connection.explain(failure))
            if failure and not stop.is_set():
                self.metrics.restarts.inc()
                cause = str(failure) if isinstance(failure, Unavailable | TimeoutError) else repr(failure)
                cause = self._last_failure = (
                    self.connection.explain(failure) if isinstance(failure, errors.KafkaError) else cause
                )
                log.warning("recovering from Kafka after a failure", extra={"cause": cause})
                backoff = 0.1 if session.has_committed else min(2 * backoff + 0.1, _LONGEST_BACKOFF)

    def _shorten_dead_letters(self, failure: TooLarge) -> None:
        """Nothing else can be cut."""
        if failure.topic != self.setup.settings.topic("dead_letter") or self._shared.letter_bytes <= _SHORTEST_LETTER:
            raise BrokerError(str(failure))
        self._shared.letter_bytes = max(min(failure.size, self._shared.letter_bytes) // 4, _SHORTEST_LETTER)
        log.warning("dead letters will be cut", extra={"cause": str(failure), "bytes": self._shared.letter_bytes})

    def _watch(self, session: Session, stop: threading.Event) -> Exception | None:
        """Run a session in a thread that can be left behind if it hangs."""
        failures: list[Exception] = []
        ending = threading.Event()

        def work() -> None:
            try:
                session.run(ending)
            except Exception as error:
                failures.append(error)

        thread = threading.Thread(target=work, name="session", daemon=True)
        thread.start()
        last_chance = wall.monotonic() + _STOP_SECONDS
        while thread.is_alive():
            thread.join(0.1)
            if stop.is_set() or session.setup is not self.setup:
                ending.set()
            now = wall.monotonic()
            last_chance = last_chance if ending.is_set() else now + _STOP_SECONDS
            if now > min(session.last_progress + self._patience, last_chance):
                return TimeoutError(f"waited {now - session.last_progress:.0f} s for {session.waiting_for}")
        return failures[0] if failures else None
