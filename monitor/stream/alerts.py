"""An alert: one loss that crossed a limit."""

import dataclasses
import hashlib
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from monitor.clock import NO_TIME, iso_text
from monitor.engine import columns
from monitor.engine.plan import Plan
from monitor.engine.rows import Rows
from monitor.settings.monitor import Severity

ALERT_VERSION = 1


@dataclass(frozen=True, slots=True)
class Alert:
    id: str  # the same whenever the same tick of the same series is judged
    key: str
    tail: str
    tick: int  # the value's place in its series, from 1, not counting gaps
    time: pd.Timestamp | None  # in UTC
    kind: str  # what the series' values are; with a price or a return, the loss is a share of the position
    loss: float
    measure: str
    level: float
    limit: float  # the measure's value before this loss
    tail_probability: float | None  # of a loss this large on this tick; None if the tail gives no estimate
    return_period: float | None  # in ticks
    severity: Severity

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in `alerts.jsonl`."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            "version": ALERT_VERSION,
            **fields,
            "time": None if self.time is None else iso_text(self.time.value),
        }


def alert_from(key: str, plan: Plan, row: list[float], time: int) -> Alert:
    """`row` is the numbers of a tick on which a rule fired."""
    rule, tick = plan.rules[int(row[columns.RULE])], int(row[columns.TICK])
    loss, probability = row[columns.LOSS], row[columns.PROBABILITY]
    # Twelve digits of the loss, since the last bits of a logarithm differ between machines.
    identity = json.dumps([key, plan.tail, tick, time, f"{loss:.12g}"])
    known = not math.isnan(probability)
    return Alert(
        id=hashlib.sha256(identity.encode()).hexdigest()[:32],
        key=key,
        tail=plan.tail,
        tick=tick,
        time=None if time == NO_TIME else pd.Timestamp(time, tz="UTC"),
        kind=plan.settings.kind,
        loss=loss,
        measure=rule.measure,
        level=rule.level,
        limit=row[columns.RULE_LIMIT],
        tail_probability=probability if known else None,
        return_period=1 / probability if known else None,
        severity=rule.gravity,
    )


def alerts_in(rows: Rows) -> list[Alert]:
    fired = rows[np.flatnonzero(rows.numbers[columns.RULE] >= 0)]
    labels = zip(fired.keys.tolist(), fired.plan_numbers.tolist(), fired.times.tolist(), strict=True)
    return [
        alert_from(rows.names[key], rows.plans[plan], numbers, time)
        for (key, plan, time), numbers in zip(labels, fired.numbers.T.tolist(), strict=True)
    ]
