"""A stream's state as bytes, and back. docs/formats.md describes the format.

The window and the filter are the state. `Carried` holds only what makes a restored stream agree to the last
bit; without it the estimates are worked out afresh, and agree to rounding.
"""

import functools
import time
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.compiled.record import Record
from monitor.engine.batch.checks import LARGEST_VALUE
from monitor.engine.definitions.plan import plan_for
from monitor.engine.definitions.state import Stream
from monitor.engine.filters.season import QUARTER_HOURS
from monitor.engine.lifecycle.driving import load_window, new_stream, settle
from monitor.engine.window import rings
from monitor.errors import SettingsError, SnapshotError
from monitor.settings.monitor import Settings
from monitor.storage.envelope import seal, unseal

MAGIC = b"TRMm"
VERSION = 3
_VERSION_WITHOUT_FILTER = 2  # which release 0.2.0 can still take over; it lacks the blend, and a filter's TGV

_LARGEST_STORED = 100 * LARGEST_VALUE  # a change, less its drift, over its time-of-day factor
_INPUT = ("ticks", "last_value")
_FILTER = ("volatility", "moves", "unchanged", "after_outlier", "floor", "after_loss", "after_gain", "persistence")
_BLEND = ("blends", "averages", "weights")
_SUMS = ("total", "total_error", "size", "size_peak")
_TUNED = ("count", "chosen", "rho")
_TAIL = (
    *("summing", "anchor", "sum1", "sum2", "sum2_peak", "swaps", "m1", "m2"),
    *("gamma", "gamma_sd", "gamma_low", "gamma_high", "fitted", "warm_start", "xi", "sigma"),
)

_CLOCK = ("last_time", "previous_time", "usual_gap", "gaps", "span", "span_ticks")
_PACE_CHANGE = ("unevenness", "lead", "is_faster", "size_before", "ticks", "moves")
_TOTAL = ("count", "largest", "others")
_SEASON = ("factor", "hourly", "quarter", "closure", "usual_gap", "recent_size", "sizes", "closure_total", "closures")
_SURGE = ("ratio", "recent", "norm", "deviation", "moves", "ticks")
_FALL = (
    *("score", "loss", "span", "known_score", "day_high", "mean_move", "moves_in_mean", "worth"),
    *("totals", "counts", "losses", "spans"),
)
_HIGHS = ("days", "mean", "variance", "bar", "day_so_far")
_BAR = ("start", "base", "loss", "worst", "gravest", "count")
_DOUBT = (
    *("ticks_left", "way_out", "net", "variance", "value", "largest", "admitted", "refit_due", "tuning_due"),
    *("recent_size", "closure_total", "closures", "centre", "averages", "errors"),
    *("tick_volatility", "bar_start", "bar_base", "bar_loss", "bar_worst", "bar_gravest"),
)

Fields = dict[str, Any]


class Carried(msgspec.Struct):
    sums: Fields
    tails: tuple[Fields, Fields]
    memory: bytes


class Contents(msgspec.Struct):
    key: str
    settings: dict[str, Any]
    input: Fields
    filter: Fields
    admitted: int
    values: bytes
    losses: bytes
    times: bytes
    carried: Carried | None = None
    # Since version 2.
    recallable: int = 0
    learnt: dict[str, Fields] | None = None


def _read(record: Record, names: tuple[str, ...]) -> Fields:
    """Return these fields of a record, with arrays as bytes."""
    fields = {}
    for name in names:
        value = getattr(record, name)
        fields[name] = value.astype("<f8").tobytes() if isinstance(value, np.ndarray) else value
    return fields


def _write(record: Record, fields: Fields, names: tuple[str, ...]) -> None:
    """Set these fields of a record from what `_read` gave."""
    for name in names:
        present = getattr(record, name)
        if not isinstance(present, np.ndarray):
            setattr(record, name, fields[name])
        elif fields[name]:  # a release stored no bytes for an array that was not in use
            present[:] = np.frombuffer(fields[name], "<f8")


