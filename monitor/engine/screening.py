"""Which ticks of a batch their keys can take. No state changes here, so a refusal loses nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from monitor.clock import DAY, LATEST, NO_TIME, describe_time
from monitor.compiled.arrays import Codes, Flags, Floats, Ints
from monitor.compiled.compiler import inlined, kernel
from monitor.compiled.record import Record, Records, record
from monitor.compiled.record_type import assign, scratch_copy
from monitor.engine.rings import in_order
from monitor.engine.state import NEVER, Gate, Stream, stream_at
from monitor.engine.ticks import Ticks
from monitor.errors import Rejection
from monitor.settings.values import LARGEST_WINDOW

SOUND, NOT_POSITIVE, UNTIMED, IN_HISTORY, LATE, REPEATED, FAR_AHEAD, CROWDED, WINDOW_FULL, TOO_MANY_KEYS = range(10)
# A tick from far in the future would make every true one after it late.
_LONGEST_LEAP, _CLOCK_TOLERANCE = 31 * DAY, DAY


@dataclass(frozen=True)
class Live:
    """What is known of ticks that come from a live feed."""

    now: int
    stamped: Flags  # the ticks whose time is only that of their arrival, and so is never late
    drop_repeats: bool = False


@record
class _Screening(Record):
    horizon: int
    drop_repeats: bool
    largest_window: int
    streams: Ints  # for each key, the address of its first stream, or of a blank one
    gates: Records[Gate]  # copies of those streams' own
    stamped: Codes
    faults: Codes
    previous: Ints  # where there is a fault, the key's last time before it


@inlined
def _fault(gate: Gate, value: float, time: int, horizon: int, drop_repeats: bool) -> int:
    if gate.needs_positive and value <= 0:
        return NOT_POSITIVE
    if time == NO_TIME:
        return UNTIMED if gate.needs_times else SOUND
    if time == gate.history_end:
        return IN_HISTORY
    if time < gate.last_time:
        return LATE
    if time == gate.last_time and drop_repeats:
        return REPEATED
    if time > horizon and gate.last_time != NO_TIME and time - _LONGEST_LEAP > gate.last_time:
        return FAR_AHEAD
    return CROWDED if gate.room <= 0 else SOUND


@inlined
def _copy_gate(stream: Stream, gate: Gate, largest_window: int) -> None:
    assign(gate, stream.gate)
    gate.room = largest_window - stream.measures.sample.n if gate.needs_times else NEVER


@kernel
def _screen(screening: _Screening, keys: Ints, values: Floats, times: Ints) -> int:
    """Returns how many ticks have a fault. Moves a stamped time up to its key's last."""
    for key in range(len(screening.gates)):
        _copy_gate(stream_at(screening.streams[key]), screening.gates[key], screening.largest_window)
    count = 0
    for i in range(len(values)):
        if math.isnan(values[i]):
            continue
        gate = screening.gates[keys[i]]
        if len(screening.stamped) and screening.stamped[i]:
            times[i] = max(times[i], gate.last_time)
        fault = _fault(gate, values[i], times[i], screening.horizon, screening.drop_repeats)
        if fault:
            screening.faults[i], screening.previous[i] = fault, gate.last_time
            count += 1
        if fault in (SOUND, CROWDED):
            gate.last_time, gate.room = max(times[i], gate.last_time), gate.room - 1
    return count


@kernel
def _fault_of_one(stream: Stream, value: float, time: int, largest_window: int) -> int:
    gate = scratch_copy(stream.gate)
    _copy_gate(stream, gate, largest_window)
    return _fault(gate, value, time, LATEST, False)


def is_surely_sound(stream: Stream, value: float, time: int) -> bool:
    """A quick look at a single tick. If not, `screen` has the last word."""
    return _fault_of_one(stream, value, time, LARGEST_WINDOW) == SOUND


@dataclass(frozen=True)
class Screened:
    ticks: Ticks
    faults: Codes
    previous: Ints
    key_limit: str  # in words

    def sound(self) -> Ticks:
        return self.ticks.where(self.faults == SOUND)

    def rejections(self) -> Iterator[tuple[int, Rejection]]:
        """By position, in order."""
        return ((position, self._rejection(position)) for position in np.flatnonzero(self.faults).tolist())

    def _rejection(self, position: int) -> Rejection:
        fault, time = self.faults[position], int(self.ticks.times[position])
        if fault == NOT_POSITIVE:
            return Rejection(
                "bad_value",
                f"the price {self.ticks.values[position]:g} is not positive, so it has no return. Monitor absolute "
                "changes as P&L instead: --kind pnl --differences (in Python, kind='pnl', differences=True)",
            )
        if fault == UNTIMED:
            return Rejection("bad_time", "a window that is a duration needs the time of every tick")
        if fault == WINDOW_FULL:
            return Rejection("window_full", f"the window would hold over {LARGEST_WINDOW:,} losses; shorten it")
        if fault == TOO_MANY_KEYS:
            name = self.ticks.names[self.ticks.keys[position]]
            return Rejection("too_many_keys", f"cannot add the key {name!r:.60}: {self.key_limit}")
        when = describe_time(time)
        if fault == IN_HISTORY:
            return Rejection("repeated", f"the history file already covers {when}")
        if fault == REPEATED:
            return Rejection("repeated", f"there is already a tick at {when}")
        if fault == FAR_AHEAD:
            return Rejection("bad_time", f"the time {when} lies far in the future")
        last = describe_time(int(self.previous[position]))
        return Rejection("late", f"the time {when} is before the last one, {last}; give ticks oldest first")


def find_faults(ticks: Ticks, streams: Ints, live: Live | None) -> tuple[Codes, Ints, int]:
    """Each tick's fault, the time before each faulty one, and how many there are. Some may be only `CROWDED`."""
    screening = _Screening(
        horizon=live.now + _CLOCK_TOLERANCE if live else LATEST,
        drop_repeats=bool(live and live.drop_repeats),
        largest_window=LARGEST_WINDOW,
        streams=streams,
        gates=Records(Gate, len(streams)),
        faults=np.zeros(len(ticks), np.uint8),
        previous=np.empty(len(ticks), np.int64),
    )
    if live:
        screening.stamped = live.stamped.astype(np.uint8)
    return screening.faults, screening.previous, _screen(screening, ticks.keys, ticks.values, ticks.times)


def judge_crowding(stream: Stream, key: int, ticks: Ticks, faults: Codes) -> None:
    """Decide on a key's `CROWDED` ticks: each is sound if enough of the window will have left by its time."""
    own = np.flatnonzero((ticks.keys == key) & np.isin(faults, (SOUND, CROWDED)) & ~np.isnan(ticks.values))
    held = np.concatenate([in_order(stream, stream.window.times), ticks.times[own]])
    too_dense = held[LARGEST_WINDOW:] - held[:-LARGEST_WINDOW] < stream.window.duration
    faults[own[len(own) - len(too_dense) :]] = np.where(too_dense, WINDOW_FULL, SOUND)
