"""What a monitor gives back: a reading for one tick, a table for many."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from monitor.compiled.arrays import Floats, Ints
from monitor.engine import columns
from monitor.engine.plan import Plan
from monitor.stream.alerts import Alert


class Reading(Mapping[str, Any]):
    """One row of estimates, by column name, and the alert that its loss raised, if any."""

    __slots__ = ("_codes", "_layout", "_row", "alerts", "key")

    def __init__(self, layout: Plan, key: str, row: list[float], codes: bytes, alerts: list[Alert]) -> None:
        self._layout, self._row, self._codes = layout, row, codes
        self.key, self.alerts = key, alerts

    def __getstate__(self) -> tuple[Any, ...]:
        return self._layout, self.key, self._row, self._codes, self.alerts

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if state[0] is None:  # as release 0.1.0 pickled it, with one number more
            slots = state[1]
            state = (
                slots["_layout"],
                slots["key"],
                slots["_row"][:6] + slots["_row"][7:],
                slots["_codes"],
                slots["alerts"],
            )
        self._layout, self.key, self._row, self._codes, self.alerts = state

    @property
    def tail(self) -> str:
        return self._layout.tail

    @property
    def tick(self) -> int:
        return int(self._row[columns.TICK])

    @property
    def status(self) -> str:
        return self._layout.status_text(self._codes)

    def __getitem__(self, column: str) -> Any:
        if column == "status":
            return self.status
        value = self._row[self._layout.places[column]]
        return bool(value) if column in self._layout.breach_columns else value

    def __iter__(self) -> Iterator[str]:
        return iter((*self._layout.places, "status"))

    def __len__(self) -> int:
        return len(self._layout.places) + 1

    def __eq__(self, other: object) -> bool:
        # NaN is unequal to itself, which would make every reading with a missing estimate so too.
        return isinstance(other, Reading) and repr(self) == repr(other)

    def __repr__(self) -> str:
        return f"Reading({dict(self)}, alerts={self.alerts})"


@dataclass(frozen=True)
class Replay:
    """A row of estimates for each value, and the alerts among them."""

    estimates: pd.DataFrame
    alerts: list[Alert]


def status_runs(layout: Plan, out: Floats, codes: NDArray[np.uint8]) -> tuple[list[str], Ints]:
    """Each status in turn, and how many rows it lasts."""
    starts = np.flatnonzero(np.append(len(codes) > 0, (codes[1:] != codes[:-1]).any(axis=1)))
    return [layout.status_text(bytes(row)) for row in codes[starts].tolist()], np.diff(starts, append=len(codes))


def table(layout: Plan, out: Floats, codes: NDArray[np.uint8], index: "pd.Index[Any] | None") -> pd.DataFrame:
    named: dict[str, Any] = {name: out[row] for name, row in layout.places.items()}
    for name in layout.breach_columns:
        named[name] = named[name] != 0
    texts, lengths = status_runs(layout, out, codes)
    named["status"] = pd.array(texts, dtype="str").take(np.repeat(np.arange(len(texts)), lengths))
    return pd.DataFrame(named, index=index, copy=False)
