"""The monitor of one stream."""

import datetime
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine import columns
from monitor.engine.plan import plan_for
from monitor.engine.single import NO_TIMES, Engine
from monitor.errors import SettingsError
from monitor.settings.monitor import Settings
from monitor.storage import snapshot
from monitor.stream import ticks
from monitor.stream.alerts import alert_from, alerts_from
from monitor.stream.results import Reading, Replay, table

Time: TypeAlias = datetime.date | np.datetime64 | str | None


class Monitor:
    """Re-estimates extreme risk over a sliding window on every tick, and alerts on losses beyond the limits.

    The keyword arguments are the settings of docs/settings.md. `key` names the stream in its alerts.
    The output depends on the ticks alone, to the last bit: not on batching, nor on snapshots.
    A monitor is not safe to share between threads.

    >>> losses = np.random.default_rng(1).standard_t(4, 1000)
    >>> monitor = Monitor(window=1000, levels=(0.99, 0.999))
    >>> rows = monitor.update_many(losses)
    >>> reading = monitor.update(25.0)
    >>> reading["breach_0.999"], reading.alerts[0].severity
    (True, 'critical')
    """

    __slots__ = ("__weakref__", "_engine", "_key")

    def __init__(self, *, key: str = "", **settings: Any) -> None:
        checked = Settings.of(settings)
        if checked.tail == "both":
            raise SettingsError("a Monitor watches one tail; for tail='both' use MonitorGroup")
        ticks.check_key(key)
        self._key, self._engine = key, Engine(plan_for(checked))

    @classmethod
    def _around(cls, key: str, engine: Engine) -> Self:
        monitor = cls.__new__(cls)
        monitor._key, monitor._engine = key, engine
        return monitor

    @property
    def key(self) -> str:
        return self._key

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force; `Monitor(**settings)` makes an empty monitor like this one."""
        return self._engine.layout.settings.spelled_out()

    def update(self, value: float, time: Time = None) -> Reading:
        """Take one value. A refused one (NaN, infinite, late) raises `InputError` and changes nothing."""
        number, nanoseconds = ticks.as_number(value), ticks.nanoseconds(time)
        ticks.check_tick(self._engine, number, nanoseconds)
        return self._take(number, nanoseconds)

    def update_many(self, values: ArrayLike, times: ArrayLike | None = None) -> pd.DataFrame:
        """Take a batch, and return a row for each value. A Series keeps its index, and gives its times.

        NaN is passed over with a status. If any other value is refused, none is taken.
        """
        floats, nanoseconds = self._checked(values, times)
        return table(self._engine.layout, *self._engine.run(floats, nanoseconds), ticks.index_of(values))

    def replay(self, values: ArrayLike, times: ArrayLike | None = None) -> Replay:
        """As `update_many`, with the alerts too."""
        return self._replay(*self._checked(values, times), ticks.index_of(values))

    def snapshot(self) -> bytes:
        """The whole state and the settings: versioned, checksummed, and free of pickle."""
        return snapshot.save(self._key, self._engine.stream)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """The monitor that a snapshot was taken of. Raises `SnapshotError` for a damaged or newer one."""
        key, stream = snapshot.load(data)
        return cls._around(key, Engine(stream.plan, stream))

    def __reduce__(self) -> tuple[Any, ...]:
        # The arrays hold addresses of machine code, which mean nothing to another process.
        return type(self).restore, (self.snapshot(),)

    def __repr__(self) -> str:
        return f"<Monitor {self._key!r}: {self._engine.size} losses in a window of {self.settings['window']}>"

    def _checked(self, values: ArrayLike, times: ArrayLike | None) -> tuple[Floats, Ints]:
        floats, nanoseconds = ticks.as_arrays(values, times)
        ticks.check_batch(self._engine, floats, nanoseconds, values)
        return floats, nanoseconds

    def _take(self, value: float, time: int) -> Reading:
        layout = self._engine.layout
        out, codes = self._engine.run(np.array((value,)), NO_TIMES if time == NO_TIME else np.array((time,)))
        row = out.ravel().tolist()
        alerts = [alert_from(row, layout, self._key, time)] if row[columns.RULE] >= 0 else []
        return Reading(layout, self._key, row, codes.tobytes(), alerts)

    def _replay(self, values: Floats, times: Ints, index: "pd.Index[Any] | None") -> Replay:
        out, codes = self._engine.run(values, times)
        layout = self._engine.layout
        return Replay(table(layout, out, codes, index), alerts_from(out, layout, self._key, times))
