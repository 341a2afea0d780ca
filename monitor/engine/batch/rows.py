"""What the engine makes of a batch: a row for each tick and tail, as columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from monitor.compiled.arrays import Codes, Flags, Floats, Ints
from monitor.compiled.compiler import inlined, kernel
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan

_REMEMBERED_STATUSES = 1024  # a power of two


class Remark(NamedTuple):
    """What only a book's row has."""

    status: str  # of its legs
    losers: dict[str, float]  # the legs that lost most, if there is an alert
    holdings: list[dict[str, Any]] | None = None  # only where they were asked for

    def beside(self, status: str) -> str:
        """Add this remark to a row's status. A book that has something to say of its legs is not just ok."""
        others = [part for part in status.split("; ") if part != "ok"]
        return "; ".join([*others, self.status]) if self.status else status


@dataclass(frozen=True, slots=True)
class Rows:
    """The results of one batch. `definitions/columns.py` says what the places in `numbers` and `codes` mean."""

    names: Sequence[str]
    plans: Sequence[Plan]
    # One element a row.
    keys: Ints  # places in `names`
    plan_numbers: Ints  # places in `plans`
    positions: Ints  # of the ticks in their batch
    times: Ints
    numbers: Floats  # by a place in the row's plan, and then by row
    codes: Codes  # by row: the tick's note and each estimate's status, in whole words of eight
    remarks: Sequence[Remark] = ()  # of a book, by position

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, some: slice | Ints) -> "Rows":
        return Rows(
            self.names,
            self.plans,
            self.keys[some],
            self.plan_numbers[some],
            self.positions[some],
            self.times[some],
            self.numbers[:, some],
            self.codes[some],
            self.remarks,
        )

    def key(self, row: int) -> str:
        return self.names[int(self.keys[row])]

    def plan(self, row: int) -> Plan:
        return self.plans[int(self.plan_numbers[row])]

    def status(self, row: int) -> str:
        text = self.plan(row).status_text(self.codes[row].tobytes())
        return self.remarks[self.positions[row]].beside(text) if self.remarks else text

    def _where(self, kept: Flags) -> "Rows":
        return self if kept.all() else self[np.flatnonzero(kept)]

    def settled(self) -> "Rows":
        """Leave out the rows of open bars, which are there only for their alerts."""
        return self._where(self.codes[:, 0] != columns.OPEN_BAR)

    def with_a_loss(self) -> "Rows":
        """Leave out the rows of open bars, opening prices and gaps."""
        return self._where((self.codes[:, 0] != columns.OPEN_BAR) & ~np.isnan(self.numbers[columns.LOSS]))

    def with_horizons_named(self) -> "Rows":
        """Put each horizon's rows under a key of their own, such as `a@1h`, and drop those with nothing to tell."""
        rows = self._where(self.codes[:, 0] != columns.NO_ROW)
        horizons = sorted({(plan.span, plan.suffix) for plan in self.plans})
        horizon_of_plan = np.array([horizons.index((plan.span, plan.suffix)) for plan in self.plans])
        # One number for each pair of a key and a horizon.
        pairs = rows.keys * len(horizons) + horizon_of_plan[rows.plan_numbers]
        distinct_pairs, keys = np.unique(pairs, return_inverse=True)
        names = []
        for pair in distinct_pairs.tolist():
            key, horizon = divmod(pair, len(horizons))
            _, suffix = horizons[horizon]
            names.append(self.names[key] + suffix)
        return replace(rows, names=names, keys=keys)

    def by_plan(self) -> Iterator[tuple[Plan, slice | Ints]]:
        """Yield each plan that is in use, and which rows are its own."""
        if not len(self):
            return
        used = np.flatnonzero(np.bincount(self.plan_numbers)).tolist() if len(self.plans) > 1 else [0]
        if len(used) == 1:
            yield self.plans[used[0]], slice(None)
            return
        for number in used:
            yield self.plans[number], np.flatnonzero(self.plan_numbers == number)

    def is_upper(self) -> Ints:
        """Return 1 for each row of an upper tail, and 0 for the others."""
        return np.array([plan.tail == "upper" for plan in self.plans], np.int64)[self.plan_numbers]

    def by_stream(self) -> tuple["Rows", Ints]:
        """Return the rows sorted by key, a key's lower tail first, and the places where each stream's rows end."""
        rows = self
        streams = 2 * self.keys + self.is_upper()
        if (streams[1:] < streams[:-1]).any():
            order = np.argsort(streams, kind="stable")
            streams = streams[order]
            rows = self[order]
        ends = np.flatnonzero(np.diff(streams, append=-1)) + 1
        return rows, ends

    def columns(self, names: Sequence[str]) -> dict[str, Floats]:
        """Return the columns of these names, with NaN in the rows whose plan lacks one."""
        groups = list(self.by_plan())
        found = {}
        for name in names:
            places = [columns.TICK if name == "tick" else plan.places.get(name) for plan, _ in groups]
            if len(set(places)) == 1 and places[0] is not None:
                found[name] = self.numbers[places[0]]
                continue
            found[name] = np.full(len(self), np.nan)
            for place, (_, own) in zip(places, groups, strict=True):
                if place is not None:
                    found[name][own] = self.numbers[place, own]
        return found

    def statuses(self) -> tuple[list[str], Ints]:
        """Return a short list of status texts, and each row's place in that list."""
        if self.remarks:
            return list(map(self.status, range(len(self)))), np.arange(len(self))
        places, examples = np.empty((2, len(self)), np.int64)
        words = self.codes.view(np.int64)  # eight codes at a time
        remembered = np.full(_REMEMBERED_STATUSES, -1)
        count = _group_alike(words, np.ascontiguousarray(self.plan_numbers), remembered, places, examples)
        return [self.status(row) for row in examples[:count].tolist()], places


@inlined
def _are_alike(words: Ints, plans: Ints, row: int, other: int) -> bool:
    alike = bool(plans[row] == plans[other])
    for i in range(words.shape[1]):
        alike &= words[row, i] == words[other, i]
    return alike


@kernel
def _group_alike(words: Ints, plans: Ints, remembered: Ints, groups: Ints, examples: Ints) -> int:
    """Group the rows that have the same plan and codes, and return the number of groups.

    Each row's group goes in `groups`, and each group's first row in `examples`. `remembered` is a hash table of groups.
    Where two hashes clash, alike rows may fall in several groups, which does no harm.
    """
    count = 0
    for row in range(len(plans)):
        if row and _are_alike(words, plans, row, row - 1):  # most are, and so need no hash
            groups[row] = groups[row - 1]
            continue
        mixed = plans[row]
        for i in range(words.shape[1]):
            mixed = (mixed ^ words[row, i] ^ (words[row, i] >> 29)) * 0x2545F4914F6CDD1D
        slot = (mixed >> 40) & (len(remembered) - 1)
        if remembered[slot] < 0 or not _are_alike(words, plans, row, examples[remembered[slot]]):
            remembered[slot] = count
            examples[count] = row
            count += 1
        groups[row] = remembered[slot]
    return count
