"""Which ticks of a batch their keys can take. No state changes here, so a refusal loses nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from monitor.clock import DAY, LATEST, NO_TIME, describe_time
from monitor.compiled.arrays import Codes, Flags, Floats, Ints
from monitor.compiled.compiler import inlined, kernel
from monitor.compiled.record import Record, Records, record
from monitor.compiled.record_type import assign
from monitor.engine.batch.ticks import Ticks
from monitor.engine.definitions.state import NEVER, Clock, Stream, stream_at
from monitor.engine.filters.pace import between, last_time_was_stray, note_time
from monitor.engine.window.rings import in_order
from monitor.errors import Rejection
from monitor.settings.values import LARGEST_WINDOW

# What may be wrong with a tick. `Screened._rejection` puts each fault into words.
SOUND = 0
NOT_POSITIVE = 1
UNTIMED = 2
IN_HISTORY = 3
LATE = 4
REPEATED = 5
FAR_AHEAD = 6
CROWDED = 7  # the window may be full; `judge_crowding` decides
# These are found in Python.
WINDOW_FULL = 8
TOO_MANY_KEYS = 9
NAME_OF_A_HORIZON = 10

NOT_POSITIVE_WORDS = "is not positive, so it has no return"  # by which the service knows such a dead letter

# A time that is this far ahead of both its key and the wall clock is surely wrong.
_LONGEST_LEAP = 31 * DAY
_CLOCK_TOLERANCE = DAY


@dataclass(frozen=True)
class Live:
    """What is known of ticks that come from a live feed."""

    now: int
    stamped: Flags  # the ticks whose time is only that of their arrival, and so is never late
    drop_repeats: bool = False


@record
class _Screening(Record):
    now: int  # LATEST unless the feed is live
    drop_repeats: bool
    largest_window: int
    streams: Ints  # for each key, the address of its first stream, or of a blank one
    clocks: Records[Clock]  # copies of those streams' own
    room: Ints  # for each key, how many more ticks its window surely holds
    stamped: Codes
    faults: Codes
    previous: Ints  # where there is a fault, the key's last time before it


@inlined
def _is_late(clock: Clock, time: int, now: int) -> bool:
    return time < clock.last_time and not last_time_was_stray(clock, time, now)


@inlined
def _needs_times(stream: Stream) -> bool:
    """Tell whether this stream, or a later one of the same key, needs the time of every tick."""
    while stream.following and not stream.needs_times:
        stream = stream_at(stream.following)
    return stream.needs_times


@inlined
def _fault(stream: Stream, clock: Clock, value: float, time: int, now: int, drop_repeats: bool) -> int:
    """Return the first fault of a tick, or `SOUND`."""
    if stream.needs_positive and value <= 0:
        return NOT_POSITIVE
    if time == NO_TIME:
        return UNTIMED if _needs_times(stream) else SOUND
    if time == stream.history_end:
        return IN_HISTORY
    if _is_late(clock, time, now):
        return LATE
    if time == clock.last_time and drop_repeats:
        return REPEATED
    if between(now, time) > _CLOCK_TOLERANCE and clock.last_time != NO_TIME:
        is_a_leap = between(clock.last_time, time) > _LONGEST_LEAP
        return FAR_AHEAD if is_a_leap else SOUND
    return SOUND


@inlined
def _room(stream: Stream, largest_window: int) -> int:
    """Return how many more ticks the window surely holds. Only a window of ticks over a duration can fill up."""
    if stream.window.duration and not stream.span:
        return largest_window - stream.measures.sample.n
    return NEVER


@kernel
def _screen(screening: _Screening, keys: Ints, values: Floats, times: Ints) -> int:
    """Note each tick's fault, and return how many have one. A late stamped time is moved up to its key's last."""
    for key in range(len(screening.clocks)):
        stream = stream_at(screening.streams[key])
        assign(screening.clocks[key], stream.clock)
        screening.room[key] = _room(stream, screening.largest_window)
    count = 0
    for i in range(len(values)):
        if math.isnan(values[i]):
            continue
        key = keys[i]
        stream = stream_at(screening.streams[key])
        clock = screening.clocks[key]
        last_time = clock.last_time
        if len(screening.stamped) and screening.stamped[i] and _is_late(clock, times[i], screening.now):
            times[i] = last_time
        fault = _fault(stream, clock, values[i], times[i], screening.now, screening.drop_repeats)
        if not fault:
            note_time(clock, times[i])
            screening.room[key] -= 1
            fault = CROWDED if screening.room[key] < 0 else SOUND
        if fault:
            screening.faults[i] = fault
            screening.previous[i] = last_time
            count += 1
    return count


@kernel
def _is_surely_sound(stream: Stream, value: float, time: int, largest_window: int) -> bool:
    return _fault(stream, stream.clock, value, time, LATEST, False) == SOUND and _room(stream, largest_window) > 0


def is_surely_sound(stream: Stream, value: float, time: int) -> bool:
    """Take a quick look at a single tick. If the answer is no, `Keys.screen` has the last word."""
    return _is_surely_sound(stream, value, time, LARGEST_WINDOW)


@dataclass(frozen=True)
class Screened:
    """A batch, with the fault of each of its ticks."""

    ticks: Ticks
    faults: Codes
    previous: Ints
    why_full: str  # why no more keys can be added

    def sound(self, values: Floats | None = None) -> Ticks:
        """Return the sound ticks. `values` are for a caller that had some of them screened as gaps."""
        ticks = self.ticks
        if values is not None:
            ticks = Ticks(ticks.names, ticks.keys, values, ticks.times)
        return ticks.where(self.faults == SOUND)

    def rejections(self) -> Iterator[tuple[int, Rejection]]:
        """Yield each faulty tick's position and why it is rejected, in order."""
        for position in np.flatnonzero(self.faults).tolist():
            yield position, self._rejection(position)

    def _rejection(self, position: int) -> Rejection:
        fault = self.faults[position]
        time = int(self.ticks.times[position])
        if fault == NOT_POSITIVE:
            return Rejection(
                "bad_value",
                f"the price {self.ticks.values[position]:g} {NOT_POSITIVE_WORDS}. Monitor absolute "
                "changes as P&L instead: --kind pnl --differences (in Python, kind='pnl', differences=True)",
            )
        if fault == UNTIMED:
            return Rejection(
                "bad_time", "a duration as the window, a horizon or a once_in rule needs the time of every tick"
            )
        if fault == WINDOW_FULL:
            return Rejection("window_full", f"the window would hold over {LARGEST_WINDOW:,} losses; shorten it")
        name = self.ticks.names[self.ticks.keys[position]]
        if fault == TOO_MANY_KEYS:
            return Rejection("too_many_keys", f"cannot add the key {name!r:.60}: {self.why_full}")
        if fault == NAME_OF_A_HORIZON:
            return Rejection("bad_key", f"{name!r:.60} is the name of another key's horizon")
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
    """Return each tick's fault, the time before each faulty tick, and how many are faulty or `CROWDED`."""
    screening = _Screening(
        now=live.now if live else LATEST,
        drop_repeats=bool(live and live.drop_repeats),
        largest_window=LARGEST_WINDOW,
        streams=streams,
        clocks=Records(Clock, len(streams)),
        room=np.empty(len(streams), np.int64),
        faults=np.zeros(len(ticks), np.uint8),
        previous=np.empty(len(ticks), np.int64),
    )
    if live:
        screening.stamped = live.stamped.astype(np.uint8)
    count = _screen(screening, ticks.keys, ticks.values, ticks.times)
    return screening.faults, screening.previous, count


def judge_crowding(stream: Stream, key: int, ticks: Ticks, faults: Codes) -> None:
    """Decide on a key's `CROWDED` ticks: each is sound if enough of the window will have left by its time."""
    own = np.flatnonzero((ticks.keys == key) & np.isin(faults, (SOUND, CROWDED)) & ~np.isnan(ticks.values))
    held = np.concatenate([in_order(stream, stream.window.times), ticks.times[own]])
    too_dense = held[LARGEST_WINDOW:] - held[:-LARGEST_WINDOW] < stream.window.duration
    faults[own[len(own) - len(too_dense) :]] = np.where(too_dense, WINDOW_FULL, SOUND)
