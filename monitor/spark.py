"""Replaying many series on Spark. Each key runs through the same engine, in one task."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from monitor.engine.batch.rows import Rows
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

_SPARK_TYPES = {bool: types.BooleanType(), int: types.LongType(), float: types.DoubleType(), str: types.StringType()}
_PANDAS_TYPES = {bool: "boolean", int: "Int64", float: "float64", str: "string"}  # each can hold a missing value
# An alert rides on its tick's row, which has its other fields already.
_ALERT_TYPES: dict[str, type] = {
    "id": str,
    "kind": str,
    "measure": str,
    "level": float,
    "limit": float,
    "tail_probability": float,
    "return_period": float,
    "severity": str,
    "value": float,
    "once_in_seconds": float,
    "estimate": float,
    "default_rule": bool,
}
_IS_ESTIMATE = "is_estimate"  # a column that is false in a row that is there only to carry an alert
_MOST_COLUMNS_NAMED = 20


class SparkReplay(NamedTuple):
    """A replay's estimates and alerts. Both are views of `rows`; persist that, or using both runs everything twice."""

    estimates: DataFrame
    alerts: DataFrame
    rows: DataFrame


class TickColumns(NamedTuple):
    """The names of the columns that a table of ticks is read from."""

    key: str
    time: str
    value: str
    order: tuple[str, ...]  # these order a key's rows that share a time


def _column(name: str) -> Column:
    """Return the column of exactly this name. Unquoted, Spark would take the dot in `var_0.99` for a path."""
    return functions.col(f"`{name.replace('`', '``')}`")


def _microseconds(ticks: DataFrame, name: str) -> Column:
    """Return a column of times as microseconds since 1970. Times would take the session's zone on the way to pandas."""
    data_type = ticks.schema[name].dataType
    if isinstance(data_type, types.TimestampType):
        return functions.unix_micros(_column(name))
    if not isinstance(data_type, types.TimestampNTZType | types.DateType):
        raise InputError(f"the column {name!r} holds {data_type.simpleString()}; cast it to a timestamp or a date")
    epoch = functions.lit("1970-01-01").cast("timestamp_ntz")
    return functions.timestamp_diff("MICROSECOND", epoch, _column(name).cast("timestamp_ntz"))


def _run_engine(ticks: pd.DataFrame, settings: KeyedSettings) -> Rows:
    """Put one key's ticks in order, check them, and run them through the engine."""
    key = ticks["key"].iloc[0]
    if pd.isna(key) or ticks["time"].isna().any():
        raise InputError(f"key {key!r}: a row has no key or no time")
    # Spark hands a key's rows over in any order.
    time_and_order = [name for name in ticks.columns if name not in ("key", "value")]
    ticks = ticks.sort_values(time_and_order)
    times = pd.to_datetime(ticks["time"], unit="us")
    tied = ticks.duplicated(time_and_order)
    if tied.any():
        raise InputError(
            f"key {key!r}: several rows have the time {times[tied].iloc[0]}; name order_columns to order them"
        )
    keys = Keys(settings.__getitem__, 1, "")
    try:
        batch = inputs.of_one_key(key, ticks["value"].to_numpy(), times)
        keys.check(batch.ticks)
    except TickError as error:
        raise InputError(f"key {key!r} at {times.iloc[error.position]}: {error.cause}") from None
    return keys.run(batch.ticks)


