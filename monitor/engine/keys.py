"""The one collection of keys. Every source screens its ticks here, and then runs them in one call."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from monitor.compiled.arrays import Codes, Ints
from monitor.compiled.compiler import kernel
from monitor.engine.batch import screening
from monitor.engine.batch.checks import check_key
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.screening import Live, Screened
from monitor.engine.batch.ticks import Ticks
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan, plans_for
from monitor.engine.definitions.state import IN_OPEN_BAR, Stream, stream_at
from monitor.engine.lifecycle.adoption import adopted
from monitor.engine.lifecycle.driving import drive, new_stream, take_one
from monitor.engine.lifecycle.sharing import share_rows
from monitor.errors import InputError, TickError
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import Settings
from monitor.settings.values import TICK

MOST_KEYS = 1_000_000
# A row's codes are padded to whole 64-bit words, so that rows can be compared a word at a time.
_CODES_PER_WORD = 8


@kernel
def _lay_out(first_streams: Ints, keys: Ints, streams: Ints, plan_numbers: Ints, positions: Ints) -> int:
    """Give each tick its rows for each stream of its key, and count the rows. `plan_numbers` starts as zeros."""
    row = 0
    for position in range(len(keys)):
        address = first_streams[keys[position]]
        while address:
            stream = stream_at(address & ~IN_OPEN_BAR)
            streams[row] = address
            positions[row] = position
            if stream.plan_number:  # most are 0, and memory that is never written costs next to nothing
                plan_numbers[row] = stream.plan_number
            row += 1
            if stream.span and not address & IN_OPEN_BAR:
                address += IN_OPEN_BAR  # a horizon's second row
            else:
                address = stream.following
    return row


def _chain(streams: Sequence[Stream]) -> None:
    """Point each of a key's streams at the next, so that kernels can go through them."""
    for stream, following in itertools.pairwise(streams):
        stream.following = following.address
    streams[-1].following = 0


