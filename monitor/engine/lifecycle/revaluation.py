"""Giving a stream another past, as when a book's window is valued at new positions."""

import math
from typing import Literal, TypeAlias

import numpy as np

from monitor.compiled.arrays import Floats, Ints
from monitor.compiled.compiler import kernel
from monitor.compiled.lanes import WIDTH, load, total, zeros
from monitor.engine.definitions.state import NEVER, Filter, Stream
from monitor.engine.filters import blend, falls
from monitor.engine.filters.volatility import standardise, use_ewma
from monitor.engine.lifecycle.driving import load_window, settle
from monitor.engine.window import rings

# Of a book's gross value. Less than this is the rounding of legs that cancel.
_ROUNDING = 1e-13

# How the new past differs. The filter keeps its model, is refitted from that model, or is fitted afresh.
Change: TypeAlias = Literal["drifted", "mended", "another"]


@kernel
def _add_up(amounts: Floats) -> float:
    found = 0.0
    for amount in amounts:
        found += amount
    return found


def sum_of(amounts: Floats) -> float:
    """Add amounts in order, and so with the same bits on every machine."""
    return _add_up(np.require(amounts, np.float64, ("C", "W")))


@kernel
def _weigh(flat: Floats, weights: Floats, sums: Floats) -> None:
    """Fill in the weighted sum of each row of a flattened table, eight legs at a time."""
    width = len(weights)
    whole = width - width % (2 * WIDTH)
    for row in range(len(sums)):
        first = zeros()
        second = zeros()
        start = row * width
        for leg in range(0, whole, 2 * WIDTH):
            first += load(flat, start + leg) * load(weights, leg)
            second += load(flat, start + leg + WIDTH) * load(weights, leg + WIDTH)
        found = total(first + second)
        for leg in range(whole, width):
            found += flat[start + leg] * weights[leg]
        sums[row] = found if abs(found) > _ROUNDING else 0.0


def weighted_sums(returns: Floats, weights: Floats) -> Floats:
    """Return `returns @ weights`, but with the same bits on every machine."""
    if returns.shape[1:] != weights.shape:
        raise AssertionError("there must be a weight for each leg")
    sums = np.empty(len(returns))
    _weigh(returns.ravel(), weights, sums)
    return sums


@kernel
def _standardise_all(filter: Filter, losses: Floats, values: Floats, forgets_model: bool) -> None:
    """Start the filter's volatility afresh, run it over the losses, and fill in their values."""
    filter.volatility = 0.0
    filter.moves = 0
    filter.unchanged = 0
    filter.after_outlier = False
    blend.level_out(filter)
    if forgets_model:
        use_ewma(filter)
        blend.forget_weights(filter)
    for i in range(len(losses)):
        values[i] = standardise(filter, losses[i], losses[i] == 0) if filter.active else losses[i]


def standardised(stream: Stream, losses: Floats) -> Floats:
    """Return what would enter the window for each loss under the present model, or NaN where nothing would."""
    values = np.empty(len(losses))
    _standardise_all(stream.filter.copy(), losses, values, False)
    return values


def in_window(stream: Stream, values: Floats, times: Ints) -> Ints:
    """Return the places of the values that the window would hold."""
    entered = np.flatnonzero(~np.isnan(values))
    if stream.window.duration and len(entered):
        return np.asarray(entered[times[entered] > times[entered[-1]] - stream.window.duration])
    return entered[-stream.measures.sample.window :]


def replace_past(stream: Stream, losses: Floats, times: Ints, change: Change) -> None:
    """Make a stream as it would be if these had been its losses. They must be free of the time of day.

    Calibration and the time of day are kept, since they say more of the market than of the positions.
    """
    window = stream.window
    sample = stream.measures.sample
    values = np.empty(len(losses))
    old_values, old_losses, _ = rings.contents(stream)
    old_size = _mean_size(old_losses if stream.filter.active else old_values)
    _standardise_all(stream.filter, losses, values, change == "another")
    kept = in_window(stream, values, times)
    old_count = sample.n
    load_window(stream, values[kept], losses[kept], times[kept])
    # What has left the window still counts towards the warm-up, unless the window has all but emptied.
    admitted = len(kept)
    if len(kept) >= old_count / 2:
        admitted += window.admitted - old_count
    stream.doubt.admitted = max(stream.doubt.admitted + admitted - window.admitted, 0)
    window.admitted = admitted
    stream.largest = float(np.abs(losses).max(initial=0))
    sample.has_lost = bool((losses > 0).any())
    if change != "drifted":
        for chore in (stream.refit, stream.tuning):
            if chore.due < NEVER:
                chore.due = 0
    if change == "mended":
        falls.end_runs.py_func(stream.fall)  # type: ignore[attr-defined]  # they hold the bad print
    if change == "another":
        _rescale_norms(stream, old_size, _mean_size(losses[kept]))
    settle(stream)


def _mean_size(losses: Floats) -> float:
    return sum_of(np.abs(losses)) / max(len(losses), 1)


def _rescale_norms(stream: Stream, old_size: float, new_size: float) -> None:
    """Scale what is known of the usual size of moves, or a trade would look like a surge."""
    surge = stream.surge
    ratio = new_size / old_size if old_size else 0.0
    for name in ("recent", "norm", "deviation"):
        setattr(surge, name, getattr(surge, name) * ratio)
    stream.season.recent_size *= ratio
    if not ratio:
        surge.moves = 0
        surge.ticks = 0
        surge.ratio = math.nan
        stream.season.sizes = 0
