"""Replaying many series on Spark. Each key runs through the same engine, in one task."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from monitor.engine.definitions.columns import ALERTS, LOSS, OPEN_BAR, TICK, column_type
from monitor.engine.definitions.plan import shared_columns
from monitor.engine.keys import Keys
from monitor.errors import InputError, MissingExtra, TickError
from monitor.interface import inputs
from monitor.interface.alerts import ALERT_VERSION, Alert, alerts_in
from monitor.interface.results import table, tails_of, texts
from monitor.settings.keyed import KeyedSettings

try:
    from pyspark.sql import Column, DataFrame, functions, types
except ImportError:
    raise MissingExtra("Running on Spark", "spark") from None

__all__ = ["SparkReplay", "replay"]

_TYPES = {bool: types.BooleanType(), int: types.LongType(), float: types.DoubleType(), str: types.StringType()}
# An alert rides on its tick's row, which has its other fields already.
_ALERT_TYPES = {"id": str, "kind": str, "measure": str, "level": float, "limit": float}
_ALERT_TYPES |= {"tail_probability": float, "return_period": float, "severity": str}
_ALERT_TYPES |= {"value": float, "once_in_seconds": float, "estimate": float, "default_rule": bool}
_IS_ESTIMATE = "is_estimate"


class SparkReplay(NamedTuple):
    """Both are views of `rows`; persist that, or using both will run everything twice."""

    estimates: DataFrame
    alerts: DataFrame
    rows: DataFrame


def _named(name: str) -> Column:
    """Spark would take the dot in `var_0.99` for a path."""
    return functions.col(f"`{name.replace('`', '``')}`")


def _microseconds(ticks: DataFrame, name: str) -> Column:
    """As a number, since the session's zone would otherwise be applied on the way to pandas."""
    kind = ticks.schema[name].dataType
    if isinstance(kind, types.TimestampType):
        return functions.unix_micros(_named(name))
    if not isinstance(kind, types.TimestampNTZType | types.DateType):
        raise InputError(f"the column {name!r} holds {kind.simpleString()}; cast it to a timestamp or a date")
    epoch = functions.lit("1970-01-01").cast("timestamp_ntz")
    return functions.timestamp_diff("MICROSECOND", epoch, _named(name).cast("timestamp_ntz"))


def _replay_key(ticks: pd.DataFrame, settings: KeyedSettings, columns: list[str]) -> pd.DataFrame:
    key, order = ticks["key"].iloc[0], [name for name in ticks.columns if name not in ("key", "value")]
    if pd.isna(key) or ticks["time"].isna().any():
        raise InputError(f"key {key!r}: a row has no key or no time")
    # Spark hands a key's rows over in any order.
    ticks = ticks.sort_values(order)
    times = pd.to_datetime(ticks["time"], unit="us")
    if (tied := ticks.duplicated(order)).any():
        raise InputError(
            f"key {key!r}: several rows have the time {times[tied].iloc[0]}; name order_columns to order them"
        )
    keys = Keys(settings.__getitem__, 1, "")
    try:
        batch = inputs.of_one_key(key, ticks["value"].to_numpy(), times)
        keys.check(batch.ticks)
    except TickError as error:
        raise InputError(f"key {key!r} at {times.iloc[error.position]}: {error.cause}") from None
    found = keys.run(batch.ticks)
    rows = found[np.flatnonzero(~np.isnan(found.numbers[LOSS]))]
    labels = {"time": rows.times // 1000, "key": texts(rows.names, rows.keys), "tail": tails_of(rows)}
    estimates = table(rows, rows.plans, None, labels | {"tick": rows.numbers[TICK]})
    # A tick's first alert rides on its row. Any other has a copy of that row, and an open bar has no row but that.
    counts = rows.numbers[ALERTS].astype(int)
    owners = np.repeat(np.arange(len(rows)), np.maximum(counts, 1))
    estimates = estimates.iloc[owners].reset_index(drop=True)
    estimates[_IS_ESTIMATE] = (np.diff(owners, prepend=-1) > 0) & (rows.codes[owners, 0] != OPEN_BAR)
    alerts = [[getattr(alert, name) for name in _ALERT_TYPES] for alert in alerts_in(rows)]
    own = pd.DataFrame(alerts, np.flatnonzero(counts[owners]), list(_ALERT_TYPES))
    return estimates.join(own).reindex(columns=columns)


def replay_with(
    ticks: DataFrame, settings: KeyedSettings, roles: tuple[str, str, str], order_columns: tuple[str, ...]
) -> SparkReplay:
    key, time, value = roles
    for name in (*roles, *order_columns):
        if name not in ticks.columns:
            raise InputError(f"there is no column {name!r}; the columns are {', '.join(map(repr, ticks.columns[:20]))}")
    if not isinstance(ticks.schema[value].dataType, types.NumericType):
        raise InputError(f"the column {value!r} does not hold numbers")
    estimates = {"time": int, "key": str, "tail": str} | {
        name: column_type(name) for name in ["tick", *shared_columns(settings)]
    }
    estimates |= {"status": str}
    kinds: dict[str, type] = estimates | _ALERT_TYPES | {_IS_ESTIMATE: bool}

    def run(own: pd.DataFrame) -> pd.DataFrame:
        nullable = {
            name: {int: "Int64", bool: "boolean", str: "string", float: "float64"}[kind] for name, kind in kinds.items()
        }
        # By position, since Spark would also read a dot in a result's name as a path.
        return _replay_key(own, settings, list(kinds)).astype(nullable).set_axis(range(len(kinds)), axis=1)

    prepared = ticks.select(
        _named(key).cast("string").alias("key"),
        _microseconds(ticks, time).alias("time"),
        *(_named(name).alias(f"order_{i}") for i, name in enumerate(order_columns)),
        _named(value).cast("double").alias("value"),
    ).dropna(subset="value")
    schema = types.StructType([types.StructField(name, _TYPES[kind]) for name, kind in kinds.items()])
    rows = prepared.groupBy("key").applyInPandas(run, schema).withColumn("time", functions.timestamp_micros("time"))
    fields = (field.name for field in dataclasses.fields(Alert))
    alerts = rows.where(_named("id").isNotNull()).select(functions.lit(ALERT_VERSION).alias("version"), *fields)
    return SparkReplay(rows.where(_IS_ESTIMATE).select(*map(_named, estimates)), alerts, rows)


def replay(
    ticks: DataFrame,
    *,
    key_column: str = "key",
    time_column: str = "time",
    column: str = "value",
    order_columns: tuple[str, ...] = (),
    keys: Mapping[str, Mapping[str, Any]] | None = None,
    **settings: Any,
) -> SparkReplay:
    """The estimates and alerts that `tailmon replay` would give, as Spark DataFrames with times in UTC.

    `keys` and the settings are those of `MonitorGroup`. `order_columns` order a key's rows that share a time.
    """
    return replay_with(ticks, KeyedSettings(settings, keys or {}), (key_column, time_column, column), order_columns)
