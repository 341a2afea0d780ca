"""A worker: one session after another, each under a watchdog, until it is told to stop."""

import logging
import threading
import time as wall
from collections.abc import Mapping
from dataclasses import replace

from kafka import errors

from monitor.books.compiling import prepare_books
from monitor.compiled.arrays import Floats, Ints
from monitor.decoding.decoder import Decoder
from monitor.engine.keys import compile_for
from monitor.errors import BrokerError, MonitorError, SettingsError, Unavailable
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.start import first_offsets
from monitor.kafka.client.topics import prepare_topics
from monitor.kafka.partitions.partition import Setup
from monitor.kafka.worker import interpreter
from monitor.kafka.worker.endpoints import serve_endpoints
from monitor.kafka.worker.lookout import Lookout
from monitor.kafka.worker.metrics import Metrics
from monitor.kafka.worker.session import Session, Shared
from monitor.kafka.worker.transaction import TooLarge
from monitor.settings.kafka import KafkaSettings
from monitor.settings.keyed import KeyedSettings
from monitor.settings.values import seconds

log = logging.getLogger("monitor.kafka")

_SHORTEST_BACKOFF_SECONDS = 0.1
_LONGEST_BACKOFF_SECONDS = 10.0
_WATCH_SECONDS = 0.1  # between the watchdog's looks
_STOP_SECONDS = 20.0  # for a session to end, once it has been told to
_CLOSE_SECONDS = 5  # for its clients to close
_SHORTEST_LETTER_BYTES = 1000
_LETTER_SHRINKAGE = 4  # when a dead letter is refused, the limit on their size is divided by this
_RELOADED_SETTINGS = {"history", "reset_on_new_kind"}  # of the [kafka] table; the others need a restart
_NOT_YET_WORKING = "connecting, joining the group or recovering"
# Another session would only meet these again.
_HOPELESS = (errors.AuthorizationError, errors.MessageSizeTooLargeError, errors.InvalidSessionTimeoutError)


def _close_without_hanging(session: Session) -> None:
    """Close a session in a thread that can be left behind."""
    closer = threading.Thread(target=session.close, daemon=True)
    closer.start()
    closer.join(_CLOSE_SECONDS)


