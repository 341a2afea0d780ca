"""Carrying a key's losses over to new settings."""

from collections.abc import Sequence

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.definitions.plan import Plan
from monitor.engine.definitions.state import AS_GIVEN, NEVER, Stream
from monitor.engine.lifecycle.driving import feed, load_window, new_stream, settle
from monitor.engine.window import rings


def adopted(streams: Sequence[Stream], plan: Plan) -> Stream:
    """A stream of this plan with the losses of the key's most like it; an empty one if those mean something else."""
    old = max(streams, key=lambda each: (each.span == plan.span, each.plan.tail == plan.tail))
    before, after, new = old.plan.settings, plan.settings, new_stream(plan)
    new.history_end = old.history_end
    if (before.kind, before.differences) != (after.kind, after.differences):
        return new
    same_tail = old.plan.tail == plan.tail
    # A bar's worst point says nothing of its best, and what is left after drift cannot be made a loss again.
    is_lost = old.span != new.span or (old.span and not same_tail) or (before.drift and not after.drift)
    if not is_lost and not (after.duration and old.clock.last_time == NO_TIME):
        _carry_losses(old, new, same_tail)
    new.ticks, new.last_value, new.clock = old.ticks, old.last_value, old.clock.copy()
    new.unsettled = True
    settle(new)
    return new


def _carry_losses(old: Stream, new: Stream, same_tail: bool) -> None:
    before, after, last = old.plan.settings, new.plan.settings, old.clock.last_time
    settle(old)
    values, losses, times = rings.contents(old)
    losses = losses if len(losses) else values
    if not len(times):
        times = np.full(len(values), last)  # unknown, so they all leave one duration from now

    if old.drifts:
        new.drift = old.drift.copy()
        if not same_tail:
            new.drift.averages, new.drift.centre = -old.drift.averages, -old.drift.centre
    if same_tail and (before.filter_in_force, before.decay, before.drift) == (
        after.filter_in_force,
        after.decay,
        after.drift,
    ):
        kept = times > last - after.duration if after.duration else slice(-after.count, None)
        new.filter = old.filter.copy()
        load_window(new, values[kept], losses[kept], times[kept])
        # A count window starts counting again, so that a longer warm-up is served.
        new.window.admitted = old.window.admitted if after.duration else len(values[kept])
        earlier = dict(zip(old.plan.levels, old.levels, strict=True)) if before.method == after.method else {}
        for level, each in zip(new.plan.levels, new.levels, strict=True):
            if level in earlier:
                each.tracked = earlier[level].tracked if new.calibrates else 1.0
                each.judged, each.breaches = earlier[level].judged, earlier[level].breaches
    else:
        _filter_afresh(new, losses if same_tail else -losses, times, drifts=new.drifts and not old.drifts)
    new.largest = max(new.largest, old.largest)
    new.measures.sample.has_lost |= same_tail and old.measures.sample.has_lost
    if old.seasonal and new.seasonal:
        new.season = old.season.copy()
        new.factor = new.season.factor
    if old.watches_surges and new.watches_surges:
        new.surge = old.surge.copy()
        new.surge.slide *= 1 if same_tail else -1
    if new.span:
        new.bar = old.bar.copy()


def _filter_afresh(stream: Stream, losses: Floats, times: Ints, drifts: bool) -> None:
    """The losses are already free of all else that the stream would do to a tick."""
    plain = {"transform": AS_GIVEN, "sign": 1, "warmup": NEVER, "span": 0, "seasonal": False, "takes_back": False}
    plain |= {"drifts": drifts, "watches_surges": False}
    own, centre = {name: getattr(stream, name) for name in plain}, stream.drift.centre
    for name, value in plain.items():
        setattr(stream, name, value)
    stream.drift.centre = 0
    feed(stream, losses, times)
    for name, value in own.items():
        setattr(stream, name, value)
    if not drifts:
        stream.drift.centre = centre
