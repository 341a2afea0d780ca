"""The memory of one stream, shared by Python and the tick loop."""

from typing import NamedTuple

from monitor.compiled.arrays import Floats, Ints
from monitor.estimators.sample import Records, record

AS_GIVEN, LOG_CHANGE, CHANGE = range(3)

STREAM = record(
    # Settings.
    transform=int,
    sign=float,
    filtered=bool,
    decay=float,
    duration=int,
    warmup=int,
    # The input.
    ticks=int,
    last_value=float,
    last_time=int,
    # The filter.
    floor=float,
    after_loss=float,
    after_gain=float,
    persistence=float,
    next_refit=int,
    volatility=float,
    moves=int,
    unchanged=int,
    after_outlier=bool,
    # The window.
    admitted=int,
    oldest=int,
    total=float,
    total_error=float,
    size=float,  # the sum of absolute values
    size_peak=float,
    # Its rank order.
    lowest_ranked=float,
    journal_length=int,
    leaving=int,  # how many losses the next tick will push out
    # The loop.
    next_tuning=int,
    unsettled=bool,  # a loss has entered the window, and the estimates have yet to follow
)


class Stream(NamedTuple):
    state: Records
    # Rings in arrival order, from `oldest`. A ring that the settings do not need is empty.
    values: Floats  # losses, divided by their volatility if there is a filter
    losses: Floats  # before the filter
    times: Ints
    journal: Floats  # rows of a value and +1 or -1: changes that `RankOrder` has yet to apply


class Wiring(NamedTuple):
    """Which cells are read for what."""

    shown: Ints
    limits: Ints
    rules: Ints  # rows of a cell and a severity


# The first rows of the loop's output; limits, breaches and the measures follow.
LOSS, GAMMA, K, POT_K, VOLATILITY, TICK, NEW_STATUS, RULE, RULE_LIMIT, PROBABILITY, FIXED_ROWS = range(11)

# What became of a tick.
TAKEN, SKIPPED, FIRST_VALUE, UNCHANGED_RUN = range(4)
TICK_NOTES = ("", "skipped_nan", "first_value", "unchanged_run")
