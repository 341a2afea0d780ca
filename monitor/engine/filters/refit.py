"""Refitting the GARCH filter, and reading the window's losses afresh in the light of the new fit."""

import math

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import allocating, inlined, jit
from monitor.compiled.record_type import assign, scratch_copy
from monitor.engine.definitions.state import Filter, Stream
from monitor.engine.filters.garch_fit import fit_garch, opening_volatility
from monitor.engine.filters.volatility import LARGEST_MOVE, model_step, use_ewma
from monitor.engine.window.rank_order import forget_ranks
from monitor.engine.window.sliding import ring_place, unroll

# GARCH usually fits better than EWMA by a few hundredths. Where it is this much worse, the window spans scales
# that its floor cannot, as when a peg breaks, and it would crush the quiet part's losses to nothing.
_MOST_EXCESS_MISFIT = 0.25
_COLD_STARTS_PER_WINDOW = 2


@inlined
def _surprise(value: float) -> float:
    return min(value * value, 100.0)  # so that no single crash decides between models


@jit
def _refilter(fitted: Filter, plain: Filter, losses: Floats, fitted_values: Floats, plain_values: Floats) -> float:
    """Run two models over old losses, filling in their values. Return how much worse the first fits them."""
    # In one loop, so that each works while the other waits for its square root.
    first = scratch_copy(fitted)
    second = scratch_copy(plain)
    excess = 0.0
    ratios = 1.0
    for i in range(len(losses)):
        ratios *= first.volatility / second.volatility
        if not 1e-50 < ratios < 1e50:
            excess += 2 * math.log(ratios)
            ratios = 1.0
        fitted_value = model_step(first, losses[i])
        plain_value = model_step(second, losses[i])
        fitted_values[i] = fitted_value
        plain_values[i] = plain_value
        excess += _surprise(fitted_value) - _surprise(plain_value)
    assign(fitted, first)
    assign(plain, second)
    return (excess + 2 * math.log(ratios)) / len(losses)


@jit
def _is_time_for_a_cold_start(stream: Stream) -> bool:
    """Say yes while the window is young, and then each time that a share of it has been replaced."""
    admitted = stream.window.admitted
    n = stream.measures.sample.n
    cold_period = max(n // _COLD_STARTS_PER_WINDOW, 1)
    return admitted <= n or admitted % cold_period < stream.refit.period


@allocating
def refit(stream: Stream) -> None:
    """Fit the filter to the window's losses, and standardise them again. EWMA serves if it fits far better."""
    window = stream.window
    sample = stream.measures.sample
    n = sample.n
    losses = np.empty(n)
    values = np.empty(n)
    unroll(window, window.losses, losses)
    unroll(window, window.values, values)

    # Wild moves are kept out of the fit.
    tame = np.empty(n)
    count = 0
    for i in range(n):
        if abs(values[i]) < LARGEST_MOVE:
            tame[count] = losses[i]
            count += 1
    opening = opening_volatility(tame[:count])
    if not opening > 0:
        return

    fitted = scratch_copy(stream.filter)
    fitted.volatility = opening
    fitted.after_outlier = False
    plain = scratch_copy(fitted)
    use_ewma(plain)
    # The last good fit serves when a new one fails.
    fit_garch(fitted, tame[:count], _is_time_for_a_cold_start(stream))

    plain_values = tame  # its memory is free again
    if _refilter(fitted, plain, losses, values, plain_values) <= _MOST_EXCESS_MISFIT:
        assign(stream.filter, fitted)
    else:
        assign(stream.filter, plain)
        values = plain_values
    for age in range(n):
        window.values[ring_place(window, age)] = values[age]
    forget_ranks(window, sample)
