"""How the count of breaches grew, for a chart."""

from typing import NamedTuple

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Flags, Ints

_MOST_POINTS = 500


class Course(NamedTuple):
    """The count of breaches at evenly spread ticks, of which the last tick is one."""

    times: Ints | None
    ticks: Ints  # judged so far
    breaches: Ints  # so far


def course_of(times: Ints | None, judged: Flags, at: Ints) -> Course:
    """Trace the count of breaches. `at` holds their places among the ticks that were judged."""
    rows = np.flatnonzero(judged)
    ticks = np.unique(np.linspace(1, len(rows), _MOST_POINTS).round().astype(np.int64))
    own_times = None if times is None else times[rows[ticks - 1]]
    if own_times is not None and (own_times == NO_TIME).any():
        own_times = None
    return Course(own_times, ticks, np.searchsorted(at, ticks))
