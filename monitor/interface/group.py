"""Many streams, each with its own monitor."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import msgspec
import pandas as pd
from numpy.typing import ArrayLike

from monitor.engine.batch.checks import check_key
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions.plan import plans_for
from monitor.engine.keys import MOST_KEYS, Keys
from monitor.engine.lifecycle.adjustment import Adjustment, adjust
from monitor.errors import InputError, SettingsError, SnapshotError
from monitor.interface import inputs
from monitor.interface.alerts import alerts_in
from monitor.interface.inputs import Batch, Time
from monitor.interface.results import Reading, Replay, readings_of, table, tails_of, texts
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import Settings
from monitor.settings.positions import nearest
from monitor.storage import snapshot
from monitor.storage.envelope import seal, unseal

MAGIC = b"TRMg"
VERSION = 2


class _Contents(msgspec.Struct):
    common: dict[str, Any]
    by_pattern: dict[str, dict[str, Any]]
    monitors: dict[str, list[bytes]]
    # For the common settings and then each pattern's: whether the rules were left to the default. Earlier releases
    # did not store this, and pass over it.
    default_rules: list[bool] | None = None


class MonitorGroup:
    """A monitor for each key and tail, made when the key is first seen.

    `keys` maps patterns such as `"BTC-*"` to the settings that differ there; the first match wins.

    >>> group = MonitorGroup(kind="price", tail="both", keys={"BTC-*": {"window": 5000}})
    >>> [reading.tail for reading in group.update("BTC-USD", 61_250.0)]
    ['lower', 'upper']
    """

    def __init__(self, *, keys: Mapping[str, Mapping[str, Any]] | None = None, **settings: Any) -> None:
        self._start(KeyedSettings(settings, keys or {}))

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __delitem__(self, key: str) -> None:
        del self._keys[key]

    def update(self, key: str, value: float, time: Time = None) -> list[Reading]:
        """Take one value of a key. Return a reading for each tail, and one for each bar that closes or alerts."""
        if not isinstance(key, str):
            check_key(key)
        return readings_of(self._keys, key, inputs.as_number(value), inputs.nanoseconds(time))

    def update_many(
        self, keys: ArrayLike | pd.DataFrame, values: ArrayLike | None = None, times: ArrayLike | Time = None
    ) -> pd.DataFrame:
        """Take a batch of mixed keys, and return a row for each value and tail, in the order given.

        With no `values`, the first argument is a DataFrame with a column for each key, or a Series indexed by time
        and key. NaN is passed over with a status. If any other value is refused, none is taken.

        >>> rows = MonitorGroup(kind="pnl").update_many(["a", "b", "a"], [-3.0, 1.0, 2.0])
        >>> rows[["key", "tail", "loss", "status"]]
          key   tail  loss      status
        0   a  lower   3.0  warming_up
        1   b  lower  -1.0  warming_up
        2   a  lower  -2.0  warming_up
        """
        batch = inputs.of_many_keys(keys, values, times)
        return self._table(self._run(batch).settled(), batch)

    def replay_many(
        self, keys: ArrayLike | pd.DataFrame, values: ArrayLike | None = None, times: ArrayLike | Time = None
    ) -> Replay:
        """Take a batch as `update_many` does, and return the alerts too."""
        batch = inputs.of_many_keys(keys, values, times)
        rows = self._run(batch)
        return Replay(self._table(rows.settled(), batch), alerts_in(rows))

    def replay(self, key: str, values: ArrayLike, times: ArrayLike | None = None) -> Replay:
        """Take a batch of one key, and return the rows and the alerts.

        One stream's rows follow another's. They have a column `tail` and, if there are horizons, a column `key`.
        """
        check_key(key)
        batch = inputs.of_one_key(key, values, times)
        rows = self._run(batch)
        by_stream, _ = rows.settled().by_stream()
        plan = self._keys[key][0].plan
        estimates = table(by_stream, [plan], _labels(by_stream, batch)).assign(tail=tails_of(by_stream))
        if self._keys[key][-1].span:
            estimates = estimates.assign(key=texts(by_stream.names, by_stream.keys))
        return Replay(estimates, alerts_in(rows))

    def adjust(self, key: str, *, split: float | None = None, roll: float | None = None) -> None:
        """Declare a split or a roll before a key's next tick, as `Monitor.adjust` does."""
        adjustment = Adjustment.of(split, roll)
        if key not in self._keys:
            raise InputError(f"the group has had no tick of {key!r:.60}.{nearest(str(key), self._keys)}")
        adjust(self._keys[key], adjustment)

    def snapshot(self) -> bytes:
        """Return every key's state and the settings as bytes, which are versioned, checksummed and free of pickle."""
        contents = _Contents(
            self._settings.common.spelled_out(),
            {pattern: settings.spelled_out() for pattern, settings in self._settings.by_pattern.items()},
            {key: [snapshot.save(key, stream) for stream in streams] for key, streams in self._keys.items()},
            [settings.rules is None for settings in self._settings.every()],
        )
        return seal(MAGIC, VERSION, contents)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """Return the group that a snapshot was taken of. Raise `SnapshotError` for a damaged or newer one."""
        group = cls.__new__(cls)
        group._load(data)
        return group

    def __getstate__(self) -> dict[str, Any]:
        # The records hold addresses, which mean nothing to another process. A subclass's own attributes are kept.
        others = {name: value for name, value in vars(self).items() if name not in ("_settings", "_keys", "_plans")}
        return {**others, "_snapshot": self.snapshot()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_snapshot" in state:
            self._load(state.pop("_snapshot"))
        else:  # as release 0.1.0 pickled it
            self._start(state.pop("_settings"))
            for key, monitors in state.pop("_monitors").items():
                self._keys[key] = [monitor._stream for monitor in monitors]
        vars(self).update(state)

    def _start(self, settings: KeyedSettings) -> None:
        self._settings = settings
        self._plans = [plans_for(each)[0] for each in settings.every()]
        self._keys = Keys(settings.__getitem__, MOST_KEYS, f"a group holds at most {MOST_KEYS:,} keys")

    def _load(self, data: bytes) -> None:
        contents = unseal(data, MAGIC, VERSION, _Contents, "a group of monitors")
        try:
            self._start(_stored_settings(contents))
        except SettingsError as error:
            raise SnapshotError(f"the snapshot's settings cannot be used here: {error}") from None
        for key, stored in contents.monitors.items():
            self._keys[key] = [snapshot.load(each)[1] for each in stored]

    def _run(self, batch: Batch) -> Rows:
        with inputs.naming_the_tick(batch):
            self._keys.check(batch.ticks)
        return self._keys.run(batch.ticks)

    def _table(self, rows: Rows, batch: Batch) -> pd.DataFrame:
        leading = {"key": texts(rows.names, rows.keys), "tail": tails_of(rows)}
        return table(rows, self._plans, _labels(rows, batch), leading)


def _labels(rows: Rows, batch: Batch) -> "pd.Index[Any] | None":
    """Return an index in which each row has its value's label, or else its value's position."""
    if len(rows) == len(batch.ticks) and not any(plan.span for plan in rows.plans):
        return batch.labels
    return pd.Index(rows.positions) if batch.labels is None else batch.labels[rows.positions]


def _stored_settings(contents: _Contents) -> KeyedSettings:
    """Rebuild a group's settings. Rules that were the default ones become so again, for the keys still to come."""
    common = Settings.as_first_released | contents.common
    tables = [common, *(common | changes for changes in contents.by_pattern.values())]
    were_default = contents.default_rules or [True] * len(tables)
    for stored, was_default in zip(tables, were_default, strict=False):
        default_rules = Settings.of(stored | {"rules": None}).spelled_out()["rules"]
        if was_default and stored.get("rules") == default_rules:
            stored["rules"] = None
    return KeyedSettings(common, dict(zip(contents.by_pattern, tables[1:], strict=True)))
