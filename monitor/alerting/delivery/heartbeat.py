"""A regular call to an outside dead man's switch, which pages when the calls stop."""

import logging
from collections.abc import Sequence

from monitor.alerting.delivery.receivers.endpoint import Endpoint
from monitor.alerting.delivery.receivers.receiver import Undelivered
from monitor.outbound_http import trust
from monitor.settings.service import ServiceSettings
from monitor.settings.values import seconds, secret

log = logging.getLogger("monitor.alerting")

_LONGEST_TIMEOUT = 15.0


class Heartbeat:
    def __init__(self, settings: ServiceSettings) -> None:
        url = settings.heartbeat_url or secret(str(settings.heartbeat_url_env), "the heartbeat's URL").strip()
        self._endpoint = Endpoint(url, "the heartbeat", trust(settings.heartbeat_ca_file))
        self._interval = seconds(settings.heartbeat_interval)
        self._due = 0.0
        self._cause = ""

    def is_due(self, now: float) -> bool:
        wait = self._due - now
        return wait <= 0 or wait > self._interval  # the latter if the clock was set back

    def beat(self, now: float, troubles: Sequence[str]) -> None:
        """Call the switch unless there are troubles, and log when the calls stop or start again."""
        self._due = now + self._interval
        cause = "; ".join(troubles)
        try:
            if not troubles:
                self._endpoint.send(None, min(max(self._interval, 1), _LONGEST_TIMEOUT))
        except Undelivered as failure:
            cause = str(failure)
        if cause != self._cause:
            log.warning("no heartbeat" if cause else "the heartbeat is back", extra={"cause": cause or None})
        self._cause = cause
