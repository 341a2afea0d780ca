"""The memory that Python and the kernels share.

Notation: the `n` losses in falling order are `top[0] >= top[1] >= ...`, the threshold is `top[k]`, and
`s = k / (n (1 - level))` is how far a level lies beyond the threshold.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from monitor.compiled.arrays import Floats

Record: TypeAlias = Any  # one element of a structured array; kernels read its fields as attributes
Records: TypeAlias = Any

HILL, HILL_RB, MOMENT = range(3)
TAIL_INDICES = ("hill", "hill_rb", "moment")
NO_INTERVAL, DEFAULT_INTERVAL, PAPER_INTERVAL = range(3)
INTERVALS = ("none", "default", "paper")
MAIN_TAIL, POT_TAIL = range(2)
UNCHANGED = 2**62


def record(**fields: type) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


SAMPLE = record(
    n=int,
    total=float,
    window=int,  # n once a count window is full; 0 for a duration or a whole sample
    tail_index=int,
    interval=int,
    z=float,  # the normal quantile of the intervals
    held=int,  # how much of `top` is filled
    summed=int,  # how much of `excess` is up to date
    changed=int,  # the first rank that has changed since the last evaluation
    depth=int,  # how much of `top` the thresholds and levels need
    reached=int,  # how much of `top` the expectiles last needed
    sized_for=int,  # the n for which k and the ranks were last worked out
    tables_stale=bool,
)

# The k largest losses, and all that is known of them.
TAIL = record(
    used=bool,
    fraction=float,  # k is this share of n; or, where it is 0,
    count=int,  # this many
    chosen=bool,  # the count was chosen for the losses now held, so it is not scaled while the window fills
    k=int,  # 0 while there are too few losses
    stale=bool,
    threshold=float,
    # Running sums of log(y / anchor) and its square.
    summing=bool,
    anchor=float,
    sum1=float,
    sum2=float,
    sum2_peak=float,
    swaps=int,
    m1=float,
    m2=float,
    rho=float,
    # The tail index, with its standard deviation and interval.
    status=int,
    gamma=float,
    gamma_sd=float,
    gamma_low=float,
    gamma_high=float,
    # The generalised Pareto fit.
    fitted=bool,
    warm_start=float,
    xi=float,
    sigma=float,
)

# One measure at one level.
CELL = record(
    level=float,
    inside=bool,  # the level lies inside the data: the sample version applies, at `rank`, with s = 1
    rank=int,
    s=float,
    power=float,  # the value is in the unit of a loss to this power
    piece=int,  # where the last expectile lay
    value=float,
    low=float,
    high=float,
    gamma=float,  # the tail index that this measure rests on
    status=int,
)

# One measure: its code, and its share of the panel's arrays.
SLOT = record(
    address=int,
    tail=int,
    every_tick=bool,
    tabled=bool,  # its constants or memory depend on the ranks
    k=int,
    reach=int,  # a change at this rank or below leaves the measure as it is
    cells=int,
    cells_end=int,
    constants=int,
    constants_end=int,
    memory=int,
    memory_end=int,
)


class Arrays(NamedTuple):
    """Everything that an evaluation reads and writes."""

    sample: Records
    tails: Records
    slots: Records
    cells: Records
    top: Floats
    excess: Floats  # excess[j] is the sum of top[i] - top[j] over i < j; its second half is scratch
    constants: Floats
    memory: Floats


class Job(NamedTuple):
    """What one measure sees. It sets `value`, `status` and, if asked, `low` and `high` in each cell."""

    sample: Record
    tail: Record
    cells: Records
    top: Floats
    excess: Floats
    constants: Floats
    memory: Floats
