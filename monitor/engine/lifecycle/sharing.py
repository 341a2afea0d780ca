"""Sharing the rows of a batch among threads."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, wait

import numpy as np

from monitor.compiled.arrays import Ints
from monitor.engine.loop.tick_loop import FEWEST_WITHOUT_GIL

_ROWS_PER_TASK = 4096


def share_rows(keys: Ints, run_rows: Callable[[range], None], threads: Executor | None) -> None:
    """Run all the rows, whose keys are given. Threads help if there are many, and each key's rows stand together."""
    if not threads or len(keys) < 2 * FEWEST_WITHOUT_GIL or (keys[1:] < keys[:-1]).any():
        run_rows(range(len(keys)))
        return

    first_part, *other_parts = _parts(keys)
    tasks = [threads.submit(run_rows, part) for part in other_parts]
    try:
        run_rows(first_part)
        if len(tasks) == 1 and tasks[0].cancel():  # it has not started, so the other core is busy
            tasks.clear()
            run_rows(other_parts[0])
    finally:
        wait(tasks)  # no thread may still be in a stream when the caller goes on
    for task in tasks:
        task.result()


def _parts(keys: Ints) -> list[range]:
    """Cut the rows into parts of about one size. Cuts fall between keys, so that no two threads share a stream."""
    size = min(_ROWS_PER_TASK, math.ceil(len(keys) / 2))
    starts = np.unique(np.searchsorted(keys, keys[::size])).tolist()
    return [range(start, end) for start, end in itertools.pairwise([*starts, len(keys)])]
