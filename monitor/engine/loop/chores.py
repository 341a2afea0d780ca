"""The periodic work on a whole window. Each is compiled apart from the loop, and only if the settings need it."""

import numpy as np

from monitor.compiled.compiler import allocating, jit, kernel
from monitor.compiled.sorting import sort_largest
from monitor.engine.definitions.state import Chore, Stream
from monitor.engine.estimating.tuning import choose_rho, tune
from monitor.engine.filters.refit import refit
from monitor.engine.window.rings import in_order
from monitor.engine.window.sliding import ring_place, unroll

REFIT_PERIOD = 100
TUNING_PERIOD = 250
_USUAL_WINDOW = 1000


@jit
def _scatter(stream: Stream) -> int:
    """Return a number that differs from key to key. It depends on the ticks alone, and not on their unit."""
    found = 0
    for age in range(stream.measures.sample.n):
        if stream.window.values[ring_place(stream.window, age)] > 0:
            found += age
    return found


@jit
def _schedule(stream: Stream, chore: Chore) -> None:
    """Set when a chore is next due. It reads the whole window, so its usual period doubles whenever the window does."""
    period = chore.period
    window_size = 2 * _USUAL_WINDOW
    while chore.period_grows and window_size <= stream.measures.sample.n:
        period *= 2
        window_size *= 2
    if chore.is_staggered:
        chore.due = stream.window.admitted + period // 2 + _scatter(stream) % period
    else:
        chore.due = (stream.window.admitted // period + 1) * period


def refit_filter(stream: Stream) -> None:
    refit(stream)
    _schedule(stream, stream.refit)


@allocating
def _choose_rho(stream: Stream) -> None:
    values = np.empty(stream.measures.sample.n)
    positive = 0
    unroll(stream.window, stream.window.values, values)
    # Gather the positive values at the front, with no branch that the processor could mispredict.
    for i in range(len(values)):
        value = values[i]
        values[positive] = value
        positive += int(value > 0)
    sort_largest(values[:positive], positive)
    choose_rho(stream.measures.sample, values[:positive])


def tune_rho(stream: Stream) -> None:
    _choose_rho(stream)
    _schedule(stream, stream.tuning)


@kernel
def _schedule_tuning(stream: Stream) -> None:
    _schedule(stream, stream.tuning)


def tune_in_python(stream: Stream) -> None:
    """Choose rho and k afresh. The rules that choose k are not compiled."""
    tune(stream.measures, -np.sort(-in_order(stream, stream.window.values)))
    _schedule_tuning(stream)
