"""An alert: a loss, or an estimate, that crossed a limit."""

import dataclasses
import hashlib
import itertools
import json
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from monitor.clock import NO_TIME, iso_nanoseconds, iso_text
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan
from monitor.settings.monitor import Rule, Severity
from monitor.settings.values import seconds

ALERT_VERSION = 1
_HIGHEST_LEVEL = math.nextafter(1, 0)


@dataclass(frozen=True, slots=True)
class Alert:
    """A loss that crossed a limit, or an estimate that rose above a rule's amount."""

    id: str  # the same whenever the same tick of the same series is judged
    key: str
    tail: str
    tick: int  # the value's place in its series, from 1, not counting gaps
    time: pd.Timestamp | None  # in UTC
    kind: str  # what the series' values are; with a price or a return, the loss is a share of the position
    loss: float
    measure: str  # "loss" for a rule on the loss alone
    level: float | None  # None for that rule
    limit: float  # the measure's value before this loss, or the rule's amount
    tail_probability: float | None  # of a loss this large on this tick; None if the tail gives no estimate
    return_period: float | None  # in ticks
    severity: Severity
    value: float | None = None  # as it was seen, such as the price
    once_in_seconds: float | None = None  # the return period as a span of time, if the ticks have times
    estimate: float | None = None  # only where it is an estimate that crossed the limit, and not the loss
    default_rule: bool | None = None  # true if no rules were written; None in an alert from before this field

    def to_dict(self) -> dict[str, Any]:
        """Return the alert as plain values, as in `alerts.jsonl`."""
        fields = {name: getattr(self, name) for name in Alert.__slots__}
        return {
            "version": ALERT_VERSION,
            **fields,
            "time": None if self.time is None else iso_text(self.time.value),
        }


@dataclass(frozen=True, slots=True)
class BookAlert(Alert):
    """An alert of a book. Its amounts are money, and its `value` is the book's net value."""

    legs: dict[str, float] = dataclasses.field(default_factory=dict, hash=False)  # that lost most, and how much

    def to_dict(self) -> dict[str, Any]:
        return Alert.to_dict(self) | {"legs": dict(self.legs)}


def _unpickle(alert: Alert, state: list[Any]) -> None:
    """Set an alert's fields from a pickle. An older pickle lacks the last ones, which become None."""
    for field, value in itertools.zip_longest(dataclasses.fields(alert), state):
        object.__setattr__(alert, field.name, value)


Alert.__setstate__ = _unpickle  # type: ignore[attr-defined]  # here, since `dataclass` would replace a method


def _known(number: float) -> float | None:
    return None if math.isnan(number) else number


def _fields_of(key: str, plan: Plan, row: list[float], time: int) -> Iterator[dict[str, Any]]:
    """Yield the fields of each alert that a row of numbers raised. The alert for its loss comes first."""
    tick = int(row[columns.TICK])
    loss = row[columns.LOSS]
    pace = row[columns.PACE]

    def fields(
        rule: Rule, measure: str, level: float | None, limit: float | None, chance: float, estimate: float | None = None
    ) -> dict[str, Any]:
        # Twelve digits of the loss, since the last bits of a logarithm differ between machines.
        identity: list[object] = [key, plan.tail, tick, time, f"{loss:.12g}"]
        if estimate is not None:
            identity += [measure, level, limit]
        return {
            "id": hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:32],
            "key": key,
            "tail": plan.tail,
            "tick": tick,
            "time": time,
            "kind": plan.settings.kind,
            "loss": loss,
            "measure": measure,
            "level": level,
            "limit": limit,
            "tail_probability": _known(chance),
            "return_period": _known(1 / chance),
            "severity": rule.gravity,
            "value": row[columns.VALUE],
            "once_in_seconds": _known(min(pace / chance, sys.float_info.max)),
            "estimate": estimate,
            "default_rule": bool(row[columns.BY_DEFAULT]),
        }

    if row[columns.RULE] >= 0:
        rule = plan.rules[int(row[columns.RULE])]
        level = rule.level
        if rule.once_in:
            chance_per_tick = pace / seconds(rule.once_in)
            level = min(max(1 - chance_per_tick, 0.5), _HIGHEST_LEVEL)
        measure = "loss" if level is None else rule.measure
        yield fields(rule, measure, level, row[columns.RULE_LIMIT], row[columns.PROBABILITY])
    for place, rule in plan.crossings:
        if not math.isnan(row[place]):
            yield fields(rule, rule.measure, rule.level, rule.above, math.nan, row[place])


def _as_alert(fields: dict[str, Any]) -> Alert:
    fields = fields | {"time": None if fields["time"] == NO_TIME else pd.Timestamp(fields["time"], tz="UTC")}
    return BookAlert(**fields) if "legs" in fields else Alert(**fields)


def _fields_in(rows: Rows) -> Iterator[dict[str, Any]]:
    """Yield the fields of every alert in these rows, with times as nanoseconds."""
    fired = rows[np.flatnonzero(rows.numbers[columns.ALERTS])]
    keys = fired.keys.tolist()
    plans = fired.plan_numbers.tolist()
    times = fired.times.tolist()
    for row, numbers in enumerate(fired.numbers.T.tolist()):
        for fields in _fields_of(rows.names[keys[row]], rows.plans[plans[row]], numbers, times[row]):
            if rows.remarks:
                fields["legs"] = rows.remarks[fired.positions[row]].losers
            yield fields


def alerts_of(key: str, plan: Plan, row: list[float], time: int) -> Iterator[Alert]:
    return map(_as_alert, _fields_of(key, plan, row, time))


def alerts_in(rows: Rows) -> list[Alert]:
    return list(map(_as_alert, _fields_in(rows)))


def alert_fields_in(rows: Rows) -> list[dict[str, Any]]:
    """Return what `to_dict` gives for each of `alerts_in`, at half the cost."""
    return [
        {"version": ALERT_VERSION, **fields, "time": None if fields["time"] == NO_TIME else iso_text(fields["time"])}
        for fields in _fields_in(rows)
    ]


def alert_from(fields: dict[str, Any]) -> Alert:
    """Make an alert from what `to_dict` gave."""
    own = {name: fields[name] for name in Alert.__slots__}
    if "legs" in fields:
        own["legs"] = fields["legs"]
    own["time"] = iso_nanoseconds(fields["time"]) if fields["time"] else NO_TIME
    return _as_alert(own)
