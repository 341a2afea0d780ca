"""The memory of one stream: one tail of one key."""

from typing import TypeAlias

from sortedcontainers import SortedList

from monitor.compiled.arrays import Codes, Floats, Ints
from monitor.compiled.record import Record, record
from monitor.compiled.record_type import finder
from monitor.engine.evaluation import MeasureSet
from monitor.engine.plan import Plan

AS_GIVEN, LOG_CHANGE, CHANGE = range(3)
NEVER = 2**62

# What the loop runs over: each row's stream, value and time, and the numbers and codes that it writes.
LoopArrays: TypeAlias = tuple[Ints, Floats, Ints, Floats, Codes]


@record
class Gate(Record):
    """What decides whether a key can take a tick."""

    needs_positive: bool
    needs_times: bool
    last_time: int
    history_end: int  # the last time in the history that the key started from
    room: int  # while a batch is screened, how many more ticks a duration window surely holds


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
    leaving: int  # how many losses the next tick will push out
    total: float
    total_error: float
    size: float  # the sum of absolute values
    size_peak: float
    # The rank order; see rank_order.py.
    most_held: int
    lowest_ranked: float
    journal: Floats  # pairs of a value and +1 or -1: changes that the reserve has yet to take
    journal_length: int
    reserve: "SortedList[float] | None"


@record
class Chore(Record):
    """Work on the whole window, which is due each time that so many losses have entered it."""

    due: int
    period: int
    period_grows: bool  # with the window, as it does unless the user has set it
    code: int  # an address; 0 if only Python can do it


@record
class Stream(Record):
    transform: int
    sign: float
    warmup: int
    ticks: int
    last_value: float
    unsettled: bool  # a loss has entered the window, and the estimates have yet to follow
    gate: Gate
    filter: Filter
    window: Window
    measures: MeasureSet
    refit: Chore
    tuning: Chore
    # Places among the measures' estimates.
    shown: Ints
    limits: Ints
    rules: Ints
    severities: Ints  # of the rules
    # Among many keys.
    plan_number: int
    other_tail: int  # the address of the key's second stream, if this is the first of two
    plan: Plan
    one_tick: LoopArrays | None  # kept for single ticks, since making them would cost more than the tick


stream_at = finder(Stream._numba_type_)
