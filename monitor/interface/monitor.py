"""The monitor of one stream."""

from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from monitor.engine.batch.checks import check_key
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions.plan import plan_for
from monitor.engine.definitions.state import Stream
from monitor.engine.keys import Keys
from monitor.engine.lifecycle.adjustment import Adjustment, adjust
from monitor.engine.lifecycle.driving import new_stream
from monitor.errors import SettingsError
from monitor.interface import inputs
from monitor.interface.alerts import alerts_in
from monitor.interface.inputs import Time
from monitor.interface.results import Reading, Replay, readings_of, table
from monitor.settings.monitor import Settings
from monitor.settings.values import TICK
from monitor.storage import snapshot


class Monitor:
    """Re-estimates extreme risk over a sliding window on every tick, and alerts on losses beyond the limits.

    The keyword arguments are the settings of docs/settings.md. `key` names the stream in its alerts.
    The output depends on the ticks alone, to the last bit: not on batching, nor on snapshots.
    A monitor is not safe to share between threads.

    >>> import numpy as np
    >>> losses = np.random.default_rng(1).standard_t(4, 1000)
    >>> monitor = Monitor(window=1000, levels=(0.99, 0.999))
    >>> rows = monitor.update_many(losses)
    >>> reading = monitor.update(25.0)
    >>> reading["breach_0.999"], reading.alerts[0].severity
    (True, 'critical')
    """

    __slots__ = ("__weakref__", "_key", "_keys")

    def __init__(self, *, key: str = "", **settings: Any) -> None:
        checked = Settings.of(settings)
        if checked.tail == "both":
            raise SettingsError("a Monitor watches one tail; for tail='both' use MonitorGroup")
        if checked.horizons != (TICK,):
            raise SettingsError("a Monitor watches single ticks; for horizons use MonitorGroup")
        check_key(key)
        self._hold(key, new_stream(plan_for(checked)))

    @property
    def key(self) -> str:
        return self._key

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force; `Monitor(**settings)` makes an empty monitor like this one."""
        return self._stream.plan.settings.spelled_out()

    def update(self, value: float, time: Time = None) -> Reading:
        """Take one value. A refused one (NaN, infinite, late) raises `InputError` and changes nothing."""
        return readings_of(self._keys, self._key, inputs.as_number(value), inputs.nanoseconds(time))[0]

    def update_many(self, values: ArrayLike, times: ArrayLike | None = None) -> pd.DataFrame:
        """Take a batch, and return a row for each value. A Series keeps its index, and gives its times.

        NaN is passed over with a status. If any other value is refused, none is taken.
        """
        return self._run(values, times)[1]

    def replay(self, values: ArrayLike, times: ArrayLike | None = None) -> Replay:
        """Take a batch as `update_many` does, and return the alerts too."""
        rows, estimates = self._run(values, times)
        return Replay(estimates, alerts_in(rows))

    def adjust(self, *, split: float | None = None, roll: float | None = None) -> None:
        """Declare a split or a roll before the next tick, so that it is no loss.

        `split` is the number of new shares for each old one. `roll` is the new contract's price less the old one's.
        """
        adjust([self._stream], Adjustment.of(split, roll))

    def snapshot(self) -> bytes:
        """Return the whole state and the settings as bytes, which are versioned, checksummed and free of pickle."""
        return snapshot.save(self._key, self._stream)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """Return the monitor that a snapshot was taken of. Raise `SnapshotError` for a damaged or newer one."""
        monitor = cls.__new__(cls)
        monitor._hold(*snapshot.load(data))
        return monitor

    def __reduce__(self) -> tuple[Any, ...]:
        # The records hold addresses, which mean nothing to another process.
        return type(self).restore, (self.snapshot(),)

    def __repr__(self) -> str:
        size = self._stream.measures.sample.n
        return f"<Monitor {self._key!r}: {size} losses in a window of {self.settings['window']}>"

    @property
    def _stream(self) -> Stream:
        return self._keys[self._key][0]

    def _hold(self, key: str, stream: Stream) -> None:
        self._key = key
        self._keys = Keys(lambda _: stream.plan.settings, 1, "a Monitor has one key")
        self._keys[key] = [stream]

    def _run(self, values: ArrayLike, times: ArrayLike | None) -> tuple[Rows, pd.DataFrame]:
        batch = inputs.of_one_key(self._key, values, times)
        with inputs.naming_the_tick(batch):
            self._keys.check(batch.ticks)
        rows = self._keys.run(batch.ticks)
        return rows, table(rows, [self._stream.plan], batch.labels)
