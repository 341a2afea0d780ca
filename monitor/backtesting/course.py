"""How the count of breaches grew, for a chart."""

from typing import NamedTuple

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Flags, Ints

_MOST_POINTS = 500


class Course(NamedTuple):
    """At evenly spread ticks, the last among them."""

    times: Ints | None
    ticks: Ints  # judged so far
    breaches: Ints  # so far


def course_of(times: Ints | None, judged: Flags, at: Ints) -> Course:
    """`at` is the breaches' places among the ticks that were judged."""
    rows = np.flatnonzero(judged)
    ticks = np.unique(np.linspace(1, len(rows), _MOST_POINTS).round().astype(np.int64))
    own = None if times is None else times[rows[ticks - 1]]
    return Course(None if own is None or (own == NO_TIME).any() else own, ticks, np.searchsorted(at, ticks))
