"""Rejected ticks: counted for the metrics, logged now and then, and shown to the watch."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from monitor.alerting.ingest.batches import Batch
from monitor.decoding.fields import key_from
from monitor.engine.batch.screening import NOT_POSITIVE_WORDS
from monitor.errors import REJECTION_REASONS, Rejection
from monitor.incidents.incident import CRITICAL
from monitor.incidents.rejections import SEVERAL_KEYS
from monitor.incidents.summaries import one_line
from monitor.incidents.watch import Watch
from monitor.settings.book import BookConfig

log = logging.getLogger("monitor.alerting")

RejectedTick: TypeAlias = tuple[str | None, Rejection]  # with the tick's key, if that is known

_LOG_SECONDS = 10.0
_REASONS_THAT_LOSE_NOTHING = ("repeated", "tombstone")


def _key_to_blame(key: str | None, rejection: Rejection) -> str:
    """Return the key that a rejection counts against. Those with no usable key share one."""
    if rejection.reason == "too_many_keys":
        return SEVERAL_KEYS
    try:
        return key_from(key)
    except Rejection:
        return SEVERAL_KEYS


class Rejects:
    """Counts rejected ticks by reason, and logs a summary of them at most once in `_LOG_SECONDS`."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(REJECTION_REASONS, 0)
        self._unlogged: Counter[str] = Counter()
        self._last_key = ""
        self._last_cause = ""
        self._logged_at = -math.inf

    def count(self, now: float, rejected: Sequence[RejectedTick]) -> None:
        """Count one or more rejected ticks. The last is the example for the log."""
        for _, rejection in rejected:
            self.counts[rejection.reason] += 1
            self._unlogged[rejection.reason] += 1
        last_key, last_rejection = rejected[-1]
        self._last_key = _key_to_blame(last_key, last_rejection)
        self._last_cause = last_rejection.detail
        self.log_if_due(now)

    def log_if_due(self, now: float) -> None:
        has_just_logged = 0 <= now - self._logged_at < _LOG_SECONDS
        if has_just_logged or not self._unlogged:
            return
        reasons = dict(self._unlogged)
        self._unlogged = Counter()
        self._logged_at = now
        log.warning("ticks rejected", extra={"reasons": reasons, "key": self._last_key, "cause": self._last_cause})


def rejected_ticks_of(batch: Batch, bad: Mapping[int, Rejection], is_taken: bool) -> list[RejectedTick]:
    """List a batch's bad ticks in order. A refused batch is a loss to all of its keys, so of several none is named."""
    is_loss_shared = not is_taken and len({tick.key for tick in batch.ticks}) > 1
    if is_loss_shared:
        return [(None, bad[position]) for position in sorted(bad)]
    return [(batch.ticks[position].key, bad[position]) for position in sorted(bad)]


def show_rejections(watch: Watch, now: float, rejected: Sequence[RejectedTick], accepted: Mapping[str, int]) -> None:
    """Tell the watch how many ticks each key has lost. `accepted` counts each key's ticks that were taken with them."""
    by_key: dict[str, list[Rejection]] = {}
    for key, rejection in rejected:
        if rejection.reason not in _REASONS_THAT_LOSE_NOTHING:
            by_key.setdefault(_key_to_blame(key, rejection), []).append(rejection)
    for key, rejections in by_key.items():
        watch.take_rejections(now, key, len(rejections), accepted.get(key, 0), rejections[-1].detail)


def show_unvalued_legs(watch: Watch, now: float, rejected: Sequence[RejectedTick], books: Sequence[BookConfig]) -> None:
    """Report at once each price of a book's leg that was refused for not being positive. It may be a real crash."""
    for key, rejection in rejected:
        if key is None or NOT_POSITIVE_WORDS not in rejection.detail:
            continue
        holders = [book.name for book in books if book.may_hold(key)]
        if holders:
            summary = (
                f"A price of zero or below was refused, so the book {one_line(holders[0])} stands at the last positive "
                'one, and may miss a great loss. If the price is right, hold the leg with moves = "absolute".'
            )
            watch.incidents.report(now, key, "rejected_ticks", summary, CRITICAL)
