"""The memory of one stream: one tail of one key, at one horizon."""

from typing import Annotated, TypeAlias

from sortedcontainers import SortedList

from monitor.compiled.arrays import Codes, Floats, Halves, Ints
from monitor.compiled.record import Record, Records, Within, record
from monitor.compiled.record_type import finder
from monitor.engine.definitions.plan import Layout, Plan
from monitor.engine.estimating.evaluation import MeasureSet

# How values become losses.
AS_GIVEN = 0
COMPOUNDING = 1  # simple returns, which are taken as given but compound over a bar
LOG_CHANGE = 2  # prices
CHANGE = 3  # differences

# What a rule waits for.
LOSS_BEYOND = 0  # a measure
LOSS_ABOVE = 1  # a fixed amount
LOSS_RARER = 2  # than once in a span of time
ESTIMATE_ABOVE = 3  # a fixed amount

NEVER = 2**62  # a count that is never reached
SOON = 5  # a breach within this many ticks of the last is a repeat
BLENDED = 8  # how many averages the blend has
DRIFTS = 5  # how many the drift chooses from
RUNS = 8  # how many a fall is chosen from

# What the loop runs over: each row's stream, value and time, and the numbers and codes that it writes.
LoopArrays: TypeAlias = tuple[Ints, Floats, Ints, Floats, Codes]
# A horizon has two rows a tick: one for the bar that the tick closes, and then one for the bar that it is in. The
# second is marked by adding this to the stream's address.
IN_OPEN_BAR = 1


@record
class Clock(Record):
    """A stream's last times and its pace. `filters/pace.py` keeps it."""

    last_time: int
    previous_time: int  # the last that differed from `last_time`
    usual_gap: float  # between distinct times while the market is open; 0 until it is known
    gaps: int  # how many have been confirmed
    span: float  # a stretch of recent time, in nanoseconds
    span_ticks: float  # how many ticks came in that stretch


@record
class Total(Record):
    """A sum that keeps its largest term apart."""

    count: int
    largest: float
    others: float


@record
class PaceChange(Record):
    """A run of gaps that are far from the usual one. `filters/pace_change.py` follows it."""

    unevenness: float  # how far gaps lie from the usual one on average, in logs
    lead: int  # of odd gaps over usual ones; 0 if there is no run
    is_faster: bool
    size_before: float  # of a usual move
    ticks: int  # since the run began
    moves: int  # how many of the run's ticks changed the value
    gaps: Within[Total]
    squares: Within[Total]  # of the moves, in units of `size_before`
    # Of the last change that was believed. They are read at once, and so are not stored.
    ratio: float  # of the new size of moves to the old
    noticed: int  # its time; `NO_TIME` if there has been none


@record
class Filter(Record):
    """A model of the volatility. `filters/volatility.py` runs it.

    For EWMA and GARCH, the next variance is `floor**2 + (after_loss or after_gain) * loss**2 + persistence * variance`.
    The blend has averages and weights instead, which `filters/blend.py` explains.
    """

    active: bool
    blends: bool
    after_outlier: bool
    volatility: float
    floor: float  # in the unit of a loss
    after_loss: float
    after_gain: float
    persistence: float
    decay: float  # of the EWMA that serves where GARCH does not
    moves: int  # how many ticks have changed the value
    unchanged: int  # how many of the latest ticks in a row have not
    # These lie within the record, so that a plain copy of it can undo a bad print.
    averages: Annotated[Floats, BLENDED]
    weights: Annotated[Floats, BLENDED]


@record
class Window(Record):
    """The losses in the order of arrival. Their number and their sorted top are in the `Sample`."""

    # Rings in arrival order, from `oldest`. A ring that the settings do not need is empty.
    values: Floats  # losses, divided by their volatility if there is a filter
    losses: Floats  # before the filter
    rough_losses: Halves  # in their place under the blend, which needs them only if the settings change
    times: Ints
    oldest: int
    duration: int  # 0 for a count
    admitted: int  # how many losses have ever entered
    recallable: int  # how many losses the last time pushed out; they lie before `oldest`, should it prove a stray one
    leaving: int  # how many losses the next tick will push out
    total: float
    total_error: float  # what rounding has left out of `total`
    size: float  # the sum of absolute values
    size_peak: float  # the largest `size` since the sums were last made afresh
    # The rank order; see rank_order.py.
    most_held: int  # how deep the top may grow
    lowest_ranked: float  # the floor of the reserve
    pending: Floats  # pairs of a value and +1 or -1: changes that the reserve has yet to take
    pending_length: int
    reserve: "SortedList[float] | None"


@record
class Chore(Record):
    """Work on the whole window, which is due each time that so many losses have entered it."""

    due: int  # at this value of the window's `admitted`
    period: int
    period_grows: bool  # with the window, as it does unless the user has set it
    is_staggered: bool  # the period is only a mean, so that keys which started together do not stall together
    code: int  # an address; 0 if only Python can do it


@record
class Season(Record):
    """The time-of-day factor. `filters/season.py` learns it."""

    # Of the tick that was last looked up.
    factor: float
    hourly: float  # the factor, but for a closure
    quarter: int  # of an hour; -1 if the time of day plays no part
    closure: float  # what the closure before it would suggest as a factor; 0 if there was none
    usual_gap: float
    # What has been learnt. Each mean is a total over a weight.
    recent_size: float
    sizes: float
    closure_total: float
    closures: float
    totals: Floats  # by quarter of an hour
    days: Floats  # the weights of those totals


