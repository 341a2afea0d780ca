"""What the long-running commands share: a JSON log on standard error, a clean stop, and reloading."""

import datetime
import json
import logging
import signal
import threading
from collections.abc import Callable

from monitor.errors import MonitorError

log = logging.getLogger("monitor.cli")

# Any other attribute of a record came from the `extra` of the call that logged it.
_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_SECONDS_BETWEEN_LOOKS = 0.5  # at whether to stop, while no reload is asked for


class _JsonLines(logging.Formatter):
    """Writes a record as one line of JSON: its time, level and event, and then its extra fields."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        entry |= {name: value for name, value in vars(record).items() if name not in _STANDARD_ATTRIBUTES}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def log_as_json() -> None:
    """Write the package's log, and the web server's errors, to standard error as JSON lines.

    Libraries' own logs stay off, since they may hold addresses with secrets in them.
    """
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    for name, level in (("monitor", logging.INFO), ("uvicorn.error", logging.ERROR)):
        logger = logging.getLogger(name)
        logger.handlers = [handler]
        logger.setLevel(level)


def _set_on_signal(event: threading.Event, number: int) -> None:
    # The event is set from another thread, since the one interrupted may hold the event's lock.
    signal.signal(number, lambda *_: threading.Thread(target=event.set).start())


def stop_on_signals() -> threading.Event:
    """Return an event that SIGINT or SIGTERM sets, in place of ending the process."""
    stop = threading.Event()
    _set_on_signal(stop, signal.SIGINT)
    _set_on_signal(stop, signal.SIGTERM)
    return stop


class Reloads:
    """Reloads the configuration on SIGHUP. A signal that comes before `run` has begun is kept until then."""

    def __init__(self) -> None:
        self._asked = threading.Event()
        if hasattr(signal, "SIGHUP"):  # Windows has none
            _set_on_signal(self._asked, signal.SIGHUP)

    def run(self, reload: Callable[[], list[str]], stop: threading.Event) -> None:
        """Call `reload` after each signal, until `stop` is set. It returns the changed settings that need a restart."""
        while not stop.is_set():
            if self._asked.wait(_SECONDS_BETWEEN_LOOKS):
                self._asked.clear()
                _reload_and_log(reload)


def _reload_and_log(reload: Callable[[], list[str]]) -> None:
    try:
        need_a_restart = reload()
    except Exception as error:  # whatever is wrong with the new settings, the old ones must go on
        is_unexpected = not isinstance(error, MonitorError)
        log.error("not reloaded; the old settings stay", extra={"cause": str(error)}, exc_info=is_unexpected)
        return
    log.info("reloaded the configuration")
    if need_a_restart:
        log.warning("these settings change only with a restart", extra={"settings": need_a_restart})
