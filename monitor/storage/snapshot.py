"""A monitor's state as bytes, and back. docs/formats.md describes the format.

The window and the filter are the state. `Carried` holds only what makes a restored monitor agree to the last
bit; without it the estimates are worked out afresh, and agree to rounding.
"""

from typing import Any

import msgspec
import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.checks import LARGEST_VALUE
from monitor.engine.plan import Layout, layout_for
from monitor.engine.state import AS_GIVEN
from monitor.engine.stream import NEVER, NO_TIMES, Engine
from monitor.errors import SettingsError, SnapshotError
from monitor.estimators.sample import Record
from monitor.settings.monitor import Settings
from monitor.storage.envelope import seal, unseal

MAGIC, VERSION = b"TRMm", 1

_INPUT = ("ticks", "last_value", "last_time")
_FILTER = (
    "volatility",
    "moves",
    "unchanged",
    "after_outlier",
    "floor",
    "after_loss",
    "after_gain",
    "persistence",
    "next_refit",
)
_SUMS = ("total", "total_error", "size", "size_peak", "next_tuning")
_TUNED = ("count", "chosen", "rho")
_TAIL = (
    *("summing", "anchor", "sum1", "sum2", "sum2_peak", "swaps", "m1", "m2"),
    *("gamma", "gamma_sd", "gamma_low", "gamma_high", "fitted", "warm_start", "xi", "sigma"),
)

Fields = dict[str, bool | int | float]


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


def _read(record: Record, names: tuple[str, ...]) -> Fields:
    return {name: record[name].item() for name in names}


def _write(record: Record, fields: Fields, names: tuple[str, ...]) -> None:
    for name in names:
        record[name] = fields[name]


def save(key: str, engine: Engine) -> bytes:
    return seal(MAGIC, VERSION, _contents(key, engine))


def _contents(key: str, engine: Engine) -> Contents:
    engine.settle()
    stream, state, arrays = engine.stream, engine.stream.state[0], engine.panel.arrays
    main, pot = (_read(tail, _TUNED + _TAIL) for tail in arrays.tails)
    return Contents(
        key,
        engine.layout.spelled_out,
        _read(state, _INPUT),
        _read(state, _FILTER),
        int(state["admitted"]),
        engine.window().astype("<f8").tobytes(),
        engine.in_order(stream.losses).astype("<f8").tobytes(),
        engine.in_order(stream.times).astype("<i8").tobytes(),
        Carried(_read(state, _SUMS), (main, pot), arrays.memory.astype("<f8").tobytes()),
    )


def load(data: bytes) -> tuple[str, Engine]:
    contents = unseal(data, MAGIC, VERSION, Contents, "a monitor")
    try:
        settings = Settings.of(contents.settings)
    except SettingsError as error:
        raise SnapshotError(f"the snapshot's settings cannot be used here: {error}") from None
    try:
        return contents.key, _rebuild(contents, settings)
    except (KeyError, ValueError, OverflowError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from None


def resettle(old: Engine, layout: Layout) -> Engine:
    """An engine with new settings and the old one's losses; an empty one if those would mean something else."""
    before, after = old.layout.settings, layout.settings
    contents = _contents("", old)
    if (before.kind, before.differences) != (after.kind, after.differences):
        return Engine(layout)
    values, losses, times = _window(contents, before)
    losses = losses if len(losses) else values
    if not len(times):
        if after.duration and old.last_time == NO_TIME:
            return Engine(layout)
        times = np.full(len(values), old.last_time)  # unknown, so they all leave one duration from now

    filters = ((each.filter_in_force, each.decay) for each in (before, after))
    if len(set(filters)) > 1 or old.layout.tail != layout.tail:
        refiltered = Engine(layout)
        state = refiltered.stream.state[0]
        state["transform"], state["sign"] = AS_GIVEN, 1 if old.layout.tail == layout.tail else -1
        state["warmup"] = NEVER
        refiltered.run(losses.copy(), times.copy())
        contents = msgspec.structs.replace(_contents("", refiltered), input=contents.input)
    else:
        kept = times > old.last_time - after.duration if after.duration else slice(-after.count, None)
        contents.values = values[kept].tobytes()
        contents.losses = losses[kept].tobytes() if contents.losses else b""
        contents.times = times[kept].tobytes() if after.duration else b""
        if after.count:
            contents.admitted = len(values[kept])  # so that a longer warm-up is served
    contents.carried = None
    return _rebuild(contents, after)


def _window(contents: Contents, settings: Settings) -> tuple[Floats, Floats, Ints]:
    """Kernels check no bounds, so the rings must be what the settings imply."""
    values, losses = np.frombuffer(contents.values, "<f8"), np.frombuffer(contents.losses, "<f8")
    times = np.frombuffer(contents.times, "<i8") if contents.times else NO_TIMES
    n = len(values)
    lengths = n * (settings.filter_in_force != "none"), n * bool(settings.duration)
    if (len(losses), len(times)) != lengths or n > (settings.count or n) or n > contents.admitted:
        raise ValueError("the window does not match the settings")
    if not (np.abs(values) <= 2 * LARGEST_VALUE).all():
        raise ValueError("the window holds a value that is not a number")
    return values, losses, times


def _rebuild(contents: Contents, settings: Settings) -> Engine:
    engine = Engine(layout_for(settings))
    values, losses, times = _window(contents, settings)
    engine.fill(values, losses, times)
    state, sample, tails = engine.stream.state[0], engine.panel.arrays.sample[0], engine.panel.arrays.tails
    _write(state, contents.input, _INPUT)
    _write(state, contents.filter, _FILTER)
    state["admitted"], state["unsettled"] = contents.admitted, True
    engine.rank_afresh()

    carried = contents.carried
    if carried is not None:
        _write(state, carried.sums, _SUMS)
        for tail, fields in zip(tails, carried.tails, strict=True):
            _write(tail, fields, _TUNED)
    sample["total"] = state["total"] + state["total_error"]
    engine.settle()

    if carried is not None:
        # The first pass laid everything out. The second reads the measures off the stored sums and fit.
        for tail, fields in zip(tails, carried.tails, strict=True):
            _write(tail, fields, _TAIL)
        engine.panel.arrays.memory[:] = np.frombuffer(carried.memory, "<f8")
        sample["changed"], state["unsettled"] = 0, True
        engine.settle()
    return engine
