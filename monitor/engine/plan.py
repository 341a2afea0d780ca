"""What settings mean for a stream: what it estimates, its columns and its status texts."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from monitor.compiled.arrays import Ints, read_only
from monitor.engine import columns
from monitor.engine.columns import column_name
from monitor.estimators import status
from monitor.estimators.measure import Request
from monitor.estimators.registry import parse_measure
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import SEVERITIES, Settings

_MOST_REMEMBERED_TEXTS = 4096


def _shared(numbers: Iterable[int]) -> Ints:
    return read_only(np.fromiter(numbers, np.int64))


class Plan:
    """For one tail. All streams that have the same settings share one."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.rules = settings, settings.rules_in_force
        self.tail, self.spelled_out = settings.tails[0], settings.spelled_out()

        # The limits and the rules may need estimates that no column shows.
        shown = [(text, level) for text in settings.measures for level in settings.levels]
        limits = [("var", level) for level in settings.levels]
        watched = [(rule.measure, rule.level) for rule in self.rules]
        levels_of: dict[str, list[float]] = {}
        for text, level in dict.fromkeys(shown + limits + watched):
            levels_of.setdefault(text, []).append(level)
        self.requests = [Request(parse_measure(text), levels) for text, levels in levels_of.items()]
        estimates = [(text, level) for text, levels in levels_of.items() for level in levels]
        self.shown_estimates = _shared(map(estimates.index, shown))
        self.limit_estimates = _shared(map(estimates.index, limits))
        self.rule_estimates = _shared(map(estimates.index, watched))
        self.severities = _shared(SEVERITIES.index(rule.gravity) for rule in self.rules)

        ends = ("",) if settings.interval == "none" else ("", "_low", "_high")
        self.measure_columns = [column_name(*each) + end for each in shown for end in ends]
        self.limit_columns = [column_name("limit", level) for level in settings.levels]
        self.breach_columns = [column_name("breach", level) for level in settings.levels]
        variable = [*self.limit_columns, *self.breach_columns, *self.measure_columns]
        # How many numbers and how many codes the loop writes for a tick.
        self.number_count, self.code_count = columns.FIRST_LIMIT + len(variable), 1 + len(estimates)
        # Each column's place among the numbers, in the order that users see.
        self.places = {"loss": columns.LOSS} | {name: columns.FIRST_LIMIT + i for i, name in enumerate(variable)}
        self.places |= {"gamma": columns.GAMMA, "k": columns.K}
        if any(spec.measure.tail for spec, _ in self.requests):
            self.places["pot_k"] = columns.POT_K
        self.places["volatility"] = columns.VOLATILITY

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
    """One for each tail."""
    return [plan_for(settings.model_copy(update={"tail": tail})) for tail in settings.tails]


def shared_columns(settings: KeyedSettings) -> list[str]:
    """Keys whose settings differ share one table, which is left empty where a key lacks a column."""
    plans = (plan for each in settings.every() for plan in plans_for(each))
    return list(dict.fromkeys(name for plan in plans for name in plan.places))


@functools.lru_cache(maxsize=256)
def _plan(settings: Settings, _: tuple[int, ...]) -> Plan:
    return Plan(settings)