class Keys(Mapping[str, tuple[Stream, ...]]):
    """Each key's streams, one for each horizon and tail. A key is made with its first sound tick."""

    def __init__(self, settings_of: Callable[[str], Settings], most: int, why_full: str) -> None:
        """Start with no keys. There may be `most` of them, and `why_full` is what one more is told."""
        self._settings_of = settings_of
        self.most = most
        self._why_full = why_full
        self._streams: dict[str, tuple[Stream, ...]] = {}
        self._addresses: dict[str, int] = {}  # of each key's first stream
        self._plans: list[Plan] = []
        # Empty streams, by the id of their settings. The settings are kept too, so that their id is not used again.
        self._blanks: dict[int, tuple[Settings, list[Stream]]] = {}
        # A batch's output has room for the key that needs the most of each.
        self._most_rows = 1  # for one tick
        self._number_count = columns.FIXED_COUNT  # floats in a row
        self._code_count = _CODES_PER_WORD  # status bytes in a row

    def __len__(self) -> int:
        return len(self._streams)

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __contains__(self, name: object) -> bool:
        return name in self._streams

    def __getitem__(self, name: str) -> tuple[Stream, ...]:
        return self._streams[name]

    def __setitem__(self, name: str, streams: Sequence[Stream]) -> None:
        for stream in streams:
            plan = stream.plan
            if plan not in self._plans:
                self._plans.append(plan)
                self._number_count = max(self._number_count, plan.number_count)
                words = math.ceil(plan.code_count / _CODES_PER_WORD)
                self._code_count = max(self._code_count, words * _CODES_PER_WORD)
            stream.plan_number = self._plans.index(plan)
        _chain(streams)
        self._most_rows = max(self._most_rows, sum(2 if stream.span else 1 for stream in streams))
        self._streams[name] = tuple(streams)
        self._addresses[name] = streams[0].address

    def __delitem__(self, name: str) -> None:
        del self._streams[name], self._addresses[name]

    def newcomers(self, names: Iterable[str]) -> list[str]:
        return list(itertools.filterfalse(self._streams.__contains__, names))

    def add(self, name: str) -> None:
        self[name] = [new_stream(blank.plan) for blank in self._blanks_for(name)]

    def is_outdated(self, name: str) -> bool:
        """Tell whether a stored key's settings differ from those that it would be given now."""
        own = [stream.plan.spelled_out for stream in self[name]]
        wanted = [blank.plan.spelled_out for blank in self._blanks_for(name)]
        return own != wanted

    def change_of_kind(self, name: str) -> tuple[str, str] | None:
        """Return what a stored key's values were said to be and what they are said to be now, if those differ."""
        old = self[name][0].plan.settings.meaning
        new = self._settings_of(name).meaning
        return None if old == new else (old, new)

    def adopt_origin_of_rules(self, name: str) -> None:
        """Note whether a stored key's rules are now the default ones. The same rules may also be written out."""
        for stream in self[name]:
            stream.has_default_rules = self._settings_of(name).rules is None

    def adopt_settings(self, name: str) -> None:
        """Give a stored key the settings that it would be given now, and keep its losses where that makes sense."""
        self[name] = [adopted(self[name], blank.plan) for blank in self._blanks_for(name)]

    def screen(self, ticks: Ticks, live: Live | None = None) -> Screened:
        """Find the ticks that cannot be taken. No key changes."""
        addresses = self._first_streams(ticks.names)
        new_keys = np.flatnonzero(addresses == 0)
        addresses[new_keys] = [self._blanks_for(ticks.names[key])[0].address for key in new_keys.tolist()]
        faults, previous, fault_count = screening.find_faults(ticks, addresses, live)
        if fault_count:
            for key in np.unique(ticks.keys[faults == screening.CROWDED]).tolist():
                name = ticks.names[key]
                streams = self._streams.get(name) or self._blanks_for(name)
                screening.judge_crowding(streams[0], key, ticks, faults)
        if len(new_keys):
            self._screen_new_keys(ticks, new_keys, faults)
        return Screened(ticks, faults, previous, self._why_full)

    def _screen_new_keys(self, ticks: Ticks, new_keys: Ints, faults: Codes) -> None:
        """Refuse the new keys that are named like a horizon, and those that come when there is no room left."""
        for key in new_keys.tolist():
            if self._names_a_horizon(ticks.names[key]):
                faults[ticks.keys == key] = screening.NAME_OF_A_HORIZON
        room = self._room()
        if len(new_keys) > room:
            would_add_a_key = np.isin(ticks.keys, new_keys) & (faults == screening.SOUND)
            keys, first_places = np.unique(ticks.keys[would_add_a_key], return_index=True)
            in_order_of_arrival = keys[np.argsort(first_places)]
            faults[np.isin(ticks.keys, in_order_of_arrival[room:])] = screening.TOO_MANY_KEYS

    def _room(self) -> int:
        return max(self.most - len(self), 0)

    def check(self, ticks: Ticks) -> None:
        """Raise an error at the first tick that cannot be taken, for a source that takes all of a batch or none."""
        newcomers = self.newcomers(ticks.names)
        room = self._room()
        if len(newcomers) > room:
            raise InputError(f"cannot add the key {newcomers[room]!r:.60}: {self._why_full}")
        for name in newcomers:
            check_key(name)
        for position, rejection in self.screen(ticks).rejections():
            raise TickError(position, rejection.detail)

    def run(
        self, ticks: Ticks, on_progress: Callable[[], None] = lambda: None, threads: Executor | None = None
    ) -> Rows:
        """Take ticks that are known to be sound. `threads` share the work if each key's ticks stand together."""
        first_streams = self._first_streams(ticks.names)
        for key in np.flatnonzero(first_streams == 0).tolist():
            self.add(ticks.names[key])
            first_streams[key] = self._addresses[ticks.names[key]]
            on_progress()

        streams, positions = np.empty((2, self._most_rows * len(ticks)), np.int64)
        plan_numbers = np.zeros(len(streams), np.int64)
        count = _lay_out(first_streams, ticks.keys, streams, plan_numbers, positions)
        per_row = positions[:count] if count > len(ticks) else slice(None)
        keys = ticks.keys[per_row]
        values = ticks.values[per_row]
        times = ticks.times[per_row]
        # Columns a power of two apart would all compete for the same few lines of the processor's cache.
        padded_count = count | 8
        numbers = np.empty((self._number_count, padded_count))
        codes = np.zeros((count, self._code_count), np.uint8)

        def stream_of(row: int) -> Stream:
            address = streams[row] & ~IN_OPEN_BAR
            return next(stream for stream in self[ticks.names[keys[row]]] if stream.address == address)

        def run_rows(rows: range) -> None:
            drive((streams, values, times, numbers, codes), rows, stream_of, on_progress)

        share_rows(keys, run_rows, threads)
        rows = Rows(
            ticks.names, self._plans, keys, plan_numbers[:count], positions[:count], times, numbers[:, :count], codes
        )
        return rows.with_horizons_named() if any(plan.span for plan in self._plans) else rows

    def run_one(self, name: str, value: float, time: int) -> list[tuple[Plan, list[float], bytes, int]]:
        """Do `check` and `run` for one tick, at a tenth of their cost.

        Return the plan, the numbers, the codes and the time of each row that the tick gives.
        """
        streams = self._streams.get(name)
        if streams is None or not screening.is_surely_sound(streams[0], value, time):
            self.check(Ticks([name], [0], [value], [time]))
            if streams is None:
                self.add(name)
        return [(stream.plan, *row) for stream in self._streams[name] for row in take_one(stream, value, time)]

    def _first_streams(self, names: Sequence[str]) -> Ints:
        """Return the address of each key's first stream, or 0 for a key that is new."""
        return np.fromiter(map(self._addresses.get, names, itertools.repeat(0)), np.int64, len(names))

    def _names_a_horizon(self, name: str) -> bool:
        """Tell whether a name is that of another key's horizon, as `a@1h` is if `a` has the horizon `1h`."""
        base, at, horizon = name.rpartition("@")
        return bool(at) and horizon != TICK and horizon in self._settings_of(base).horizons

    def _blanks_for(self, name: str) -> list[Stream]:
        """Return empty streams with a key's settings. They stand in for a key that does not exist yet."""
        settings = self._settings_of(name)
        if id(settings) not in self._blanks:
            blanks = [new_stream(plan) for plan in plans_for(settings)]
            _chain(blanks)
            self._blanks[id(settings)] = settings, blanks
        return self._blanks[id(settings)][1]


def compile_for(settings: KeyedSettings) -> None:
    """Run every kernel that these settings need, so that no live tick waits for the compiler."""
    ticks = Ticks.of_one_key("", 1 + np.random.default_rng(0).pareto(3, 600), np.arange(600))
    for each in settings.every():
        sizes = {name: 0.1 for name in ("k", "pot_k") if not isinstance(getattr(each, name), str)}
        quick = each.model_copy(update={"window": 600, "warmup": 500, **sizes})
        keys = Keys({"": quick}.__getitem__, 1, "")
        keys.check(ticks)
        keys.run(ticks).statuses()
        keys.adopt_settings("")
