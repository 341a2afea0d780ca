"""What a monitor gives back: a reading for one tick, a table for many."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from monitor.compiled.arrays import Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan
from monitor.engine.keys import Keys
from monitor.interface.alerts import Alert, alerts_of
from monitor.interface.old_readings import slots_of_an_old_reading

_TAILS = "lower", "upper"


class Reading(Mapping[str, Any]):
    """One row of estimates, by column name, and the alerts that it raised."""

    # They hold nothing of the engine's, so that a pickle does not depend on how the engine lays out a row.
    __slots__ = ("_numbers", "_places", "alerts", "key", "status", "tail", "tick")

    def __init__(self, layout: Plan, key: str, row: list[float], codes: bytes, alerts: list[Alert]) -> None:
        self._places = layout.places
        self._numbers = row
        self.key = key
        self.tail = layout.tail
        self.tick = int(row[columns.TICK])
        self.status = layout.status_text(codes)
        self.alerts = alerts

    def __getitem__(self, column: str) -> Any:
        if column == "status":
            return self.status
        value = self._numbers[self._places[column]]
        return bool(value) if column.startswith("breach_") else value

    def __iter__(self) -> Iterator[str]:
        return iter((*self._places, "status"))

    def __len__(self) -> int:
        return len(self._places) + 1

    def __eq__(self, other: object) -> bool:
        # NaN is unequal to itself, which would make every reading with a missing estimate so too.
        return isinstance(other, Reading) and repr(self) == repr(other)

    def __repr__(self) -> str:
        return f"Reading({dict(self)}, alerts={self.alerts})"

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        slots = slots_of_an_old_reading(state[1]) if "_layout" in state[1] else state[1]
        for name, value in slots.items():
            setattr(self, name, value)


@dataclass(frozen=True)
class Replay:
    """A row of estimates for each value, and the alerts among them."""

    estimates: pd.DataFrame
    alerts: list[Alert]


def readings_of(keys: Keys, key: str, value: float, time: int) -> list[Reading]:
    """Take one tick of a key, and return a reading for each row that it gives."""
    readings = []
    for plan, numbers, codes, moment in keys.run_one(key, value, time):
        name = key + plan.suffix
        alerts = list(alerts_of(name, plan, numbers, moment)) if numbers[columns.ALERTS] else []
        readings.append(Reading(plan, name, numbers, codes, alerts))
    return readings


def last_reading(rows: Rows) -> Reading:
    """Return the last row as a reading, without its alerts."""
    reading = Reading(rows.plan(-1), rows.key(-1), rows.numbers[:, -1].tolist(), rows.codes[-1].tobytes(), [])
    reading.status = rows.status(-1)
    return reading


def texts(distinct: Sequence[str], places: Ints) -> Any:
    """Return a column of text that holds `distinct[place]` for each place."""
    return pd.array(distinct, dtype="str").take(places)


def table(
    rows: Rows, plans: Sequence[Plan], labels: "pd.Index[Any] | None", leading: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Return the rows as a DataFrame with every column of these plans, left empty in the rows that lack it."""
    found: dict[str, Any] = rows.columns(list(dict.fromkeys(name for plan in plans for name in plan.places)))
    for name in {name for plan in plans for name in plan.breach_columns}:
        breached = found[name] == 1
        in_all = all(name in plan.places for plan in plans)
        found[name] = breached if in_all else pd.arrays.BooleanArray(breached, np.isnan(found[name]))
    return pd.DataFrame({**(leading or {}), **found, "status": texts(*rows.statuses())}, labels, copy=False)


def tails_of(rows: Rows) -> Any:
    return texts(_TAILS, rows.is_upper())
