"""What the formulas read and write: a ranked sample, its tails, and each measure's estimates.

Notation: the `n` losses in falling order are `top[0] >= top[1] >= ...`, the threshold is `top[k]`, and
`s = k / (n (1 - level))` is how far a level lies beyond the threshold.
"""

from monitor.compiled.arrays import Floats
from monitor.compiled.record import Record, Records, record

HILL, HILL_RB, MOMENT = range(3)
TAIL_INDICES = ("hill", "hill_rb", "moment")
NO_INTERVAL, DEFAULT_INTERVAL, PAPER_INTERVAL = range(3)
INTERVALS = ("none", "default", "paper")
MAIN_TAIL, POT_TAIL = range(2)
UNWANTED_RHO, GIVEN_RHO, FIXED_RHO, ADAPTIVE_RHO = range(4)
UNCHANGED = 2**62  # for `Sample.first_changed_rank`: a rank beyond any


@record
class Tail(Record):
    """The k largest losses, and all that is known of them."""

    used: bool  # by any measure
    stale: bool  # the losses have changed since the fields below were worked out
    k: int  # 0 while there are too few losses
    full_k: int  # what k would be if enough of the losses were above zero
    sparse: bool  # they are not, and the rest of that tail is zeros
    share_if_sparse: float  # of the positive losses, that k then is
    fraction: float  # k as a share of n, or 0 if k is a count
    count: int
    chosen: bool  # the count was chosen for the losses now held, so it is not scaled while the window fills
    threshold: float
    # Running sums of log(y / anchor) and its square.
    summing: bool
    anchor: float
    sum1: float
    sum2: float
    sum2_peak: float
    swaps: int
    m1: float
    m2: float
    # The second-order parameter, and how it is found.
    rho: float
    rho_rule: int
    given_rho: float
    tau: float
    # The tail index, with its standard deviation and interval.
    status: int
    gamma: float
    gamma_sd: float
    gamma_low: float
    gamma_high: float
    # The generalised Pareto fit.
    fitted: bool
    warm_start: float
    xi: float
    sigma: float


@record
class Sample(Record):
    """The losses as the formulas see them: their number, their sum, and the largest of them in falling order."""

    n: int
    total: float
    has_lost: bool  # some loss has been above zero, even if it has since left the window
    window: int  # n once a count window is full; 0 for a duration or a whole sample
    top: Floats
    held: int  # how much of `top` is filled
    first_changed_rank: int  # since the last evaluation
    reached: int  # how much of `top` the expectiles last needed
    excess: Floats  # excess[j] is the sum of top[i] - top[j] over i < j
    summed_up_to: int  # how much of `excess` is up to date
    tails: Records[Tail]
    tail_index: int
    interval: int
    z: float  # the normal quantile of the intervals


@record
class LevelEstimate(Record):
    """One measure at one level."""

    value: float
    status: int
    power: float  # the value is in the unit of a loss to this power
    low: float
    high: float
    gamma: float  # the tail index that this measure rests on
    gamma_sd: float  # its standard deviation; set only where that index is neither the tail's own nor the Pareto fit's
    level: float
    inside: bool  # the level lies inside the data: the sample version applies, at `rank`, with s = 1
    rank: int
    s: float
    piece: int  # where the last expectile lay
    # For a measure that runs on every tick: `growth` is the last `growth_base ** growth_gamma` that it needed.
    growth_base: float
    growth_gamma: float
    growth: float


@record
class Estimator(Record):
    """One measure. Its formula sets `value`, `status` and, if asked, `low` and `high` in each estimate."""

    every_tick: bool
    reach: int  # a change at this rank or below leaves the measure as it is
    formula: int  # an address
    sample: Sample
    tail: Tail
    estimates: Records[LevelEstimate]
    constants: Floats
    memory: Floats
    is_quantile: bool  # its sample version needs no tail
    tabled: bool  # its constants or memory depend on the ranks
    k: int  # for which they were made
