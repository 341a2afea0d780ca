"""From a history file to whole-sample estimates, one study for each series or period."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.clock import NO_TIME, SECOND, describe_time
from monitor.compiled.arrays import Floats
from monitor.engine.definitions.plan import plans_for
from monitor.errors import InputError, SettingsError
from monitor.estimators.cautions import cautions
from monitor.estimators.measures.gini import safe_p_of
from monitor.estimators.registry import parse_measure
from monitor.files.cells.times import as_index
from monitor.files.history import History, Piece
from monitor.jobs.whole_history import last_window
from monitor.oneshot import Estimate, estimate_all, rank
from monitor.settings.config import Config
from monitor.settings.monitor import Settings
from monitor.settings.values import TICK

PERIODS = {"year": "Y", "quarter": "Q", "month": "M"}
_MOST_STUDIES = 10_000


@dataclass
class Study:
    """One sample of losses, and what is estimated from it."""

    key: str
    period: str | None
    settings: Settings
    ranked: Floats
    scale: float  # what the ranked losses are multiplied by: the next tick's volatility, or 1
    estimates: list[Estimate] = dataclasses.field(default_factory=list)
    cautions: list[str] = dataclasses.field(default_factory=list)
    name: str = ""  # as people are shown it
    pace: float = math.nan  # seconds a tick
    change_of_pace: str = ""  # a warning, if the file has one

    @property
    def label(self) -> str:
        tail = "" if self.settings.tail == self.settings.usual_tail else f"({self.settings.tail} tail)"
        return " ".join(filter(None, (self.name, self.period, tail)))

    def summary(self) -> dict[str, Any]:
        """Return the study for JSON. That has no infinity, so an unbounded end of an interval is null."""
        estimates = [
            {
                name: None if isinstance(value, float) and not math.isfinite(value) else value
                for name, value in vars(found).items()
            }
            for found in self.estimates
        ]
        return {
            "key": self.key,
            "period": self.period,
            "tail": self.settings.tail,
            "estimates": estimates,
            "warnings": self.cautions,
        }


def _pace(piece: Piece, since: int) -> float:
    """Return the mean seconds from tick to tick, from this time on."""
    if piece.times is None:
        return math.nan
    times = piece.times[piece.times >= since]
    span = int(times[-1]) - int(times[0])
    return span / SECOND / (len(times) - 1) if span else math.nan


def _change_of_pace(since: int, settings: Settings) -> str:
    if since == NO_TIME:
        return ""
    outcome = "left out" if settings.filter_in_force == "none" else "rescaled"
    return (
        f"Ticks came at another pace before {describe_time(since)}, so the earlier losses were {outcome}. "
        "The estimates are for one tick at the new pace."
    )


def _samples(history: History, config: Config, period: str | None) -> Iterator[Study]:
    """Yield a study with no estimates yet for each series and tail, or for each of their periods."""
    for piece in history.whole():
        for plan in plans_for(config.monitors[piece.key].model_copy(update={"horizons": (TICK,)})):
            sample = last_window(plan.settings, history, piece)
            change_of_pace = _change_of_pace(sample.new_pace_since, plan.settings)
            if not len(sample.values):
                problem = f"{history.name}: {piece.key} has too few values to give a loss"
                raise InputError(f"{problem}. {change_of_pace}" if change_of_pace else problem)
            shown: dict[str, Any] = {
                "name": history.plain_name(piece.key),
                "pace": _pace(piece, sample.new_pace_since),
                "change_of_pace": change_of_pace,
            }
            if period is None:
                yield Study(piece.key, None, plan.settings, rank(sample.values), sample.scale, **shown)
                continue
            if piece.times is None or plan.settings.filter_in_force != "none":
                raise SettingsError(f"--by {period} needs a column of that name, or else times and no --filter")
            periods = as_index(piece.times[-len(sample.values) :], False).to_period(PERIODS[period])
            starts = np.flatnonzero(periods[1:] != periods[:-1]) + 1
            for start, values in zip([0, *starts], np.split(sample.values, starts), strict=True):
                yield Study(piece.key, str(periods[start]), plan.settings, rank(values), 1.0, **shown)


def _estimate(study: Study, safe_p: float | None = None) -> None:
    """Fill in a study's estimates and cautions. `safe_p`, if given, stands in for `p=safe`."""
    settings = study.settings
    if safe_p:
        measures = tuple(text.replace("=safe", f"={safe_p}") for text in settings.measures)
        settings = settings.model_copy(update={"measures": measures})
    try:
        estimates = estimate_all(study.ranked, settings)
    except SettingsError as error:
        raise SettingsError(f"{study.label}: {error}") from None
    study.estimates = []
    for found in estimates:
        factor = study.scale ** parse_measure(found.measure).power
        scaled: dict[str, Any] = {name: getattr(found, name) * factor for name in ("value", "low", "high")}
        scaled |= {name: getattr(found, name) * study.scale for name in ("threshold", "scale")}
        study.estimates.append(dataclasses.replace(found, **scaled))
    study.cautions = cautions(study.ranked, estimates[0].k, max(settings.levels))
    if study.change_of_pace:
        study.cautions.insert(0, study.change_of_pace)


def studies_of(history: History, config: Config, period: str | None) -> list[Study]:
    studies = []
    for study in _samples(history, config, period):
        studies.append(study)
        if len(studies) > _MOST_STUDIES:
            raise InputError(f"there are over {_MOST_STUDIES:,} groups; is --by the right column?")
    for study in studies:
        _estimate(study)
    # Spreads compare only at one p, so the groups share the least of their safe ones.
    powers = [
        safe_p_of(found.gamma, found.k)
        for study in studies
        for found in study.estimates
        if parse_measure(found.measure).values.get("p") == "safe" and not math.isnan(found.gamma)
    ]
    if powers:
        shared_p = round(min(powers), 3)
        for study in studies:
            _estimate(study, shared_p)
    return studies
