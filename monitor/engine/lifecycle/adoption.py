"""Carrying a key's losses over to new settings."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.definitions.plan import Plan
from monitor.engine.definitions.state import AS_GIVEN, NEVER, Stream
from monitor.engine.filters.volatility import SEED_MOVES
from monitor.engine.lifecycle.driving import feed, load_window, new_stream, settle
from monitor.engine.window import rings


def adopted(streams: Sequence[Stream], plan: Plan) -> Stream:
    """Make a stream of this plan, with the losses of the most similar of a key's streams.

    It is empty if those losses mean something else under the new settings.
    """
    old = max(streams, key=lambda each: (each.span == plan.span, each.plan.tail == plan.tail))
    before = old.plan.settings
    after = plan.settings
    new = new_stream(plan)
    new.history_end = old.history_end
    if (before.kind, before.differences) != (after.kind, after.differences):
        return new
    if _can_carry_losses(old, new):
        _carry_losses(old, new)
    new.ticks = old.ticks
    new.last_value = old.last_value
    new.clock = old.clock
    new.unsettled = True
    settle(new)
    return new


def _can_carry_losses(old: Stream, new: Stream) -> bool:
    if old.span != new.span:
        return False  # ticks, or bars of one length, say nothing of bars of another
    if old.span and old.plan.tail != new.plan.tail:
        return False  # a bar's worst point says nothing of its best
    if old.drifts and not new.drifts:
        return False  # what is left after drift cannot be made a loss again
    lacks_times = new.window.duration and old.clock.last_time == NO_TIME
    return not lacks_times


def _carry_losses(old: Stream, new: Stream) -> None:
    """Fill a new stream's window from an old one's, and hand over what both have a use for."""
    same_tail = old.plan.tail == new.plan.tail
    settle(old)
    values, losses, times = rings.contents(old)
    if not len(losses):
        losses = values  # with no filter they are the same
    if not len(times):
        times = np.full(len(values), old.clock.last_time)  # unknown, so they all leave one duration from now

    if old.drifts:
        new.drift = old.drift
        if not same_tail:
            new.drift.averages = -old.drift.averages
            new.drift.centre = -old.drift.centre
    if same_tail and _filtering(old) == _filtering(new):
        _copy_window(old, new, values, losses, times)
    else:
        _filter_afresh(new, losses if same_tail else -losses, times, drifts=new.drifts and not old.drifts)
    new.largest = max(new.largest, old.largest)
    hand_over_lessons(old, new)
    if new.span:
        new.bar = old.bar


def hand_over_lessons(old: Stream, new: Stream) -> None:
    """Give a new stream what an old one of the same losses has learnt beside its window, as far as that still holds."""
    same_tail = old.plan.tail == new.plan.tail
    if same_tail and _calibrated_for(old) == _calibrated_for(new):
        _copy_levels(old, new)
    new.pace_change.unevenness = old.pace_change.unevenness
    if same_tail and old.measures.sample.has_lost:
        new.measures.sample.has_lost = True
    if old.seasonal and new.seasonal:
        new.season = old.season.copy()
        new.factor = new.season.factor
    if old.watches_surges and new.watches_surges:
        new.surge = old.surge
        new.highs = old.highs
        if same_tail:
            new.fall = old.fall


def _calibrated_for(stream: Stream) -> tuple[object, ...]:
    """Return what a calibration depends on. It mends the tail's estimate, whose bias is alike under any filter."""
    return stream.filter.active, stream.drifts, stream.plan.settings.method


def _filtering(stream: Stream) -> tuple[object, ...]:
    """Return the settings on which the values in a stream's window depend."""
    settings = stream.plan.settings
    return settings.filter_in_force, settings.decay, settings.drift


def _copy_window(old: Stream, new: Stream, values: Floats, losses: Floats, times: Ints) -> None:
    """Give the new stream the old one's filter, and as much of its window as the new window holds."""
    settings = new.plan.settings
    kept = times > old.clock.last_time - settings.duration if settings.duration else slice(-settings.count, None)
    new.filter = old.filter
    load_window(new, values[kept], losses[kept], times[kept])
    # A count window starts counting again, so that a longer warm-up is served.
    new.window.admitted = old.window.admitted if settings.duration else len(values[kept])


def _copy_levels(old: Stream, new: Stream) -> None:
    """Hand over the calibration and the count of breaches, at each level that both streams have."""
    old_levels = dict(zip(old.plan.levels, old.levels, strict=True))
    for probability, level in zip(new.plan.levels, new.levels, strict=True):
        if probability in old_levels:
            earlier = old_levels[probability]
            level.tracked = earlier.tracked if new.calibrates else 1.0
            level.judged = earlier.judged
            level.breaches = earlier.breaches
            level.repeats = earlier.repeats
            level.soon_until = earlier.soon_until


def _seed_filter(stream: Stream, losses: Floats) -> None:
    """Start the volatility from the first moves, so that they can enter the window too, and it does not shrink."""
    first_moves = losses[losses != 0][:SEED_MOVES]
    if len(first_moves) == SEED_MOVES:
        stream.filter.volatility = math.hypot(*first_moves) / math.sqrt(SEED_MOVES)
        stream.filter.moves = SEED_MOVES


def _filter_afresh(stream: Stream, losses: Floats, times: Ints, drifts: bool) -> None:
    """Feed old losses through a stream's filter alone. They are already free of all else that it does to a tick."""
    plain = {
        "transform": AS_GIVEN,
        "sign": 1,
        "warmup": NEVER,
        "span": 0,
        "seasonal": False,
        "takes_back": False,
        "follows_pace": False,
        "drifts": drifts,
        "watches_surges": False,
    }
    own = {name: getattr(stream, name) for name in plain}
    centre = stream.drift.centre
    for name, value in plain.items():
        setattr(stream, name, value)
    stream.drift.centre = 0
    if stream.filter.active and not drifts:
        _seed_filter(stream, losses)
    feed(stream, losses, times)
    for name, value in own.items():
        setattr(stream, name, value)
    if not drifts:
        stream.drift.centre = centre
