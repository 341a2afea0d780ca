"""A set of measures at a set of levels, with the arrays that the kernels work in."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import callback
from monitor.engine.evaluation import JOB_TYPE, NEEDS_TABLES, evaluate_once
from monitor.estimators import sample as records
from monitor.estimators import status
from monitor.estimators.measure import Spec
from monitor.estimators.sample import Arrays, Records
from monitor.settings.monitor import Method


class Panel:
    """Streams and whole samples both estimate through this, so each formula exists once."""

    __slots__ = ("arrays", "method", "requests")

    def __init__(self, requests: Sequence[tuple[Spec, Sequence[float]]], method: Method, window: int = 0) -> None:
        self.requests, self.method = requests, method
        sample = np.zeros(1, records.SAMPLE)
        sample["window"], sample["sized_for"] = window, -1
        sample["tail_index"] = records.TAIL_INDICES.index(method.tail_index)
        sample["interval"] = records.INTERVALS.index(method.interval)
        sample["z"] = NormalDist().inv_cdf((1 + method.confidence) / 2)

        tails = np.zeros(2, records.TAIL)
        tails["used"][[spec.measure.tail for spec, _ in requests]] = True
        tails["stale"], tails["status"] = True, status.WARMING_UP
        for name in ("rho", "gamma", "xi"):
            tails[name] = math.nan
        for tail, k in zip(tails, (method.k, method.pot_k), strict=True):
            if not isinstance(k, str):
                tail["count" if isinstance(k, int) else "fraction"] = k

        cells = np.zeros(sum(len(levels) for _, levels in requests), records.CELL)
        cells["level"] = [level for _, levels in requests for level in levels]
        cells["power"] = [spec.power for spec, levels in requests for _ in levels]
        cells["status"] = status.WARMING_UP
        for name in ("value", "low", "high", "gamma"):
            cells[name] = math.nan

        slots = np.zeros(len(requests), records.SLOT)
        slots["address"] = [callback(spec.measure.kernel, JOB_TYPE).address for spec, _ in requests]
        slots["tail"] = [spec.measure.tail for spec, _ in requests]
        slots["every_tick"] = [spec.measure.every_tick for spec, _ in requests]
        slots["tabled"] = [spec.measure.table is not None or spec.remembers for spec, _ in requests]
        _share_out(slots, "cells", [len(levels) for _, levels in requests])

        nothing = np.empty(0)
        self.arrays = Arrays(sample, tails, slots, cells, nothing, nothing, nothing, nothing)
        self.build_tables()

    def build_tables(self) -> None:
        """Lay out each measure's constants and memory for the ranks now in force. The memory starts as zeros."""
        arrays = self.arrays
        parts, sizes = [], []
        for (spec, _), slot in zip(self.requests, arrays.slots, strict=True):
            part = np.array(spec.constants(), dtype=float)
            if spec.measure.table:
                ranks = arrays.cells["rank"][slot["cells"] : slot["cells_end"]].tolist()
                part = np.concatenate([part, spec.measure.table(spec.values, ranks)])
            parts.append(part)
            sizes.append(spec.measure.memory(spec.values, int(slot["k"])))
        _share_out(arrays.slots, "constants", [len(part) for part in parts])
        _share_out(arrays.slots, "memory", sizes)
        arrays.sample["tables_stale"] = False
        self.arrays = arrays._replace(constants=np.concatenate(parts), memory=np.zeros(sum(sizes)))

    def set_k(self, tail: int, k: int) -> None:
        record = self.arrays.tails[tail]
        record["fraction"], record["count"], record["chosen"] = 0, k, True
        self.arrays.sample["sized_for"] = -1

    def set_rho(self, tail: int, rho: float) -> None:
        record = self.arrays.tails[tail]
        record["rho"], record["stale"] = rho, True
        self.arrays.sample["changed"] = 0

    def load(self, ranked: Floats) -> None:
        """Take a whole sample, in falling order."""
        sample, tails = self.arrays.sample[0], self.arrays.tails
        sample["n"] = sample["held"] = len(ranked)
        sample["total"], sample["summed"], sample["changed"] = math.fsum(ranked.tolist()), 0, 0
        tails["stale"], tails["summing"] = True, False
        self.arrays = self.arrays._replace(top=ranked, excess=np.empty(2 * len(ranked)))

    def evaluate(self) -> Records:
        """The cells of the loaded sample."""
        while evaluate_once(self.arrays) == NEEDS_TABLES:
            self.build_tables()
        return self.arrays.cells


def _share_out(slots: Records, field: str, sizes: Sequence[int]) -> None:
    ends = np.cumsum(sizes)
    slots[field], slots[f"{field}_end"] = ends - sizes, ends
