"""What is kept of a replayed series for its summary and its chart. Only the breaches grow with its length."""

import heapq
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from monitor.backtesting.verdict import remarks_on_calibration, verdict
from monitor.clock import NO_TIME, iso_text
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
# The rows of `Trace.outline`: the time or tick, the extremes of the losses, the tail index, and then the limits.
X, HIGHEST, LOWEST, GAMMA, LIMITS = range(5)


def _gravity(severity: str, return_period: float | None, estimate: float | None) -> tuple[int, float]:
    return SEVERITIES.index(severity), return_period or (math.inf if estimate is None else 0)


def gravity(alert: Alert) -> tuple[int, float]:
    """Return a key that sorts alerts by severity, then by rarity. A loss with no return period is the rarest."""
    return _gravity(alert.severity, alert.return_period, alert.estimate)


class MissingLimits(NamedTuple):
    ticks: int
    advice: str


class NewPace(NamedTuple):
    time: int
    seconds_a_tick: float


class Trace:
    """The counts, the worst alerts and a thinned outline of one replayed stream."""

    def __init__(self, key: str, plan: Plan, is_book: bool = False) -> None:
        self.key = key
        self.plan = plan
        self.is_book = is_book
        self.name = key  # as people are shown it
        self.contributions: list[tuple[float, dict[str, float]]] = []  # of a book's legs, now and then, each with its x
        self.losses = 0
        self.timed = False
        self._span = (math.inf, -math.inf)
        self._worst: list[AlertFields] = []
        self.alert_counts = dict.fromkeys(SEVERITIES, 0)
        self.judged = [0] * len(plan.limit_columns)  # how many losses met a limit, by level
        self._breaches: list[list[Ints]] = [[np.empty(0, np.int64)] for _ in plan.limit_columns]
        self._factor_ranges = [(1.0, 1.0)] * len(plan.limit_columns)  # of the calibration, by level
        self.changes_of_pace: list[NewPace] = []
        self._latest_pace = math.nan
        self._marks: list[Floats] = []
        self._statuses = np.zeros(len(status.NAMES), np.int64)  # how many rows' limits had each
        warming_up = bytes([0, *[status.WARMING_UP] * len(plan.estimates)])
        blank = [0.0 if place == columns.TICK else math.nan for place in range(plan.number_count)]
        self.latest = Reading(plan, key, blank, warming_up, [])
        self.outline = np.empty((LIMITS + len(self.judged), 0))
        self.stride = 1  # how many ticks a point of the outline stands for

    def add(self, rows: Rows, alerts: list[AlertFields], most_points: int) -> None:
        """Take the stream's next rows and their alerts. The outline is thinned to at most `most_points`."""
        if alerts:
            self._add_alerts(rows, alerts)
        rows = rows.settled()
        if len(rows):
            self.latest = last_reading(rows)
            self._count_breaches(rows)
            self._note_factors(rows)
            self._note_pace(rows)
            self._extend_outline(rows, most_points)

    def _count_breaches(self, rows: Rows) -> None:
        levels = len(self.judged)
        for level in range(levels):
            has_limit = ~np.isnan(rows.numbers[columns.FIRST_LIMIT + level])
            breached = rows.numbers[columns.FIRST_LIMIT + levels + level][has_limit]
            self._breaches[level].append(self.judged[level] + np.flatnonzero(breached))
            self.judged[level] += len(breached)
        places_of_var = [1 + self.plan.estimates.index(("var", level)) for level in self.plan.settings.levels]
        worst_statuses = rows.codes[:, places_of_var].max(axis=1)
        self._statuses += np.bincount(worst_statuses, minlength=len(status.NAMES))

    def _note_pace(self, rows: Rows) -> None:
        paces = rows.numbers[columns.PACE]
        self._latest_pace = float(paces[-1])
        for row in np.flatnonzero(rows.codes[:, 0] == columns.PACE_CHANGED).tolist():
            self.changes_of_pace.append(NewPace(int(rows.times[row]), float(paces[row])))

    def _note_factors(self, rows: Rows) -> None:
        if not self.plan.settings.calibrate_in_force:
            return
        for place, level in enumerate(self.plan.settings.levels):
            factors = rows.numbers[self.plan.places[columns.column_name("calibration", level)]]
            least, largest = self._factor_ranges[place]
            self._factor_ranges[place] = min(least, factors.min()), max(largest, factors.max())

    def _extend_outline(self, rows: Rows, most_points: int) -> None:
        numbers = rows.numbers
        if rows.times[0] == NO_TIME:
            x = numbers[columns.TICK]
        else:
            x = rows.times / 1e6  # milliseconds, as browsers count
            self.timed = True
        losses = numbers[columns.LOSS]
        first = 1 if math.isnan(losses[0]) else 0  # an opening price has no loss
        self.losses += len(x) - first
        if len(x) > first:
            self._span = min(self._span[0], float(x[first])), float(x[-1])

        limits = numbers[columns.FIRST_LIMIT : columns.FIRST_LIMIT + len(self.judged)]
        points = np.vstack([x, losses, losses, numbers[columns.GAMMA], limits])[:, first:]
        self.outline = np.hstack([self.outline, _thinned(points, self.stride)])
        while self.outline.shape[1] > most_points:
            self.outline = _thinned(self.outline, 2)
            self.stride *= 2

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
        """Seconds a tick, over the whole history or since its last change of pace. NaN if that is not known."""
        if self.changes_of_pace:
            return self._latest_pace
        first, last = self._span
        return (last - first) / 1000 / (self.losses - 1) if self.timed and last > first else math.nan

    def missing_limits(self) -> MissingLimits | None:
        """Return on how many ticks past the warm-up a limit was missing, with advice, or None if none was."""
        missing = np.where(np.arange(len(self._statuses)) >= status.FIRST_MISSING, self._statuses, 0)
        overdue = self.losses - self.plan.settings.warmup_in_force - SEED_MOVES - 1
        missing[status.WARMING_UP] = max(overdue, 0) if "warming_up" in self.latest.status else 0
        if not missing.any():
            return None
        commonest_cause = status.NAMES[missing.argmax()]
        return MissingLimits(int(missing.sum()), advice_for(commonest_cause))

    def breaches(self) -> list[tuple[float, int, Ints]]:
        """Return each level, with how many losses were judged at it and the breaches' places among them."""
        return list(zip(self.plan.settings.levels, self.judged, map(np.concatenate, self._breaches), strict=True))

    def verdicts(self) -> list[str]:
        """Say of each level's limit whether it held."""
        return [
            "; ".join([verdict(at, n, level), *remarks_on_calibration(*factor_range, level)])
            for (level, n, at), factor_range in zip(self.breaches(), self._factor_ranges, strict=True)
        ]

    def marks(self) -> Floats:
        """Return every alert as a column of three numbers: its x, its loss and its severity."""
        return np.hstack([np.empty((3, 0)), *self._marks])

    def summary(self) -> dict[str, Any]:
        """Return what `tailmon replay --json` prints of this series."""
        breaches = [
            {
                "level": level,
                "ticks": n,
                "breaches": len(at),
                "expected": n * (1 - level),
                "verdict": text,
            }
            for (level, n, at), text in zip(self.breaches(), self.verdicts(), strict=True)
        ]
        missing = self.missing_limits()
        summary = {
            "key": self.key,
            "tail": self.plan.tail,
            "losses": self.losses,
            "latest": _without_nan(self.latest),
            "breaches": breaches,
            "no_limit": missing._asdict() if missing else None,
            "alerts": self.alert_counts,
            "worst_alerts": self._worst,
        }
        if self.changes_of_pace:
            summary["changes_of_pace"] = [
                {"time": iso_text(each.time), "seconds_a_tick": each.seconds_a_tick} for each in self.changes_of_pace
            ]
        if self.contributions:
            _, by_leg = self.contributions[-1]
            summary["contributions"] = _without_nan(by_leg)
        return summary


def _thinned(points: Floats, stride: int) -> Floats:
    """Return one point for each `stride`, keeping the extremes of the losses."""
    if stride == 1 or not points.shape[1]:
        return points
    starts = np.arange(0, points.shape[1], stride)
    thinned = points[:, starts]
    thinned[HIGHEST] = np.maximum.reduceat(points[HIGHEST], starts)
    thinned[LOWEST] = np.minimum.reduceat(points[LOWEST], starts)
    return thinned


def _without_nan(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Replace NaN with None, as JSON needs."""
    return {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in fields.items()}
