"""A whole history as a sample of losses, made by the very code that a monitor uses."""

from dataclasses import dataclass

from monitor.compiled.arrays import Floats, Ints
from monitor.engine.plan import Plan, plan_for
from monitor.engine.rings import in_order
from monitor.engine.single import Engine
from monitor.engine.state import NEVER
from monitor.engine.stream import settle
from monitor.errors import InputError
from monitor.settings.values import LARGEST_WINDOW
from monitor.stream import ticks

_BATCH = 2**16


@dataclass(frozen=True)
class Sample:
    values: Floats  # oldest first; divided by their volatility if there is a filter
    scale: float  # the next tick's volatility, or 1


def sample_of(layout: Plan, values: Floats, times: Ints) -> Sample:
    """The losses in the last window. The largest window stands for all of them."""
    if len(values) > layout.settings.count == LARGEST_WINDOW:
        raise InputError(f"a sample holds at most {LARGEST_WINDOW:,} values; take the latest with --window")
    bare = {"measures": ("var",), "rules": ()}
    engine = Engine(plan_for(layout.settings.model_copy(update=bare)))
    stream = engine.stream
    stream.warmup = NEVER
    ticks.check_batch(engine, values, times, None)
    engine.run(values, times)
    if layout.settings.filter_in_force == "garch":
        stream.warmup, stream.unsettled = 0, True
        settle(stream)
    return Sample(in_order(stream, stream.window.values), stream.filter.volatility if stream.filter.active else 1.0)
