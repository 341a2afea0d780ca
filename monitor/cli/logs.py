"""What the long-running commands share: a JSON log on standard error, a clean stop, and reloading."""

import datetime
import json
import logging
import signal
import threading
from collections.abc import Callable

from monitor.errors import MonitorError

log = logging.getLogger("monitor.cli")

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        entry |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def log_as_json() -> None:
    """Libraries' own logs stay off, since they may hold addresses with secrets in them."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    for name, level in (("monitor", logging.INFO), ("uvicorn.error", logging.ERROR)):
        logging.getLogger(name).handlers = [handler]
        logging.getLogger(name).setLevel(level)


def _set_by(*numbers: int) -> threading.Event:
    event = threading.Event()
    for number in numbers:
        # From another thread, since the one interrupted may hold the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=event.set).start())
    return event


def stop_on_signals() -> threading.Event:
    return _set_by(signal.SIGINT, signal.SIGTERM)


class Reloads:
    """SIGHUP is noted from now on, and acted on once `run` has a thread."""

    def __init__(self) -> None:
        self._asked = _set_by(*[signal.SIGHUP] if hasattr(signal, "SIGHUP") else [])

    def run(self, reload: Callable[[], list[str]], stop: threading.Event) -> None:
        """`reload` returns the changed settings that need a restart."""
        while not stop.is_set():
            if self._asked.wait(0.5):
                self._asked.clear()
                try:
                    left = reload()
                except Exception as error:  # whatever is wrong with the new settings, the old ones must go on
                    is_known = isinstance(error, MonitorError)
                    log.error("not reloaded; the old settings stay", extra={"cause": str(error)}, exc_info=not is_known)
                else:
                    log.info("reloaded the configuration")
                    if left:
                        log.warning("these settings change only with a restart", extra={"settings": left})
