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
        """Plain values, as in `alerts.jsonl`."""
        fields = {name: getattr(self, name) for name in Alert.__slots__}
        return {
            "version": ALERT_VERSION,
            **fields,
            "time": None if self.time is None else iso_text(self.time.value),
        }


@dataclass(frozen=True, slots=True)
class BookAlert(Alert):
    """Its amounts are money, and its `value` is the book's net value."""

    legs: dict[str, float] = dataclasses.field(default_factory=dict, hash=False)  # that lost most, and how much

    def to_dict(self) -> dict[str, Any]:
        return Alert.to_dict(self) | {"legs": dict(self.legs)}


def _unpickle(alert: Alert, state: list[Any]) -> None:
    """An older pickle lacks the last fields."""
    for field, value in itertools.zip_longest(dataclasses.fields(alert), state):
        object.__setattr__(alert, field.name, value)


Alert.__setstate__ = _unpickle  # type: ignore[attr-defined]  # here, since `dataclass` would replace a method


def _known(number: float) -> float | None:
    return None if math.isnan(number) else number


def _fields_of(key: str, plan: Plan, row: list[float], time: int) -> Iterator[dict[str, Any]]:
    """`row` is the numbers of a tick that raised some alerts: that of its loss comes first."""
    tick, loss, pace = int(row[columns.TICK]), row[columns.LOSS], row[columns.PACE]

    def fields(
        rule: Rule, measure: str, level: float | None, limit: float | None, chance: float, estimate: float | None = None
    ) -> dict[str, Any]:
        # Twelve digits of the loss, since the last bits of a logarithm differ between machines.
        identity = [key, plan.tail, tick, time, f"{loss:.12g}", *([] if estimate is None else [measure, level, limit])]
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
        level = min(max(1 - pace / seconds(rule.once_in), 0.5), _HIGHEST_LEVEL) if rule.once_in else rule.level
        measure = "loss" if level is None else rule.measure
        yield fields(rule, measure, level, row[columns.RULE_LIMIT], row[columns.PROBABILITY])
    for place, rule in plan.crossings:
        if not math.isnan(row[place]):
            yield fields(rule, rule.measure, rule.level, rule.above, math.nan, row[place])


def _as_alert(fields: dict[str, Any]) -> Alert:
    fields = fields | {"time": None if fields["time"] == NO_TIME else pd.Timestamp(fields["time"], tz="UTC")}
    return BookAlert(**fields) if "legs" in fields else Alert(**fields)


def _fields_in(rows: Rows) -> Iterator[dict[str, Any]]:
    fired = rows[np.flatnonzero(rows.numbers[columns.ALERTS])]
    labels = zip(fired.keys.tolist(), fired.plan_numbers.tolist(), fired.times.tolist(), strict=True)
    for row, ((key, plan, time), numbers) in enumerate(zip(labels, fired.numbers.T.tolist(), strict=True)):
        found = _fields_of(rows.names[key], rows.plans[plan], numbers, time)
        if rows.remarks:
            found = iter([fields | {"legs": rows.remarks[fired.positions[row]].losers} for fields in found])
        yield from found


def alerts_of(key: str, plan: Plan, row: list[float], time: int) -> Iterator[Alert]:
    return map(_as_alert, _fields_of(key, plan, row, time))


def alerts_in(rows: Rows) -> list[Alert]:
    return list(map(_as_alert, _fields_in(rows)))


def alert_fields_in(rows: Rows) -> list[dict[str, Any]]:
    """What `to_dict` gives for each of `alerts_in`, at half the cost."""
    return [
        {"version": ALERT_VERSION, **fields, "time": None if fields["time"] == NO_TIME else iso_text(fields["time"])}
        for fields in _fields_in(rows)
    ]


def alert_from(fields: dict[str, Any]) -> Alert:
    """The inverse of `to_dict`."""
    own = {name: fields[name] for name in (*Alert.__slots__, *fields.keys() & {"legs"})}
    return _as_alert(own | {"time": iso_nanoseconds(fields["time"]) if fields["time"] else NO_TIME})
