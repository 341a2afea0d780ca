"""What settings mean for a stream: what it estimates, its columns and its status texts."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from monitor.compiled.arrays import Floats, Ints
from monitor.compiled.record import Record, record
from monitor.engine.definitions import columns
from monitor.engine.definitions.columns import column_name
from monitor.estimators import status
from monitor.estimators.measure import Request, Spec
from monitor.estimators.registry import parse_measure
from monitor.estimators.sample import POT_TAIL
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import Settings
from monitor.settings.values import TICK, nanoseconds

_MOST_REMEMBERED_TEXTS = 4096
# An estimate this far beyond the largest move ever is an accident of ties or of a fit. Further out, more is allowed.
_MOST_TIMES_THE_LARGEST = 50.0
_MOST_TIMES_THE_LARGEST_IF_FITTED = 10.0  # a Pareto fit's CVaR has no bound as its shape nears 1, as ties make it do
_USUAL_FURTHEST = 0.001


@record
class Layout(Record):
    """The part of a plan that the loop reads."""

    limits: Ints  # for each limit, its place among the levels
    measure_columns: int
    # For each estimate.
    level_of: Ints  # the place of the level by which it is adjusted, or -1 if it is not adjusted
    is_loss_level: Ints  # whether a loss can be compared with it; only then is the drift added to it
    column_of: Ints  # its place among the measures' columns, or -1 if it has none
    ceilings: Floats  # how many times the largest move ever it may be

    def copy(self) -> Self:
        """Return this same layout. It never changes, so all the streams of a plan share it."""
        return self


def _integers(numbers: Iterable[int]) -> Ints:
    return np.fromiter(numbers, np.int64)


def _ceiling(settings: Settings, spec: Spec, level: float) -> float:
    """Return how many times the largest move ever an estimate at this level may be."""
    if settings.kind == "loss" and settings.filter_in_force == "none":
        return math.inf  # claims may be as heavy as they like
    most = _MOST_TIMES_THE_LARGEST_IF_FITTED if spec.measure.tail == POT_TAIL else _MOST_TIMES_THE_LARGEST
    return most * max(1, _USUAL_FURTHEST / (1 - level))


class Plan:
    """What is worked out once from the settings of one tail and one horizon. Streams with equal settings share it."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.spelled_out = settings.spelled_out()
        self.rules = settings.rules_in_force
        self.tail = settings.tails[0]
        self.horizon = settings.horizons[0]
        self.span = 0 if self.horizon == TICK else nanoseconds(self.horizon)
        self.suffix = "" if self.horizon == TICK else f"@{self.horizon}"
        self.watches_surges = settings.is_filtered_market and not self.span

        shown = [(text, level) for text in settings.measures for level in settings.levels]
        self.layout = Layout()
        self._choose_estimates(shown)
        self._lay_out_row(shown)
        self.status_text = functools.lru_cache(_MOST_REMEMBERED_TEXTS)(self._status_text)

    def __reduce__(self) -> tuple[Any, ...]:
        return plan_for, (self.settings,)

    def _choose_estimates(self, shown: list[tuple[str, float]]) -> None:
        """List the measures and levels to estimate. The limits and the rules may need some that no column shows."""
        settings = self.settings
        watched = [(rule.measure, rule.level) for rule in self.rules if rule.level is not None]
        # A level is calibrated by its VaR, and drift is added by level.
        is_adjusted = settings.calibrate_in_force or settings.drift
        levels = set(settings.levels)
        if is_adjusted:
            levels.update(level for _, level in watched)
        self.levels = sorted(levels)

        quantiles = [("var", level) for level in (*settings.levels, *self.levels)]
        levels_of: dict[str, list[float]] = {}
        for text, level in dict.fromkeys(shown + quantiles + watched):
            levels_of.setdefault(text, []).append(level)
        specs = {text: settings.spec(text) for text in levels_of}
        self.requests = [Request(specs[text], own) for text, own in levels_of.items()]
        self.estimates = [(text, level) for text, own in levels_of.items() for level in own]

        layout = self.layout
        layout.limits = _integers(map(self.levels.index, settings.levels))
        layout.level_of = _integers(
            self.levels.index(level) if is_adjusted and specs[text].is_calibrated else -1
            for text, level in self.estimates
        )
        layout.is_loss_level = _integers(specs[text].is_loss_level for text, _ in self.estimates)
        layout.ceilings = np.array([_ceiling(settings, specs[text], level) for text, level in self.estimates])

    def _lay_out_row(self, shown: list[tuple[str, float]]) -> None:
        """Name the columns that depend on the settings, and give each its place among a row's numbers."""
        settings = self.settings
        endings = ("",) if settings.interval == "none" else ("", "_low", "_high")
        self.measure_columns = [column_name(text, level) + ending for text, level in shown for ending in endings]
        self.layout.measure_columns = len(self.measure_columns)
        self.layout.column_of = _integers(
            len(endings) * shown.index(each) if each in shown else -1 for each in self.estimates
        )
        self.limit_columns = [column_name("limit", level) for level in settings.levels]
        self.breach_columns = [column_name("breach", level) for level in settings.levels]
        factor_columns = [column_name("calibration", level) for level in settings.levels if settings.calibrate_in_force]
        score_columns = [column_name(name, level) for level in settings.levels for name in columns.SCORES]

        free_places = itertools.count(columns.FIRST_LIMIT)
        main = {name: next(free_places) for name in self.limit_columns + self.breach_columns + self.measure_columns}
        factors = {name: next(free_places) for name in factor_columns}
        self.scores = {name: next(free_places) for name in score_columns}  # only messages have these
        self.crossings = [(next(free_places), rule) for rule in self.rules if rule.is_on_estimate]
        # How many numbers and how many codes the loop writes for a tick.
        self.number_count = next(free_places)
        self.code_count = 1 + len(self.estimates)
        self.places = self._in_users_order(main, factors)

    def _in_users_order(self, main: dict[str, int], factors: dict[str, int]) -> dict[str, int]:
        """Return the place of each column that users see, in the order in which they see them."""
        places = {"loss": columns.LOSS, **main, "gamma": columns.GAMMA, "k": columns.K}
        if any(spec.measure.tail == POT_TAIL for spec, _ in self.requests):
            places["pot_k"] = columns.POT_K
        places["volatility"] = columns.VOLATILITY
        if self.settings.season_in_force != "none":
            places["season"] = columns.SEASON
        if self.settings.drift:
            places["drift"] = columns.DRIFT
        places |= factors
        if self.watches_surges:
            places["surge"] = columns.SURGE
            places["fall"] = columns.FALL
            places["fall_seconds"] = columns.FALL_SECONDS
            places["fall_score"] = columns.FALL_SCORE
            places["fall_once_in_seconds"] = columns.FALL_RARITY
        return places

    def _status_text(self, row_codes: bytes) -> str:
        """Put a row's codes into words. They are the tick's note, each estimate's status, and perhaps padding."""
        note = row_codes[0]
        codes = row_codes[1 : self.code_count]
        parts = [] if note == columns.TAKEN else [columns.TICK_NOTES[note]]
        worst = max(codes)
        if worst >= status.FIRST_MISSING and len(set(codes)) == 1:
            return "; ".join([*parts, status.NAMES[worst]])  # all are missing for one reason
        if worst < status.FIRST_MISSING and not parts:
            parts.append("ok")
        remaining = iter(codes)
        for spec, levels in self.requests:
            by_level = dict(zip(levels, remaining, strict=False))
            if len(set(by_level.values())) == 1:
                named = {spec.text: by_level[levels[0]]}
            else:
                named = {column_name(spec.text, level): code for level, code in by_level.items()}
            parts += [f"{name}: {status.NAMES[code]}" for name, code in named.items() if code != status.OK]
        return "; ".join(parts)


def plan_for(settings: Settings) -> Plan:
    """Return the shared plan for the settings of one tail and one horizon."""
    # Registering a distortion again changes a measure under the same name, so the measures are part of the key.
    texts = (*settings.measures, *(rule.measure for rule in settings.rules or ()))
    return _plan(settings, tuple(id(parse_measure(text).measure) for text in texts))


def plans_for(settings: Settings) -> list[Plan]:
    """Return a plan for each horizon and tail."""
    choices = itertools.product(settings.horizons, settings.tails)
    return [plan_for(settings.model_copy(update={"horizons": (horizon,), "tail": tail})) for horizon, tail in choices]


def shared_columns(settings: KeyedSettings) -> list[str]:
    """List the columns of a table for keys whose settings differ. It is left empty where a key lacks a column."""
    plans = (plan for each in settings.every() for plan in plans_for(each))
    return list(dict.fromkeys(name for plan in plans for name in plan.places))


@functools.lru_cache(maxsize=256)
def _plan(settings: Settings, _measure_ids: tuple[int, ...]) -> Plan:
    return Plan(settings)
