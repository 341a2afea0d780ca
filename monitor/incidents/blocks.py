"""Rows of estimates for many series, in one shape, whether they come from the engine or from messages."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from monitor.clock import NO_TIME, iso_nanoseconds, iso_text
from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.columns import column_type
from monitor.engine.definitions.plan import Plan

_LEADING = "tick", "loss", "gamma", "k"
TICK, LOSS, GAMMA, K = range(len(_LEADING))
_LABELS = {"version", "time", "key", "tail", "kind", "status", "source", "undone_ticks", "holdings"}


@dataclass
class Block:
    """One key's rows after another's. They share a tail, a kind, a source and their columns."""

    tail: str
    kind: str
    source: str
    names: tuple[str, ...]
    keys: list[str]
    ends: Ints  # of each key's rows
    numbers: Floats  # a row for each name, a column for each tick
    times: Ints
    status_texts: list[str]
    statuses: Ints  # each tick's place among those
    undone: dict[int, int] = field(default_factory=dict)  # the rows that undo a bad print, and how many ticks each

    @functools.cached_property
    def counts(self) -> Ints:
        return np.diff(self.ends, prepend=0)

    def without_first_rows(self, dropped: Flags) -> tuple["Block", Flags]:
        """Drop the first row of each key that is marked. Return the block that is left, and which keys are in it."""
        rows = np.ones(len(self.times), bool)
        counts = self.counts - dropped
        rows[(self.ends - self.counts)[dropped]] = False
        left = counts > 0
        block = replace(
            self,
            keys=list(itertools.compress(self.keys, left)),
            ends=np.cumsum(counts[left]),
            numbers=self.numbers[:, rows],
            times=self.times[rows],
            statuses=self.statuses[rows],
            undone={int(rows[:row].sum()): ticks for row, ticks in self.undone.items() if rows[row]},
        )
        return block, left

    def key_of(self, row: int) -> str:
        return self.keys[int(np.searchsorted(self.ends, row, "right"))]

    def column(self, name: str) -> Floats:
        """Return the numbers of this name, which are all NaN if the block has none."""
        return self.numbers[self.names.index(name)] if name in self.names else np.full(len(self.times), np.nan)

    def limits(self) -> Floats:
        return self.numbers[[place for place, name in enumerate(self.names) if name.startswith("limit_")]]

    def nearness(self) -> Floats:
        """Return each key's last loss as a share of the lowest limit that it had, or NaN if it had none."""
        last = self.ends - 1
        limits = self.limits()[:, last]
        lowest = np.where(limits > 0, limits, np.inf).min(axis=0, initial=np.inf)
        with np.errstate(over="ignore"):
            return np.where(lowest < np.inf, np.clip(self.numbers[LOSS, last] / lowest, -1e9, 1e9), np.nan)


def _ordered(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names of the numbers in a block's order: the leading ones first, and no labels."""
    return (*_LEADING, *(name for name in names if name not in _LEADING and name not in _LABELS))


@functools.lru_cache(maxsize=256)
def _picks(plan: Plan) -> tuple[tuple[str, ...], list[int]]:
    """Return a block's names for a plan, and the place of each among the engine's numbers."""
    names = _ordered(plan.places)
    return names, [plan.places.get(name, columns.TICK) for name in names]


def from_rows(all_rows: Rows) -> Iterator[Block]:
    """Yield a block for each plan among the engine's rows."""
    all_rows = all_rows.with_a_loss()
    for plan, own in all_rows.by_plan():
        rows, ends = all_rows[own].by_stream()
        names, picks = _picks(plan)
        keys = list(map(rows.names.__getitem__, rows.keys[ends - 1].tolist()))
        undoing = np.flatnonzero(rows.codes[:, 0] == columns.UNDONE).tolist()
        undone = {row: int(rows.numbers[columns.UNDONE_TICKS, row]) for row in undoing}
        status_texts, statuses = rows.statuses()
        yield Block(
            tail=plan.tail,
            kind=plan.settings.kind,
            source="",
            names=names,
            keys=keys,
            ends=ends,
            numbers=rows.numbers[picks],
            times=rows.times,
            status_texts=status_texts,
            statuses=statuses,
            undone=undone,
        )


def _of_messages(by_key: dict[str, list[dict[str, Any]]]) -> Block:
    messages = [message for own in by_key.values() for message in own]
    first = messages[0]
    names = _ordered(first)
    status_places: dict[str, int] = {}
    statuses = [status_places.setdefault(each["status"], len(status_places)) for each in messages]
    return Block(
        tail=first["tail"],
        kind=first["kind"],
        source=first.get("source", ""),
        names=names,
        keys=list(by_key),
        ends=np.cumsum([len(own) for own in by_key.values()]),
        numbers=np.array([[each[name] for each in messages] for name in names], float),
        times=np.array([NO_TIME if each["time"] is None else iso_nanoseconds(each["time"]) for each in messages]),
        status_texts=list(status_places),
        statuses=np.array(statuses),
        undone={row: each["undone_ticks"] for row, each in enumerate(messages) if "undone_ticks" in each},
    )


def from_messages(messages: Sequence[dict[str, Any]]) -> Iterator[Block]:
    """Gather messages of one form into blocks. Each series' rows stay in the order of its messages."""
    alike: dict[tuple[str, ...], dict[str, list[dict[str, Any]]]] = {}
    form_of: dict[tuple[str, str], tuple[str, ...]] = {}
    for message in messages:
        form = message["tail"], message["kind"], message.get("source", ""), *_ordered(message)
        series = message["key"], message["tail"]
        if form_of.setdefault(series, form) != form:  # its earlier rows must go out first
            yield from map(_of_messages, alike.values())
            alike = {}
            form_of = {series: form}
        alike.setdefault(form, {}).setdefault(message["key"], []).append(message)
    yield from map(_of_messages, alike.values())


def as_rows(names: Sequence[str], numbers: Floats, times: Ints) -> list[dict[str, Any]]:
    """Return a dictionary for each row, for the API, with the types of the estimates' schema."""
    types = list(map(column_type, names))
    rows = []
    for time, values in zip(times.tolist(), numbers.T.tolist(), strict=True):
        row: dict[str, Any] = {"time": None if time == NO_TIME else iso_text(time)}
        for name, kind, value in zip(names, types, values, strict=True):
            row[name] = kind(value) if math.isfinite(value) else None
        rows.append(row)
    return rows