def _learnt(stream: Stream) -> Iterator[tuple[str, Record, tuple[str, ...]]]:
    """Yield what is stored beside the window and the filter, each as a label, a record and its fields' names."""
    yield "stream", stream, ("largest", "factor", "has_default_rules")
    yield "sample", stream.measures.sample, ("has_lost",)
    yield "clock", stream.clock, _CLOCK
    for place, level in enumerate(stream.levels):
        yield f"score {place}", level, ("judged", "breaches")
    if stream.seasonal:
        yield "season", stream.season, (*_SEASON, "totals", "days")
    if stream.drifts:
        yield "drift", stream.drift, ("centre", "count", "last_loss", "averages", "errors")
    if stream.watches_surges:
        yield "surge", stream.surge, _SURGE
        yield "surge before the doubt", stream.doubt.surge, _SURGE
    if stream.calibrates:
        for place, level in enumerate(stream.levels):
            yield f"level {place}", level, ("tracked", "tracked_before")
    if stream.watches_estimates:
        for place, trigger in enumerate(stream.triggers):
            yield f"rule {place}", trigger, ("is_above",)
    if stream.takes_back:
        yield "doubt", stream.doubt, _DOUBT
        yield "filter before the doubt", stream.doubt.filter, (*_FILTER, "active", "decay")
    if stream.filter.blends:
        yield "blend", stream.filter, _BLEND
        yield "blend before the doubt", stream.doubt.filter, _BLEND
    if stream.span:
        yield "bar", stream.bar, _BAR
        yield "bars' clock", stream.bar.clock, _CLOCK
        yield "ticks' filter", stream.bar.tick_filter, _FILTER


def _learnt_since_release_0_2(stream: Stream) -> Iterator[tuple[str, Record, tuple[str, ...]]]:
    """Yield more of the same. Release 0.2.0 passes over these labels, and a stream that it saved starts them blank."""
    for place, level in enumerate(stream.levels):
        yield f"repeats {place}", level, ("repeats", "soon_until")
    if stream.follows_pace:
        yield "change of pace", stream.pace_change, _PACE_CHANGE
        yield "odd gaps", stream.pace_change.gaps, _TOTAL
        yield "odd gaps' moves", stream.pace_change.squares, _TOTAL
    if stream.watches_surges:
        yield "fall", stream.fall, _FALL
        yield "fall before the doubt", stream.doubt.fall, _FALL
        yield "falls' daily highs", stream.highs, _HIGHS
    if stream.span:
        yield "bars' ticks", stream.bar, ("ticks", "lone_ticks")


def save(key: str, stream: Stream) -> bytes:
    settle(stream)
    values, losses, times = rings.contents(stream, stream.window.recallable)
    main, pot = (_read(tail, _TUNED + _TAIL) for tail in stream.measures.sample.tails)
    sums = _read(stream.window, _SUMS) | {"next_tuning": stream.tuning.due}
    learnt = [*_learnt(stream), *_learnt_since_release_0_2(stream)]
    contents = Contents(
        key,
        stream.plan.spelled_out,
        _read(stream, _INPUT) | {"last_time": stream.clock.last_time},
        _read(stream.filter, _FILTER) | {"next_refit": stream.refit.due},
        stream.window.admitted,
        values.astype("<f8").tobytes(),
        losses.astype("<f8").tobytes(),
        times.astype("<i8").tobytes(),
        Carried(sums, (main, pot), stream.measures.memory.astype("<f8").tobytes()),
        stream.window.recallable,
        {label: _read(record, names) for label, record, names in learnt},
    )
    return seal(MAGIC, VERSION if stream.filter.active else _VERSION_WITHOUT_FILTER, contents)


def load(data: bytes) -> tuple[str, Stream]:
    contents = unseal(data, MAGIC, VERSION, Contents, "a monitor")
    try:
        return contents.key, _rebuild(contents, _settings(msgspec.msgpack.encode(contents.settings)))
    except SettingsError as error:
        raise SnapshotError(f"the snapshot's settings cannot be used here: {error}") from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from None