@record
class Drift(Record):
    """The moving level of a stream. `filters/drift.py` follows it."""

    centre: float  # 0 for a stream that does not drift
    count: int
    last_loss: float
    averages: Annotated[Floats, DRIFTS]
    errors: Annotated[Floats, DRIFTS]


@record
class Surge(Record):
    """How the recent size of moves compares with its norm. `filters/surge.py` follows it."""

    ratio: float
    recent: float
    norm: float
    deviation: float
    moves: int
    ticks: float  # that the norm remembers


@record
class Fall(Record):
    """The runs of losses that are under way, and the rarest of them. `filters/falls.py` follows them."""

    score: float  # NaN until the calm is known
    loss: float
    span: float  # in nanoseconds
    known_score: float  # a fall must pass this to be news
    day_high: float  # of the score
    mean_move: float
    moves_in_mean: float
    worth: float  # of a loss of 1. A book sets it to its gross value, so that its runs add up in money
    # For each run.
    totals: Annotated[Floats, RUNS]  # of what its moves count for
    counts: Annotated[Floats, RUNS]
    losses: Annotated[Floats, RUNS]
    spans: Annotated[Floats, RUNS]


@record
class Highs(Record):
    """What is known of the logs of the fall's daily highs. `filters/fall_rarity.py` learns it."""

    days: float  # 0 until it has started
    mean: float
    variance: float
    bar: float
    day_so_far: float  # in nanoseconds


@record
class Level(Record):
    """One of the levels that have a limit or a rule, lowest first."""

    quantile: int  # the place of its `var` among the estimates
    limit: float  # for the loss that is being judged
    factor: float  # of its calibration: `tracked`, or more where the limits would not rise otherwise
    tracked: float
    up: float  # what a breach multiplies `tracked` by
    down: float  # what any other loss multiplies it by
    tracked_before: float  # what it was before the wild move that is in doubt
    judged: int  # how many losses have been compared with its limit
    breaches: int  # how many of those broke it
    repeats: int  # how many of those came soon after another
    soon_until: int  # the last count of `judged` that is soon after a breach


@record
class Trigger(Record):
    """A rule, as the loop reads it."""

    kind: int
    estimate: int  # a place among the estimates
    severity: int
    amount: float  # or a span of time
    is_above: bool  # whether the estimate was above the amount at the last tick


@record
class Bar(Record):
    """The open bar of a horizon. `loop/bars.py` keeps it."""

    start: int
    base: float  # the last bar's close
    loss: float  # since then
    worst: float  # -inf while no bar is open
    gravest: int  # the severity of its alerts so far
    count: int  # of closed bars
    ticks: int  # in the open bar
    lone_ticks: int  # how many closed bars had just one; 0 again once a bar has had many
    clock: Within[Clock]  # of the bars' starts
    tick_filter: Within[Filter]  # by which a wild tick is known


@record
class Doubt(Record):
    """A wild move that may yet be undone, and how things stood before it."""

    ticks_left: int  # 0 if there is none
    way_out: float
    net: float  # the loss since just before it
    variance: float  # of that loss, over a plain tick's
    value: float
    largest: float
    admitted: int
    refit_due: int
    tuning_due: int
    filter: Within[Filter]
    surge: Within[Surge]
    fall: Within[Fall]
    recent_size: float
    closure_total: float
    closures: float
    centre: float
    averages: Annotated[Floats, DRIFTS]
    errors: Annotated[Floats, DRIFTS]
    tick_volatility: float
    bar_start: int
    bar_base: float
    bar_loss: float
    bar_worst: float
    bar_gravest: int


@record
class Stream(Record):
    """All that the engine knows of one tail of one key, at one horizon."""

    # What the settings ask for.
    transform: int
    sign: float  # 1 for the upper tail, and -1 for the lower
    warmup: int
    span: int  # of a bar; 0 for a stream of ticks, which has no `bar`
    needs_positive: bool
    needs_times: bool
    seasonal: bool
    drifts: bool
    calibrates: bool
    takes_back: bool  # bad prints
    follows_pace: bool
    watches_estimates: bool
    watches_surges: bool  # and falls
    accrues: bool  # it may lose a little on every tick, as P&L may and a price does not
    has_default_rules: bool
    # The tick in hand.
    unsettled: bool  # something has changed, and the estimates have yet to follow
    loss: float
    gap: float  # since the last tick
    fall_rarity: float  # in seconds; NaN unless a rare fall has just deepened
    note: int
    factor: float  # of its volatility
    value_before: float
    undone: int  # how many ticks it has shown to be a bad print
    # What lasts.
    ticks: int
    last_value: float
    largest: float  # of all moves yet
    history_end: int  # the last time in the history that the key started from
    clock: Within[Clock]
    pace_change: Within[PaceChange]
    filter: Within[Filter]
    season: Season
    drift: Within[Drift]
    surge: Within[Surge]
    fall: Within[Fall]
    highs: Within[Highs]
    doubt: Within[Doubt]
    bar: Bar
    window: Window
    measures: MeasureSet
    refit: Within[Chore]
    tuning: Within[Chore]
    levels: Records[Level]
    triggers: Records[Trigger]
    layout: Layout
    # Among many keys.
    plan_number: int
    following: int  # the address of the key's next stream, or 0
    plan: Plan
    one_tick: LoopArrays | None  # kept for single ticks, since making them would cost more than the tick


stream_at = finder(Stream._numba_type_)
