"""What settings mean for a stream: what it estimates, its columns and its status texts."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from monitor.compiled.arrays import Ints, read_only
from monitor.engine.definitions import columns
from monitor.engine.definitions.columns import column_name
from monitor.estimators import status
from monitor.estimators.measure import Request
from monitor.estimators.registry import parse_measure
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import Settings
from monitor.settings.values import TICK, nanoseconds

_MOST_REMEMBERED_TEXTS = 4096
# An estimate this far beyond the largest move ever is an accident of ties or of a fit. Further out, more is allowed.
_MOST_TIMES_THE_LARGEST, _USUAL_FURTHEST = 50.0, 0.001


def _shared(numbers: Iterable[int]) -> Ints:
    return read_only(np.fromiter(numbers, np.int64))


def _ceiling(settings: Settings, level: float) -> float:
    if settings.kind == "loss" and settings.filter_in_force == "none":
        return math.inf  # claims may be as heavy as they like
    return _MOST_TIMES_THE_LARGEST * max(1, _USUAL_FURTHEST / (1 - level))


class Plan:
    """For one tail and one horizon. All streams that have the same settings share one."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.rules = settings, settings.rules_in_force
        self.tail, self.horizon, self.spelled_out = settings.tails[0], settings.horizons[0], settings.spelled_out()
        self.span, self.suffix = (0, "") if self.horizon == TICK else (nanoseconds(self.horizon), f"@{self.horizon}")

        self.watches_surges = settings.is_filtered_market and not self.span

        # The limits and the rules may need estimates that no column shows.
        shown = [(text, level) for text in settings.measures for level in settings.levels]
        watched = [(rule.measure, rule.level) for rule in self.rules if rule.level is not None]
        # A level is calibrated by its VaR, and drift is added by level.
        is_adjusted = settings.calibrate_in_force or settings.drift
        self.levels = sorted({*settings.levels, *(level for _, level in watched if is_adjusted)})
        quantiles = [("var", level) for level in (*settings.levels, *self.levels)]
        levels_of: dict[str, list[float]] = {}
        for text, level in dict.fromkeys(shown + quantiles + watched):
            levels_of.setdefault(text, []).append(level)
        self.requests = [Request(parse_measure(text), levels) for text, levels in levels_of.items()]
        self.estimates = [(text, level) for text, levels in levels_of.items() for level in levels]

        ends = ("",) if settings.interval == "none" else ("", "_low", "_high")
        # For each limit, its place among the levels. For each estimate: the same, if it is a loss level; its place
        # among the measures' columns; and how many times the largest move it may be.
        self.limits = _shared(map(self.levels.index, settings.levels))
        self.level_of = _shared(
            self.levels.index(level) if is_adjusted and parse_measure(text).is_loss_level else -1
            for text, level in self.estimates
        )
        self.column_of = _shared(len(ends) * shown.index(each) if each in shown else -1 for each in self.estimates)
        self.ceilings = read_only(np.array([_ceiling(settings, level) for _, level in self.estimates]))

        self.measure_columns = [column_name(*each) + end for each in shown for end in ends]
        self.limit_columns = [column_name("limit", level) for level in settings.levels]
        self.breach_columns = [column_name("breach", level) for level in settings.levels]
        factors = [column_name("calibration", level) for level in settings.levels if settings.calibrate_in_force]
        variable = [*self.limit_columns, *self.breach_columns, *self.measure_columns, *factors]
        place_of = {name: columns.FIRST_LIMIT + i for i, name in enumerate(variable)}
        # Only messages have these.
        scores = [column_name(name, level) for level in settings.levels for name in ("judged", "breaches")]
        self.scores = {name: columns.FIRST_LIMIT + len(variable) + i for i, name in enumerate(scores)}
        first_crossing = columns.FIRST_LIMIT + len(variable) + len(scores)
        on_estimates = [rule for rule in self.rules if rule.is_on_estimate]
        self.crossings = list(enumerate(on_estimates, first_crossing))
        # How many numbers and how many codes the loop writes for a tick.
        self.number_count = first_crossing + len(on_estimates)
        self.code_count = 1 + len(self.estimates)
        # Each column's place among the numbers, in the order that users see.
        self.places = {"loss": columns.LOSS} | {name: place for name, place in place_of.items() if name not in factors}
        self.places |= {"gamma": columns.GAMMA, "k": columns.K}
        if any(spec.measure.tail for spec, _ in self.requests):
            self.places["pot_k"] = columns.POT_K
        self.places["volatility"] = columns.VOLATILITY
        if settings.season_in_force != "none":
            self.places["season"] = columns.SEASON
        if settings.drift:
            self.places["drift"] = columns.DRIFT
        self.places |= {name: place_of[name] for name in factors}
        if self.watches_surges:
            self.places["surge"] = columns.SURGE

        self.status_text = functools.lru_cache(_MOST_REMEMBERED_TEXTS)(self._status_text)

    def __reduce__(self) -> tuple[Any, ...]:
        return plan_for, (self.settings,)

    def _status_text(self, codes: bytes) -> str:
        """`codes` is the tick's note, then each estimate's status, then perhaps padding."""
        note, codes = codes[0], codes[1 : self.code_count]
        parts = [columns.TICK_NOTES[note]] if note else []
        worst = max(codes)
        if worst >= status.FIRST_MISSING and len(set(codes)) == 1:
            return "; ".join([*parts, status.NAMES[worst]])
        if worst < status.FIRST_MISSING and not parts:
            parts.append("ok")
        remaining = iter(codes)
        for spec, levels in self.requests:
            found = dict(zip(levels, remaining, strict=False))
            if len(set(found.values())) == 1:
                named = {spec.text: found[levels[0]]}
            else:
                named = {column_name(spec.text, level): code for level, code in found.items()}
            parts += [f"{name}: {status.NAMES[code]}" for name, code in named.items() if code != status.OK]
        return "; ".join(parts)


def plan_for(settings: Settings) -> Plan:
    # Registering a distortion again changes a measure under the same name, so the measures are part of the key.
    texts = (*settings.measures, *(rule.measure for rule in settings.rules or ()))
    return _plan(settings, tuple(id(parse_measure(text).measure) for text in texts))


def plans_for(settings: Settings) -> list[Plan]:
    """One for each horizon and tail."""
    choices = itertools.product(settings.horizons, settings.tails)
    return [plan_for(settings.model_copy(update={"horizons": (horizon,), "tail": tail})) for horizon, tail in choices]


def shared_columns(settings: KeyedSettings) -> list[str]:
    """Keys whose settings differ share one table, which is left empty where a key lacks a column."""
    plans = (plan for each in settings.every() for plan in plans_for(each))
    return list(dict.fromkeys(name for plan in plans for name in plan.places))


@functools.lru_cache(maxsize=256)
def _plan(settings: Settings, _: tuple[int, ...]) -> Plan:
    return Plan(settings)