class Worker:
    """One member of the group. `run` does the work, and another thread may call `reconfigure` meanwhile."""

    def __init__(
        self, settings: KafkaSettings, monitors: KeyedSettings, history: Mapping[str, tuple[Floats, Ints]]
    ) -> None:
        if not (settings.topics or settings.topic_pattern):
            raise SettingsError('name the input in [kafka], with topics = ["ticks"] or topic_pattern')
        monitors.check_live_books()
        self.setup = Setup(settings, monitors, Decoder(settings), history)
        self.connection = Connection(settings)
        self.metrics = Metrics()
        self._shared = Shared(self.connection, self.metrics, Lookout(self.connection, self.metrics))
        self._session: Session | None = None
        self._last_failure: str | None = None
        # How long a session may go without progress. A commit has no time limit of its own, and waiting out a dead
        # worker's transaction takes one session timeout.
        self._patience = 2 * seconds(settings.session_timeout) + seconds(settings.connect_timeout)

    def reconfigure(
        self, settings: KafkaSettings, monitors: KeyedSettings, history: Mapping[str, tuple[Floats, Ints]]
    ) -> list[str]:
        """Take new settings, and return the names of those that have changed but need a restart.

        The watchdog sees the new setup and ends the session cleanly. The next session has these settings.
        """
        if bool(monitors.books) != bool(self.setup.monitors.books):
            raise SettingsError("adding the first book, or removing the last, needs a restart")
        compile_for(monitors)
        prepare_books(monitors)
        reloaded = {name: getattr(settings, name) for name in _RELOADED_SETTINGS}
        in_force = self.setup.settings.model_copy(update=reloaded)
        self.setup = replace(self.setup, settings=in_force, monitors=monitors, history=history)
        return [name for name, value in settings if value != getattr(in_force, name)]

    def run(self, stop: threading.Event) -> None:
        """Prepare the topics, and work until `stop` is set. Raises `MonitorError` where trying again would not help."""
        settings = self.setup.settings
        self._shared.state_partitions = prepare_topics(self.connection)
        with self.connection.admin() as admin:
            missing = sorted(set(settings.topics) - set(admin.list_topics()))
            self.setup = replace(self.setup, first_offsets=first_offsets(admin, settings))

        with serve_endpoints(self.metrics, settings.metrics_address, self._why_unready) as server:
            threading.Thread(target=self._shared.lookout.run, args=[stop], name="lookout", daemon=True).start()
            # Compile before joining, since the group would not wait for the compiler.
            compile_for(self.setup.monitors)
            prepare_books(self.setup.monitors)
            interpreter.tune()
            metrics_url = "http://{}:{}".format(*server.server_address)
            log.info("started", extra={"group": settings.group, "metrics": metrics_url})
            if missing:
                log.warning("waiting for input topics that do not exist yet", extra={"topics": missing})
            try:
                self._supervise(stop)
            finally:
                server.shutdown()
        log.info("stopped")

    def _why_unready(self) -> list[str]:
        """Return the reasons why the worker is not doing its job. There are none if it is."""
        session = self._session
        causes = list(self._shared.lookout.troubles())
        if session is None:
            return [*causes, _NOT_YET_WORKING]
        causes += session.damaged.values()
        if not session.is_ready or session.is_abandoned:
            causes.append(_NOT_YET_WORKING)
        if causes and self._last_failure and not session.has_committed:
            causes.append(f"the last failure: {self._last_failure}")
        return causes

    def _supervise(self, stop: threading.Event) -> None:
        """Run one session after another until `stop` is set, and deal with whatever ended each."""
        backoff = 0.0
        proven_setup = self.setup  # the one to go back to if the stored state refuses reloaded settings
        while not stop.wait(backoff):
            session = Session(self._shared, self.setup)
            self._session = session
            failure = self._watch(session, stop)
            _close_without_hanging(session)
            if session.has_loaded:
                proven_setup = session.setup

            if isinstance(failure, SettingsError) and session.setup is not proven_setup:
                log.error("not reloaded; the old settings stay", extra={"cause": str(failure)})
                self.setup = proven_setup
            elif isinstance(failure, MonitorError):
                raise failure
            elif isinstance(failure, TooLarge):
                self._shorten_dead_letters(failure)
            elif isinstance(failure, _HOPELESS):
                raise BrokerError(self.connection.explain(failure))
            elif failure and not stop.is_set():
                self._note_restart(failure)
                if session.has_committed:
                    backoff = _SHORTEST_BACKOFF_SECONDS
                else:
                    backoff = min(2 * backoff + _SHORTEST_BACKOFF_SECONDS, _LONGEST_BACKOFF_SECONDS)

    def _note_restart(self, failure: Exception) -> None:
        """Count and log a failure that the next session is to recover from."""
        self.metrics.restarts.inc()
        if isinstance(failure, errors.KafkaError):
            cause = self.connection.explain(failure)
        elif isinstance(failure, Unavailable | TimeoutError):
            cause = str(failure)
        else:
            cause = repr(failure)
        self._last_failure = cause
        log.warning("recovering from Kafka after a failure", extra={"cause": cause})

    def _shorten_dead_letters(self, failure: TooLarge) -> None:
        """Cut dead letters shorter. Raises if they are at their shortest, or if some other record was refused."""
        shared = self._shared
        is_a_dead_letter = failure.topic == self.setup.settings.topic("dead_letter")  # nothing else can be cut
        if not is_a_dead_letter or shared.letter_bytes <= _SHORTEST_LETTER_BYTES:
            raise BrokerError(str(failure))
        too_many_bytes = min(failure.size, shared.letter_bytes)
        shared.letter_bytes = max(too_many_bytes // _LETTER_SHRINKAGE, _SHORTEST_LETTER_BYTES)
        log.warning("dead letters will be cut", extra={"cause": str(failure), "bytes": shared.letter_bytes})

    def _watch(self, session: Session, stop: threading.Event) -> Exception | None:
        """Run a session until it ends or hangs, and return its failure, if it had one.

        It runs in a thread that can be left behind. It is told to end when `stop` is set, or the setup is replaced.
        """
        failures: list[Exception] = []
        ending = threading.Event()

        def work() -> None:
            try:
                session.run(ending)
            except Exception as error:
                failures.append(error)

        thread = threading.Thread(target=work, name="session", daemon=True)
        thread.start()
        stop_deadline = wall.monotonic() + _STOP_SECONDS
        while thread.is_alive():
            thread.join(_WATCH_SECONDS)
            if stop.is_set() or session.setup is not self.setup:
                ending.set()
            now = wall.monotonic()
            if not ending.is_set():
                stop_deadline = now + _STOP_SECONDS  # it recedes until the session is told to end
            is_stuck = now > session.last_progress + self._patience
            if is_stuck or now > stop_deadline:
                return TimeoutError(f"waited {now - session.last_progress:.0f} s for {session.waiting_for}")
        return failures[0] if failures else None
