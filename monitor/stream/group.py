"""Many streams, each with its own monitor."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import msgspec
import pandas as pd
from numpy.typing import ArrayLike

from monitor.engine.plan import plans_for
from monitor.engine.single import Engine
from monitor.errors import InputError, SettingsError, SnapshotError
from monitor.settings.keyed import KeyedSettings
from monitor.storage.envelope import seal, unseal
from monitor.stream import ticks
from monitor.stream.monitor import Monitor, Time
from monitor.stream.results import Reading, Replay

MAGIC, VERSION = b"TRMg", 1
MOST_KEYS = 1_000_000


class _Contents(msgspec.Struct):
    common: dict[str, Any]
    by_pattern: dict[str, dict[str, Any]]
    monitors: dict[str, list[bytes]]


class MonitorGroup:
    """A monitor for each key and tail, made when the key is first seen.

    `keys` maps patterns such as `"BTC-*"` to the settings that differ there; the first match wins.

    >>> group = MonitorGroup(kind="price", tail="both", keys={"BTC-*": {"window": 5000}})
    >>> [reading.tail for reading in group.update("BTC-USD", 61_250.0)]
    ['lower', 'upper']
    """

    def __init__(self, *, keys: Mapping[str, Mapping[str, Any]] | None = None, **settings: Any) -> None:
        self._settings = KeyedSettings(settings, keys or {})
        self._monitors: dict[str, tuple[Monitor, ...]] = {}

    def __len__(self) -> int:
        return len(self._monitors)

    def __iter__(self) -> Iterator[str]:
        return iter(self._monitors)

    def __contains__(self, key: object) -> bool:
        return key in self._monitors

    def __delitem__(self, key: str) -> None:
        del self._monitors[key]

    def update(self, key: str, value: float, time: Time = None) -> list[Reading]:
        """As `Monitor.update`, with a reading for each tail."""
        monitors = self._find(key)
        readings = [monitor.update(value, time) for monitor in monitors]
        self._monitors[key] = monitors
        return readings

    def replay(self, key: str, values: ArrayLike, times: ArrayLike | None = None) -> Replay:
        """As `Monitor.replay`. The table gains a `tail` column, and holds one tail after the other."""
        monitors = self._find(key)
        floats, nanoseconds = monitors[0]._checked(values, times)
        self._monitors[key] = monitors
        parts = [monitor._replay(floats, nanoseconds, ticks.index_of(values)) for monitor in monitors]
        tables = [
            part.estimates.assign(tail=monitor._engine.layout.tail)
            for monitor, part in zip(monitors, parts, strict=True)
        ]
        alerts = sorted((alert for part in parts for alert in part.alerts), key=lambda alert: alert.tick)
        return Replay(pd.concat(tables), alerts)

    def snapshot(self) -> bytes:
        contents = _Contents(
            self._settings.common.spelled_out(),
            {pattern: settings.spelled_out() for pattern, settings in self._settings.by_pattern.items()},
            {key: [monitor.snapshot() for monitor in monitors] for key, monitors in self._monitors.items()},
        )
        return seal(MAGIC, VERSION, contents)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        contents = unseal(data, MAGIC, VERSION, _Contents, "a group of monitors")
        try:
            group = cls(keys=contents.by_pattern, **contents.common)
        except SettingsError as error:
            raise SnapshotError(f"the snapshot's settings cannot be used here: {error}") from None
        group._monitors = {key: tuple(map(Monitor.restore, stored)) for key, stored in contents.monitors.items()}
        return group

    def _find(self, key: str) -> tuple[Monitor, ...]:
        """A new key is not kept until its first tick has been accepted."""
        if isinstance(key, str) and key in self._monitors:
            return self._monitors[key]
        if len(self._monitors) >= MOST_KEYS:
            raise InputError(f"cannot add the key {key!r:.60}: a group holds at most {MOST_KEYS:,} keys")
        ticks.check_key(key)
        return tuple(Monitor._around(key, Engine(layout)) for layout in plans_for(self._settings[key]))