@functools.lru_cache(maxsize=256)
def _settings(encoded: bytes) -> Settings:
    """Check stored settings. They are remembered, since thousands of keys have the same and checking is slow."""
    return Settings.of(Settings.as_first_released | msgspec.msgpack.decode(encoded))


def _window(contents: Contents, settings: Settings) -> tuple[Floats, Floats, Ints]:
    """Check and return the stored rings. Kernels check no bounds, so they must be what the settings imply."""
    values = np.frombuffer(contents.values, "<f8")
    losses = np.frombuffer(contents.losses, "<f8")
    times = np.frombuffer(contents.times, "<i8")
    n = len(values)
    losses_expected = 0 if settings.filter_in_force == "none" else n
    times_expected = n if settings.duration else 0
    is_too_long = n > (settings.count or n) or n > contents.admitted
    if len(losses) != losses_expected or len(times) != times_expected or is_too_long:
        raise ValueError("the window does not match the settings")
    if not 0 <= contents.recallable <= len(times):
        raise ValueError("more has left the window than is stored")
    if not all((np.abs(ring) <= _LARGEST_STORED).all() for ring in (values, losses)):
        raise ValueError("the window holds a value that is not a number")
    return values, losses, times


def _learn_from_version_1(stream: Stream, last_time: int) -> None:
    """Work out from the window what version 1 did not store."""
    values, losses, _ = rings.contents(stream)
    stream.largest = float(np.abs(losses if len(losses) else values).max(initial=0))
    default_rules = stream.plan.settings.model_copy(update={"rules": None}).spelled_out()["rules"]
    stream.has_default_rules = stream.plan.spelled_out["rules"] == default_rules
    stream.measures.sample.has_lost = bool((values > 0).any())
    # A key that was stuck behind a stray time is set free: with no time before it, that one is held on trust.
    stream.clock.last_time = last_time
    stream.clock.previous_time = last_time if last_time < time.time_ns() else NO_TIME


def _rebuild(contents: Contents, settings: Settings) -> Stream:
    stream = new_stream(plan_for(settings))
    carried = contents.carried
    window = stream.window
    load_window(stream, *_window(contents, settings), contents.recallable)
    _write(stream, contents.input, _INPUT)
    _write(stream.filter, contents.filter, _FILTER)
    window.admitted = contents.admitted
    if contents.learnt is None:
        _learn_from_version_1(stream, contents.input["last_time"])
    else:
        for label, record, names in _learnt(stream):
            _write(record, contents.learnt[label], names)
        for label, record, names in _learnt_since_release_0_2(stream):
            if label in contents.learnt:
                _write(record, contents.learnt[label], names)
        if stream.pace_change.ticks < 0:
            raise ValueError("a count of ticks is negative")
        if not (-1 <= stream.season.quarter < QUARTER_HOURS and stream.doubt.admitted <= window.admitted):
            raise ValueError("what was learnt does not match the window")
    if settings.filter_in_force == "garch":
        stream.refit.due = contents.filter["next_refit"]
    if carried is None:
        settle(stream)
    else:
        _settle_to_the_bit(stream, carried)
    return stream


def _settle_to_the_bit(stream: Stream, carried: Carried) -> None:
    """Work out the estimates from the stored sums and fit, so that they are the ones that were saved."""
    window = stream.window
    sample = stream.measures.sample
    _write(window, carried.sums, _SUMS)
    sample.total = window.total + window.total_error
    stream.tuning.due = carried.sums["next_tuning"]
    for tail, fields in zip(sample.tails, carried.tails, strict=True):
        _write(tail, fields, _TUNED)
    settle(stream)
    # The first pass laid everything out. The second reads the measures off the stored sums and fit.
    for tail, fields in zip(sample.tails, carried.tails, strict=True):
        _write(tail, fields, _TAIL)
    if len(stream.measures.memory):  # a release may have stored some for a TGV that now needs none
        stream.measures.memory[:] = np.frombuffer(carried.memory, "<f8")
    sample.first_changed_rank = 0
    stream.unsettled = True
    settle(stream)
