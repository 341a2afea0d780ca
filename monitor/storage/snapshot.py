"""A stream's state as bytes, and back. docs/formats.md describes the format.

The window and the filter are the state. `Carried` holds only what makes a restored stream agree to the last
bit; without it the estimates are worked out afresh, and agree to rounding.
"""

import functools
from typing import Any

import msgspec
import numpy as np

from monitor.compiled.arrays import Floats, Ints
from monitor.compiled.record import Record
from monitor.engine import rings
from monitor.engine.checks import LARGEST_VALUE
from monitor.engine.plan import plan_for
from monitor.engine.state import Stream
from monitor.engine.stream import load_window, new_stream, settle
from monitor.errors import SettingsError, SnapshotError
from monitor.settings.monitor import Settings
from monitor.storage.envelope import seal, unseal

MAGIC, VERSION = b"TRMm", 1

_INPUT = ("ticks", "last_value")
_FILTER = ("volatility", "moves", "unchanged", "after_outlier", "floor", "after_loss", "after_gain", "persistence")
_SUMS = ("total", "total_error", "size", "size_peak")
_TUNED = ("count", "chosen", "rho")
_TAIL = (
    *("summing", "anchor", "sum1", "sum2", "sum2_peak", "swaps", "m1", "m2"),
    *("gamma", "gamma_sd", "gamma_low", "gamma_high", "fitted", "warm_start", "xi", "sigma"),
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


def _read(record: Record, names: tuple[str, ...]) -> Fields:
    return {name: getattr(record, name) for name in names}


def _write(record: Record, fields: Fields, names: tuple[str, ...]) -> None:
    for name in names:
        setattr(record, name, fields[name])


def save(key: str, stream: Stream) -> bytes:
    settle(stream)
    values, losses, times = rings.contents(stream)
    main, pot = (_read(tail, _TUNED + _TAIL) for tail in stream.measures.sample.tails)
    sums = _read(stream.window, _SUMS) | {"next_tuning": stream.tuning.due}
    contents = Contents(
        key,
        stream.plan.spelled_out,
        _read(stream, _INPUT) | {"last_time": stream.gate.last_time},
        _read(stream.filter, _FILTER) | {"next_refit": stream.refit.due},
        stream.window.admitted,
        values.astype("<f8").tobytes(),
        losses.astype("<f8").tobytes(),
        times.astype("<i8").tobytes(),
        Carried(sums, (main, pot), stream.measures.memory.astype("<f8").tobytes()),
    )
    return seal(MAGIC, VERSION, contents)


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
    """Thousands of keys have the same, and checking them costs as much as all the rest."""
    return Settings.of(msgspec.msgpack.decode(encoded))


def _window(contents: Contents, settings: Settings) -> tuple[Floats, Floats, Ints]:
    """Kernels check no bounds, so the rings must be what the settings imply."""
    values, losses = np.frombuffer(contents.values, "<f8"), np.frombuffer(contents.losses, "<f8")
    times, n = np.frombuffer(contents.times, "<i8"), len(values)
    lengths = n * (settings.filter_in_force != "none"), n * bool(settings.duration)
    if (len(losses), len(times)) != lengths or n > (settings.count or n) or n > contents.admitted:
        raise ValueError("the window does not match the settings")
    if not all((np.abs(ring) <= 2 * LARGEST_VALUE).all() for ring in (values, losses)):
        raise ValueError("the window holds a value that is not a number")
    return values, losses, times


def _rebuild(contents: Contents, settings: Settings) -> Stream:
    stream, carried = new_stream(plan_for(settings)), contents.carried
    window, sample = stream.window, stream.measures.sample
    load_window(stream, *_window(contents, settings))
    _write(stream, contents.input, _INPUT)
    _write(stream.filter, contents.filter, _FILTER)
    stream.gate.last_time, window.admitted = contents.input["last_time"], contents.admitted
    if settings.filter_in_force == "garch":
        stream.refit.due = contents.filter["next_refit"]
    if carried is None:
        settle(stream)
        return stream

    _write(window, carried.sums, _SUMS)
    sample.total, stream.tuning.due = window.total + window.total_error, carried.sums["next_tuning"]
    for tail, fields in zip(sample.tails, carried.tails, strict=True):
        _write(tail, fields, _TUNED)
    settle(stream)
    # The first pass laid everything out. The second reads the measures off the stored sums and fit.
    for tail, fields in zip(sample.tails, carried.tails, strict=True):
        _write(tail, fields, _TAIL)
    stream.measures.memory[:] = np.frombuffer(carried.memory, "<f8")
    sample.changed, stream.unsettled = 0, True
    settle(stream)
    return stream
