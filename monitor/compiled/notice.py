"""Telling the user why there is a wait."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

log = logging.getLogger("monitor.compiler")

_UNNOTICED_SECONDS = 2.0


class Notice(event.Listener):  # type: ignore[misc]
    """Speaks once, when compiling has taken long enough to be felt. Loading stored code does not count."""

    def __init__(self) -> None:
        self._is_given = False
        self._seconds_spent = 0.0
        self._started = 0.0

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Count the time that is spent within towards the wait."""
        self._started = time.monotonic()
        with event.install_listener("numba:compile", self):
            yield

    def on_start(self, _: object) -> None:
        """Numba calls this, and `on_end`, for each function that it compiles on the way."""
        now = time.monotonic()
        self._seconds_spent += now - self._started
        self._started = now
        if self._seconds_spent > _UNNOTICED_SECONDS and not self._is_given:
            self._is_given = True
            log.warning("Compiling the estimators that these settings need. Later runs reuse them.")

    on_end = on_start
