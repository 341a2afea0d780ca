"""A whole history as a sample of losses, made by the very code that a monitor uses."""

from dataclasses import dataclass

from monitor.compiled.arrays import Floats, Ints
from monitor.engine.plan import Layout, layout_for
from monitor.engine.stream import NEVER, Engine
from monitor.errors import InputError
from monitor.settings.values import LARGEST_WINDOW
from monitor.stream import ticks

_BATCH = 2**16


@dataclass(frozen=True)
class Sample:
    values: Floats  # oldest first; divided by their volatility if there is a filter
    scale: float  # the next tick's volatility, or 1


def sample_of(layout: Layout, values: Floats, times: Ints) -> Sample:
    """The losses in the last window. The largest window stands for all of them."""
    if len(values) > layout.settings.count == LARGEST_WINDOW:
        raise InputError(f"a sample holds at most {LARGEST_WINDOW:,} values; take the latest with --window")
    bare = {"measures": ("var",), "rules": ()}
    engine = Engine(layout_for(layout.settings.model_copy(update=bare)))
    state = engine.stream.state[0]
    state["warmup"] = NEVER
    ticks.check_batch(engine, values, times, None)
    for start in range(0, len(values), _BATCH):
        engine.run(values[start : start + _BATCH], times[start : start + _BATCH])
    if layout.settings.filter_in_force == "garch":
        engine.refit()
    return Sample(engine.window(), float(state["volatility"]) if state["filtered"] else 1.0)