def _with_alerts(estimates: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """Add the alerts' columns to the table of these rows.

    A tick's first alert rides on its row, and any other on a copy of that row. Neither such a copy nor the row of an
    open bar counts as an estimate.
    """
    alert_counts = rows.numbers[ALERTS].astype(int)
    sources = np.repeat(np.arange(len(rows)), np.maximum(alert_counts, 1))  # the row that each new row is made from
    is_first_copy = np.diff(sources, prepend=-1) > 0
    is_open_bar = rows.codes[sources, 0] == OPEN_BAR
    copies = estimates.iloc[sources].reset_index(drop=True)
    copies[_IS_ESTIMATE] = is_first_copy & ~is_open_bar

    alerts = [[getattr(alert, name) for name in _ALERT_TYPES] for alert in alerts_in(rows)]
    carriers = np.flatnonzero(alert_counts[sources])
    return copies.join(pd.DataFrame(alerts, index=carriers, columns=list(_ALERT_TYPES)))


def _replay_key(ticks: pd.DataFrame, settings: KeyedSettings, columns: list[str]) -> pd.DataFrame:
    """Replay one key's ticks, and return these columns of its estimates and alerts. This runs on an executor."""
    every_row = _run_engine(ticks, settings)
    has_a_loss = ~np.isnan(every_row.numbers[LOSS])
    rows = every_row[np.flatnonzero(has_a_loss)]
    leading_columns = {
        "time": rows.times // 1000,  # in microseconds
        "key": texts(rows.names, rows.keys),
        "tail": tails_of(rows),
        "tick": rows.numbers[TICK],
    }
    estimates = table(rows, rows.plans, None, leading_columns)
    return _with_alerts(estimates, rows).reindex(columns=columns)


def _check_columns(ticks: DataFrame, columns: TickColumns) -> None:
    for name in (columns.key, columns.time, columns.value, *columns.order):
        if name not in ticks.columns:
            present = ", ".join(map(repr, ticks.columns[:_MOST_COLUMNS_NAMED]))
            raise InputError(f"there is no column {name!r}; the columns are {present}")
    if not isinstance(ticks.schema[columns.value].dataType, types.NumericType):
        raise InputError(f"the column {columns.value!r} does not hold numbers")


def _standardised(ticks: DataFrame, columns: TickColumns) -> DataFrame:
    """Return the ticks that have a value, under the names and types that `_replay_key` takes."""
    return ticks.select(
        _column(columns.key).cast("string").alias("key"),
        _microseconds(ticks, columns.time).alias("time"),
        *(_column(name).alias(f"order_{place}") for place, name in enumerate(columns.order)),
        _column(columns.value).cast("double").alias("value"),
    ).dropna(subset="value")


def _estimate_types(settings: KeyedSettings) -> dict[str, type]:
    """Return the columns of the estimates, in order, with their types."""
    numbers = {name: column_type(name) for name in ["tick", *shared_columns(settings)]}
    return {"time": int, "key": str, "tail": str, **numbers, "status": str}


def replay_with(ticks: DataFrame, settings: KeyedSettings, columns: TickColumns) -> SparkReplay:
    """Do what `replay` does, with settings that have been made already."""
    _check_columns(ticks, columns)
    estimate_types = _estimate_types(settings)
    row_types = {**estimate_types, **_ALERT_TYPES, _IS_ESTIMATE: bool}
    pandas_types = {name: _PANDAS_TYPES[python_type] for name, python_type in row_types.items()}
    schema = types.StructType(
        [types.StructField(name, _SPARK_TYPES[python_type]) for name, python_type in row_types.items()]
    )

    def run(ticks_of_a_key: pd.DataFrame) -> pd.DataFrame:
        result = _replay_key(ticks_of_a_key, settings, list(row_types)).astype(pandas_types)
        # The columns go by position, since Spark would also read a dot in a result's name as a path.
        return result.set_axis(range(len(row_types)), axis=1)

    rows = _standardised(ticks, columns).groupBy("key").applyInPandas(run, schema)
    rows = rows.withColumn("time", functions.timestamp_micros("time"))

    alert_fields = [field.name for field in dataclasses.fields(Alert)]
    version = functions.lit(ALERT_VERSION).alias("version")
    alerts = rows.where(_column("id").isNotNull()).select(version, *alert_fields)
    estimates = rows.where(_IS_ESTIMATE).select(*map(_column, estimate_types))
    return SparkReplay(estimates, alerts, rows)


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
    """Return the estimates and alerts that `tailmon replay` would give, as Spark DataFrames with times in UTC.

    `column` holds the values, and `order_columns` order a key's rows that share a time. `keys` and the settings are
    those of `MonitorGroup`.
    """
    columns = TickColumns(key_column, time_column, column, order_columns)
    return replay_with(ticks, KeyedSettings(settings, keys or {}), columns)
