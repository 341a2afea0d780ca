"""The memory of one stream: one tail of one key, at one horizon."""

from typing import TypeAlias

from sortedcontainers import SortedList

from monitor.compiled.arrays import Codes, Floats, Ints
from monitor.compiled.record import Record, Records, record
from monitor.compiled.record_type import finder
from monitor.engine.definitions.plan import Plan
from monitor.engine.estimating.evaluation import MeasureSet

AS_GIVEN, COMPOUNDING, LOG_CHANGE, CHANGE = range(4)  # how values become losses; the second is for simple returns
LOSS_BEYOND, LOSS_ABOVE, LOSS_RARER, ESTIMATE_ABOVE = range(4)
NEVER = 2**62

# What the loop runs over: each row's stream, value and time, and the numbers and codes that it writes.
LoopArrays: TypeAlias = tuple[Ints, Floats, Ints, Floats, Codes]


@record
class Clock(Record):
    """See pace.py."""

    last_time: int
    previous_time: int  # the last that differed from it
    usual_gap: float  # between distinct times while the market is open; 0 until it is known
    gaps: int
    span: float  # of recent time, and
    span_ticks: float  # the ticks in it


@record
class Filter(Record):
    """The next variance is `floor**2 + (after_loss or after_gain) * loss**2 + persistence * variance`."""

    active: bool
    after_outlier: bool
    volatility: float
    floor: float  # in the unit of a loss
    after_loss: float
    after_gain: float
    persistence: float
    decay: float  # of the EWMA that serves where GARCH does not
    moves: int
    unchanged: int


@record
class Window(Record):
    # Rings in arrival order, from `oldest`. A ring that the settings do not need is empty.
    values: Floats  # losses, divided by their volatility if there is a filter
    losses: Floats  # before the filter
    times: Ints
    oldest: int
    duration: int  # 0 for a count
    admitted: int
    recallable: int  # how many losses the last time pushed out; they lie before `oldest`, should it prove a stray one
    leaving: int  # how many losses the next tick will push out
    total: float
    total_error: float
    size: float  # the sum of absolute values
    size_peak: float
    # The rank order; see rank_order.py.
    most_held: int
    lowest_ranked: float
    pending: Floats  # pairs of a value and +1 or -1: changes that the reserve has yet to take
    pending_length: int
    reserve: "SortedList[float] | None"


@record
class Chore(Record):
    """Work on the whole window, which is due each time that so many losses have entered it."""

    due: int
    period: int
    period_grows: bool  # with the window, as it does unless the user has set it
    code: int  # an address; 0 if only Python can do it


@record
class Season(Record):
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
    totals: Floats
    days: Floats


@record
class Drift(Record):
    centre: float  # 0 for a stream that does not drift
    count: int
    last_loss: float
    averages: Floats
    errors: Floats


@record
class Surge(Record):
    """See surge.py."""

    watches_slides: bool  # P&L may accrue steadily, and prices do not
    gap: float  # before the tick in hand
    ratio: float
    recent: float
    norm: float
    deviation: float
    moves: int
    ticks: float  # that the norm remembers
    slide: float
    slide_ticks: float


@record
class Level(Record):
    """One of the levels that have a limit or a rule, lowest first."""

    quantile: int  # the place of its `var` among the estimates
    limit: float  # for the loss that is being judged
    factor: float  # of its calibration: `tracked`, or more where the limits would not rise otherwise
    tracked: float
    up: float
    down: float
    tracked_before: float  # the wild move that is in doubt
    judged: int  # how many losses have met its limit, and
    breaches: int  # how many of those broke it


@record
class Trigger(Record):
    """A rule, as the loop reads it."""

    kind: int
    estimate: int  # a place among the estimates
    severity: int
    amount: float  # or a span of time
    is_above: bool


@record
class Bar(Record):
    start: int
    base: float  # the last bar's close
    loss: float  # since then
    worst: float  # -inf while no bar is open
    gravest: int  # the severity of its alerts so far
    count: int  # of closed bars
    clock: Clock  # of the bars' starts
    tick_filter: Filter  # by which a wild tick is known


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
    filter: Filter
    surge: Surge
    recent_size: float
    closure_total: float
    closures: float
    centre: float
    averages: Floats
    errors: Floats
    tick_volatility: float
    bar_start: int
    bar_base: float
    bar_loss: float
    bar_worst: float
    bar_gravest: int


@record
class Stream(Record):
    # What the settings ask for.
    transform: int
    sign: float
    warmup: int
    span: int  # of a bar; 0 for a stream of ticks, which has no `bar`
    needs_positive: bool
    needs_times: bool
    seasonal: bool
    drifts: bool
    calibrates: bool
    takes_back: bool  # bad prints
    watches_estimates: bool
    watches_surges: bool
    has_default_rules: bool
    # The tick in hand.
    unsettled: bool  # something has changed, and the estimates have yet to follow
    loss: float
    note: int
    factor: float  # of its volatility
    value_before: float
    undone: int  # how many ticks it has shown to be a bad print
    # What lasts.
    ticks: int
    last_value: float
    largest: float  # of all moves yet
    history_end: int  # the last time in the history that the key started from
    clock: Clock
    filter: Filter
    season: Season
    drift: Drift
    surge: Surge
    doubt: Doubt
    bar: Bar
    window: Window
    measures: MeasureSet
    refit: Chore
    tuning: Chore
    levels: Records[Level]
    triggers: Records[Trigger]
    # The plan's; see there.
    limits: Ints
    level_of: Ints
    column_of: Ints
    ceilings: Floats
    measure_columns: int
    # Among many keys.
    plan_number: int
    following: int  # the address of the key's next stream, or 0
    plan: Plan
    one_tick: LoopArrays | None  # kept for single ticks, since making them would cost more than the tick


stream_at = finder(Stream._numba_type_)
