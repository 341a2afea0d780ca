"""Carrying a stream's losses over to new settings."""

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine import rings
from monitor.engine.plan import Plan
from monitor.engine.state import AS_GIVEN, NEVER, Stream
from monitor.engine.stream import feed, load_window, new_stream, settle


def adopted(old: Stream, plan: Plan) -> Stream:
    """A stream of this plan with the old one's losses; an empty one if those would mean something else."""
    before, after, new = old.plan.settings, plan.settings, new_stream(plan)
    new.gate.history_end = old.gate.history_end
    last = old.gate.last_time
    if (before.kind, before.differences) != (after.kind, after.differences) or (after.duration and last == NO_TIME):
        return new
    settle(old)
    values, losses, times = rings.contents(old)
    losses = losses if len(losses) else values
    if not len(times):
        times = np.full(len(values), last)  # unknown, so they all leave one duration from now

    if (before.filter_in_force, before.decay, old.plan.tail) != (after.filter_in_force, after.decay, plan.tail):
        _filter_afresh(new, losses if old.plan.tail == plan.tail else -losses, times)
    else:
        kept = times > last - after.duration if after.duration else slice(-after.count, None)
        new.filter = old.filter.copy()
        load_window(new, values[kept], losses[kept], times[kept])
        # A count window starts counting again, so that a longer warm-up is served.
        new.window.admitted = old.window.admitted if after.duration else len(values[kept])
    new.ticks, new.last_value, new.gate.last_time = old.ticks, old.last_value, last
    settle(new)
    return new


def _filter_afresh(stream: Stream, losses: Floats, times: Ints) -> None:
    own = stream.transform, stream.sign, stream.warmup
    stream.transform, stream.sign, stream.warmup = AS_GIVEN, 1, NEVER
    feed(stream, losses, times)
    stream.transform, stream.sign, stream.warmup = own
    stream.unsettled = True
