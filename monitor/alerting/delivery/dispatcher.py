"""The receivers and the heartbeat now configured, each with a thread of its own so that none waits for another."""

import functools
import logging
import sqlite3
import threading
import time as wall
from collections.abc import Callable

from monitor.alerting.delivery.courier import Courier
from monitor.alerting.delivery.failures import stuck_receivers
from monitor.alerting.delivery.heartbeat import Heartbeat
from monitor.alerting.delivery.receivers.alertmanager import Alertmanager
from monitor.alerting.delivery.receivers.receiver import Receiver
from monitor.alerting.delivery.receivers.via_apprise import Apprise
from monitor.alerting.delivery.receivers.webhook import Webhook
from monitor.alerting.store.database import Database
from monitor.settings.service import ReceiverSettings, ServiceSettings

log = logging.getLogger("monitor.alerting")

_IDLE_SECONDS = 0.2
_RETRY_SECONDS = 5.0
_KINDS: dict[str, Callable[[ReceiverSettings], Receiver]] = {
    "webhook": Webhook,
    "alertmanager": Alertmanager,
    "apprise": Apprise,
}


def receiver_for(settings: ReceiverSettings) -> Receiver:
    return _KINDS[settings.type](settings)


class Dispatcher:
    """The receivers and the heartbeat. Making this checks their settings, and sends nothing."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.receivers = [receiver_for(each) for each in settings.receivers]
        self.heartbeat = Heartbeat(settings) if settings.heartbeat_url or settings.heartbeat_url_env else None
        self._couriers: dict[str, Courier] = {}

    def adopt(self, other: "Dispatcher") -> None:
        """Take another's settings, receivers and heartbeat. The couriers stay, with what they remember."""
        self.settings = other.settings
        self.receivers = other.receivers
        self.heartbeat = other.heartbeat

    def deliver(self, database: Database, name: str) -> bool:
        """Try a receiver's next notification, and tell whether one was tried."""
        if name not in self._couriers:
            self._couriers[name] = Courier(database, name)
        receiver = next((each for each in self.receivers if each.name == name), None)
        return receiver is not None and self._couriers[name].step(wall.time(), receiver, self.settings)

    def show_life(self, database: Database, troubles: Callable[[], list[str]]) -> bool:
        """Give the heartbeat if it is due. The result is always False, as there is never more to do at once."""
        heartbeat = self.heartbeat
        now = wall.time()
        if heartbeat and heartbeat.is_due(now):
            found = troubles()
            if not found:
                with database.reading() as sql:
                    found = stuck_receivers(sql, now, [receiver.name for receiver in self.receivers])
            heartbeat.beat(now, found)
        return False

    def run(self, database: Database, troubles: Callable[[], list[str]], stop: threading.Event) -> None:
        """Keep a thread going for the heartbeat and for each receiver, until `stop` is set."""
        started: set[str] = set()

        def start(step: Callable[[], bool], name: str) -> None:
            threading.Thread(target=_keep_at, args=(step, name, stop), daemon=True).start()

        start(lambda: self.show_life(database, troubles), "the heartbeat")
        while not stop.is_set():
            for name in {receiver.name for receiver in self.receivers} - started:
                start(functools.partial(self.deliver, database, name), name)
                started.add(name)
            stop.wait(_IDLE_SECONDS)
        wall.sleep(_IDLE_SECONDS)  # for a delivery that is nearly done


def _keep_at(step: Callable[[], bool], name: str, stop: threading.Event) -> None:
    """Call `step` until `stop` is set, and rest whenever it has nothing to do or fails."""
    while not stop.is_set():
        try:
            if not step():
                stop.wait(_IDLE_SECONDS)
        except Exception as error:  # whatever was to be sent is still in the outbox
            is_known = isinstance(error, sqlite3.Error)
            log.error(
                "cannot deliver", extra={"to": name, "cause": str(error) if is_known else None}, exc_info=not is_known
            )
            stop.wait(_RETRY_SECONDS)
