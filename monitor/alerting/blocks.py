"""Rows of estimates for one series, in the one shape that both modes store."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.clock import NO_TIME, iso_nanoseconds, iso_text
from monitor.compiled.arrays import Floats, Ints
from monitor.engine import columns
from monitor.engine.columns import column_type
from monitor.engine.plan import Plan
from monitor.stream.live import Rows

_LEADING = "tick", "loss", "gamma", "k"
TICK, LOSS, GAMMA, K = range(len(_LEADING))
_LABELS = {"version", "time", "key", "tail", "kind", "status", "source"}


@dataclass(slots=True)
class Block:
    key: str
    tail: str
    kind: str
    source: str
    status: str  # of the last row
    names: tuple[str, ...]
    numbers: Floats  # a row for each name, a column for each tick
    times: Ints

    def nearness(self) -> float | None:
        """The last loss as a share of the lowest limit that it met."""
        last = self.numbers[:, -1].tolist()
        lowest = min((last[i] for i in _limit_rows(self.names) if last[i] > 0), default=None)
        return None if lowest is None else float(min(max(last[LOSS] / lowest, -1e9), 1e9))


@functools.lru_cache(maxsize=256)
def _limit_rows(names: tuple[str, ...]) -> list[int]:
    return [i for i, name in enumerate(names) if name.startswith("limit_")]


def _ordered(names: Any) -> tuple[str, ...]:
    return (*_LEADING, *(name for name in names if name not in _LEADING and name not in _LABELS))


@functools.lru_cache(maxsize=256)
def _picks(layout: Plan) -> tuple[tuple[str, ...], Ints]:
    names = _ordered(layout.places)
    return names, np.array([layout.places.get(name, columns.TICK) for name in names])


def from_rows(rows: Rows) -> Block | None:
    layout, first = rows.layout, int(math.isnan(rows.out[columns.LOSS, 0]))  # an opening price has no row
    if first == len(rows.times):
        return None
    names, picks = _picks(layout)
    status = layout.status_text(rows.codes[-1].tobytes())
    return Block(
        rows.key, layout.tail, layout.settings.kind, "", status, names, rows.out[picks, first:], rows.times[first:]
    )


def from_messages(messages: Sequence[dict[str, Any]]) -> Iterator[Block]:
    by_series: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for message in messages:
        by_series.setdefault((message["key"], message["tail"]), []).append(message)
    for (key, tail), own in by_series.items():
        for _, group in itertools.groupby(own, lambda each: [each.get("source"), *each]):
            run = list(group)
            names, source = _ordered(run[0]), run[0].get("source", "")
            numbers = np.array([[each[name] for each in run] for name in names], float)
            times = np.array([NO_TIME if each["time"] is None else iso_nanoseconds(each["time"]) for each in run])
            yield Block(key, tail, run[-1]["kind"], source, run[-1]["status"], names, numbers, times)


def as_rows(names: Sequence[str], numbers: Floats, times: Ints) -> list[dict[str, Any]]:
    """For the API, with the types of the estimates' schema."""
    types = list(map(column_type, names))
    return [
        {"time": None if time == NO_TIME else iso_text(time)}
        | {
            name: kind(value) if math.isfinite(value) else None
            for name, kind, value in zip(names, types, row, strict=True)
        }
        for time, row in zip(times.tolist(), numbers.T.tolist(), strict=True)
    ]
