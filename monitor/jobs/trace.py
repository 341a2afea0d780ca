"""What is kept of a replayed series for its summary and its chart. Only the breaches grow with its length."""

import heapq
import math
from typing import Any

import numpy as np

from monitor.backtesting.verdict import verdict
from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine import columns
from monitor.engine.plan import Plan
from monitor.engine.rows import Rows
from monitor.settings.monitor import SEVERITIES
from monitor.stream.alerts import Alert
from monitor.stream.results import Reading

WORST_KEPT = 10
# The rows of `Trace.outline`; the limits follow.
X, HIGHEST, LOWEST, GAMMA, LIMITS = range(5)


def gravity(alert: Alert) -> tuple[int, float]:
    """By severity, then by rarity. A loss beyond a tail with no spread is the rarest of all."""
    return SEVERITIES.index(alert.severity), alert.return_period or math.inf


class Trace:
    def __init__(self, key: str, plan: Plan) -> None:
        self.key, self.plan = key, plan
        self.losses, self.timed = 0, False
        self.first_time = self.last_time = NO_TIME
        self.worst: list[Alert] = []
        self.alert_counts = dict.fromkeys(SEVERITIES, 0)
        self.judged = [0] * len(plan.limit_columns)  # how many losses met a limit, by level
        self._breaches: list[list[Ints]] = [[] for _ in plan.limit_columns]
        self._marks: list[Floats] = []
        self.outline, self.stride = np.empty((LIMITS + len(self.judged), 0)), 1

    def add(self, rows: Rows, alerts: list[Alert], most_points: int) -> None:
        out, times, levels = rows.numbers, None if rows.times[0] == NO_TIME else rows.times, len(self.judged)
        self.latest = Reading(self.plan, self.key, out[:, -1].tolist(), rows.codes[-1].tobytes(), [])
        if times is not None:
            self.first_time, self.last_time = self.first_time if self.timed else int(times[0]), int(times[-1])
            self.timed = True
        limits = out[columns.FIRST_LIMIT : columns.FIRST_LIMIT + levels]
        for level, limit in enumerate(limits):
            breached = out[columns.FIRST_LIMIT + levels + level][~np.isnan(limit)]
            self._breaches[level].append(self.judged[level] + np.flatnonzero(breached))
            self.judged[level] += len(breached)

        x = out[columns.TICK] if times is None else times / 1e6  # milliseconds, as browsers count
        if alerts:
            fired = out[columns.RULE] >= 0
            severities = self.plan.severities[out[columns.RULE, fired].astype(int)]
            self._marks.append(np.array([x[fired], out[columns.LOSS, fired], severities]))
            for severity, count in zip(SEVERITIES, np.bincount(severities, minlength=3).tolist(), strict=True):
                self.alert_counts[severity] += count
            self.worst = heapq.nlargest(WORST_KEPT, self.worst + alerts, key=gravity)

        first = int(math.isnan(out[columns.LOSS, 0]))  # an opening price has no loss
        self.losses += len(x) - first
        points = np.vstack([x, out[columns.LOSS], out[columns.LOSS], out[columns.GAMMA], limits])[:, first:]
        self.outline = np.hstack([self.outline, _thinned(points, self.stride)])
        while self.outline.shape[1] > most_points:
            self.outline, self.stride = _thinned(self.outline, 2), 2 * self.stride

    def breaches(self) -> list[tuple[float, int, Ints]]:
        """For each level: itself, how many losses were judged, and the breaches' places among them."""
        return list(zip(self.plan.settings.levels, self.judged, map(np.concatenate, self._breaches), strict=True))

    def marks(self) -> Floats:
        """Rows of x, loss and severity: every alert."""
        return np.hstack([np.empty((3, 0)), *self._marks])

    def ticks_a_year(self) -> float | None:
        years = (self.last_time - self.first_time) / (365.25 * 86_400e9)
        return self.losses / years if years > 0 else None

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
            "alerts": self.alert_counts,
            "worst_alerts": [alert.to_dict() for alert in self.worst],
        }


def _thinned(points: Floats, stride: int) -> Floats:
    """One point for each `stride`, keeping the extremes of the losses."""
    if stride == 1 or not points.shape[1]:
        return points
    starts = np.arange(0, points.shape[1], stride)
    thinned = points[:, starts]
    thinned[HIGHEST] = np.maximum.reduceat(points[HIGHEST], starts)
    thinned[LOWEST] = np.minimum.reduceat(points[LOWEST], starts)
    return thinned
