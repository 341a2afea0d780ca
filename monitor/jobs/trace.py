"""What is kept of a replayed series for its summary and its chart. Only the breaches grow with its length."""

import heapq
import math
from typing import Any

import numpy as np

from monitor.backtesting.verdict import verdict
from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan
from monitor.engine.filters.volatility import SEED_MOVES
from monitor.estimators import status
from monitor.incidents.incident import AlertFields
from monitor.interface.alerts import Alert, alert_from
from monitor.interface.results import Reading, last_reading
from monitor.settings.monitor import SEVERITIES
from monitor.words.advice import advice_for

WORST_KEPT = 10
# The rows of `Trace.outline`; the limits follow.
X, HIGHEST, LOWEST, GAMMA, LIMITS = range(5)


def _gravity(severity: str, return_period: float | None, estimate: float | None) -> tuple[int, float]:
    return SEVERITIES.index(severity), return_period or (math.inf if estimate is None else 0)


def gravity(alert: Alert) -> tuple[int, float]:
    """By severity, then by rarity. A loss beyond a tail with no spread is the rarest of all."""
    return _gravity(alert.severity, alert.return_period, alert.estimate)


class Trace:
    def __init__(self, key: str, plan: Plan, is_book: bool = False) -> None:
        self.key, self.plan, self.is_book = key, plan, is_book
        self.name = key  # as people are shown it
        self.contributions: list[tuple[float, dict[str, float]]] = []  # of a book's legs, now and then, each with its x
        self.losses, self.timed, self._span = 0, False, (math.inf, -math.inf)
        self._worst: list[AlertFields] = []
        self.alert_counts = dict.fromkeys(SEVERITIES, 0)
        self.judged = [0] * len(plan.limit_columns)  # how many losses met a limit, by level
        self._breaches: list[list[Ints]] = [[np.empty(0, np.int64)] for _ in plan.limit_columns]
        self._marks: list[Floats] = []
        self._statuses = np.zeros(len(status.NAMES), np.int64)  # how many rows' limits had each
        warming_up = bytes([0, *[status.WARMING_UP] * len(plan.estimates)])
        blank = [0.0 if place == columns.TICK else math.nan for place in range(plan.number_count)]
        self.latest = Reading(plan, key, blank, warming_up, [])
        self.outline, self.stride = np.empty((LIMITS + len(self.judged), 0)), 1

    def add(self, rows: Rows, alerts: list[AlertFields], most_points: int) -> None:
        """The rows are one stream's."""
        if alerts:
            self._add_alerts(rows, alerts)
        rows = rows.settled()
        if not len(rows):
            return
        out, times, levels = rows.numbers, None if rows.times[0] == NO_TIME else rows.times, len(self.judged)
        self.latest = last_reading(rows)
        self.timed |= times is not None
        limits = out[columns.FIRST_LIMIT : columns.FIRST_LIMIT + levels]
        for level, limit in enumerate(limits):
            breached = out[columns.FIRST_LIMIT + levels + level][~np.isnan(limit)]
            self._breaches[level].append(self.judged[level] + np.flatnonzero(breached))
            self.judged[level] += len(breached)
        quantiles = [1 + self.plan.estimates.index(("var", level)) for level in self.plan.settings.levels]
        self._statuses += np.bincount(rows.codes[:, quantiles].max(axis=1), minlength=len(status.NAMES))

        x = out[columns.TICK] if times is None else times / 1e6  # milliseconds, as browsers count
        first = int(math.isnan(out[columns.LOSS, 0]))  # an opening price has no loss
        self.losses += len(x) - first
        if len(x) > first:
            self._span = min(self._span[0], float(x[first])), float(x[-1])
        points = np.vstack([x, out[columns.LOSS], out[columns.LOSS], out[columns.GAMMA], limits])[:, first:]
        self.outline = np.hstack([self.outline, _thinned(points, self.stride)])
        while self.outline.shape[1] > most_points:
            self.outline, self.stride = _thinned(self.outline, 2), 2 * self.stride

    @property
    def worst(self) -> list[Alert]:
        return list(map(alert_from, self._worst))

    def _add_alerts(self, rows: Rows, alerts: list[AlertFields]) -> None:
        fired = np.flatnonzero(rows.numbers[columns.ALERTS])
        fired = np.repeat(fired, rows.numbers[columns.ALERTS, fired].astype(int))
        x = np.where(rows.times[fired] == NO_TIME, rows.numbers[columns.TICK, fired], rows.times[fired] / 1e6)
        severities = [SEVERITIES.index(alert["severity"]) for alert in alerts]
        self._marks.append(np.array([x, rows.numbers[columns.LOSS, fired], severities]))
        for alert in alerts:
            self.alert_counts[alert["severity"]] += 1
        self._worst = heapq.nlargest(
            WORST_KEPT,
            self._worst + alerts,
            lambda each: _gravity(each["severity"], each["return_period"], each["estimate"]),
        )

    @property
    def pace(self) -> float:
        """Seconds a tick, over the whole history. NaN if that is not known."""
        first, last = self._span
        return (last - first) / 1000 / (self.losses - 1) if self.timed and last > first else math.nan

    def no_limit(self) -> tuple[int, str] | None:
        """After how many ticks past the warm-up a limit was missing, and the advice for the commonest cause."""
        missing = np.where(np.arange(len(self._statuses)) >= status.FIRST_MISSING, self._statuses, 0)
        overdue = self.losses - self.plan.settings.warmup_in_force - SEED_MOVES - 1
        missing[status.WARMING_UP] = max(overdue, 0) if "warming_up" in self.latest.status else 0
        return (int(missing.sum()), advice_for(status.NAMES[missing.argmax()])) if missing.any() else None

    def breaches(self) -> list[tuple[float, int, Ints]]:
        """For each level: itself, how many losses were judged, and the breaches' places among them."""
        return list(zip(self.plan.settings.levels, self.judged, map(np.concatenate, self._breaches), strict=True))

    def marks(self) -> Floats:
        """Rows of x, loss and severity: every alert."""
        return np.hstack([np.empty((3, 0)), *self._marks])

    def summary(self) -> dict[str, Any]:
        return {
            "key": self.key,
            "tail": self.plan.tail,
            "losses": self.losses,
            "latest": {name: None if value != value else value for name, value in self.latest.items()},
            "breaches": [
                {
                    "level": level,
                    "ticks": n,
                    "breaches": len(at),
                    "expected": n * (1 - level),
                    "verdict": verdict(at, n, level),
                }
                for level, n, at in self.breaches()
            ],
            "no_limit": (found := self.no_limit()) and {"ticks": found[0], "advice": found[1]},
            "alerts": self.alert_counts,
            "worst_alerts": self._worst,
        } | ({"contributions": self._last_contributions()} if self.contributions else {})

    def _last_contributions(self) -> dict[str, float | None]:
        return {leg: None if math.isnan(share) else share for leg, share in self.contributions[-1][1].items()}


def _thinned(points: Floats, stride: int) -> Floats:
    """One point for each `stride`, keeping the extremes of the losses."""
    if stride == 1 or not points.shape[1]:
        return points
    starts = np.arange(0, points.shape[1], stride)
    thinned = points[:, starts]
    thinned[HIGHEST] = np.maximum.reduceat(points[HIGHEST], starts)
    thinned[LOWEST] = np.minimum.reduceat(points[LOWEST], starts)
    return thinned
