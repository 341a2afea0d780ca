"""Rejected ticks: counted for the metrics, logged now and then, and shown to the watch."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence

from monitor.errors import REJECTION_REASONS, Rejection
from monitor.feeds.fields import key_from
from monitor.incidents.rejections import SEVERAL_KEYS
from monitor.incidents.watch import Watch

log = logging.getLogger("monitor.alerting")

_LOG_SECONDS = 10.0


def _owner(key: str | None, rejection: Rejection) -> str:
    try:
        return SEVERAL_KEYS if rejection.reason == "too_many_keys" else key_from(key)
    except Rejection:
        return SEVERAL_KEYS


class Rejects:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(REJECTION_REASONS, 0)
        self._unlogged, self._example, self._logged = Counter[str](), ("", ""), -math.inf

    def count(self, now: float, rejected: Sequence[tuple[str | None, Rejection]]) -> None:
        """Each comes with its key, if it has one."""
        for _, rejection in rejected:
            self.counts[rejection.reason] += 1
            self._unlogged[rejection.reason] += 1
        self._example = _owner(*rejected[-1]), rejected[-1][1].detail
        self.log_if_due(now)

    def log_if_due(self, now: float) -> None:
        if self._unlogged and not 0 <= now - self._logged < _LOG_SECONDS:
            reasons, self._unlogged, self._logged = dict(self._unlogged), Counter(), now
            log.warning(
                "ticks rejected", extra={"reasons": reasons, "key": self._example[0], "cause": self._example[1]}
            )


def show_rejections(
    watch: Watch, now: float, rejected: Sequence[tuple[str | None, Rejection]], accepted: Mapping[str, int]
) -> None:
    """`accepted` counts each key's ticks that were taken with them. A repeat loses nothing, and so is no cause."""
    by_key: dict[str, list[Rejection]] = {}
    for key, rejection in rejected:
        if rejection.reason not in ("repeated", "tombstone"):
            by_key.setdefault(_owner(key, rejection), []).append(rejection)
    for key, own in by_key.items():
        watch.take_rejections(now, key, len(own), accepted.get(key, 0), own[-1].detail)
