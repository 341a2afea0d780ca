"""The table of estimates, as CSV or Parquet, a chunk at a time."""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv as arrow_csv

from monitor.clock import DAY, NO_TIME
from monitor.compiled.arrays import Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions.columns import column_type
from monitor.jobs.output import spreadsheet_safe

# In CSV, times get no more digits than they need.
_TIME_UNITS = ((DAY, None), (10**9, "s"), (10**6, "ms"), (10**3, "us"), (1, "ns"))
_DAYS = 0
_SECONDS = 1
_NANOSECONDS = len(_TIME_UNITS) - 1
_CSV_ROWS_AT_ONCE = 8192


class EstimatesFile:
    def __init__(self, path: Path, parquet: bool, columns: Sequence[str], zoned: bool) -> None:
        self._is_parquet = parquet
        self._columns = columns
        self._zone = "UTC" if zoned else None
        # A place in `_TIME_UNITS`, which only ever gets finer. A bare date could not show its zone.
        self._time_unit = _SECONDS if zoned else _DAYS
        if parquet:
            self._time_unit = _NANOSECONDS
        self._file = path.open("wb")
        self._parquet: Any = None
        if not parquet:
            header = ",".join(
                f'"{name}"' if "," in name else name for name in ("time", "key", "tail", *columns, "status")
            )
            self._file.write(f"{header}\n".encode())

    def close(self) -> None:
        if self._parquet:
            self._parquet.close()
        self._file.close()

    def encoders(self, rows: Rows, order: Ints) -> Iterator[Callable[[], Any]]:
        """Yield functions that encode the rows in this order. Any thread may call them; write their results in turn."""
        times = rows.times[rows.times != NO_TIME]
        while (times % _TIME_UNITS[self._time_unit][0]).any():
            self._time_unit += 1
        keys = pa.array(rows.names if self._is_parquet else map(spreadsheet_safe, rows.names), pa.string())
        size = max(len(order), 1) if self._is_parquet else _CSV_ROWS_AT_ONCE
        for start in range(0, max(len(order), 1), size):
            yield functools.partial(self._encode, rows, order[start : start + size], keys, self._time_unit)

    def write(self, encoded: Any) -> None:
        if not self._is_parquet:
            self._file.write(encoded)
            return
        if self._parquet is None:
            self._parquet = pq.ParquetWriter(self._file, encoded.schema, use_dictionary=["key", "tail", "status"])
        self._parquet.write_table(encoded)

    def _encode(self, all_rows: Rows, order: Ints, keys: pa.Array, time_unit: int) -> Any:
        rows = all_rows[order]
        unit = _TIME_UNITS[time_unit][1]
        stamps = pa.array(rows.times, pa.timestamp("ns", self._zone), mask=rows.times == NO_TIME)
        statuses, places = rows.statuses()
        table = pa.table(
            {
                "time": stamps.cast(pa.timestamp(unit, self._zone) if unit else pa.date32()),
                "key": keys.take(rows.keys),
                "tail": pa.array(["lower", "upper"]).take(rows.is_upper()),
                **{
                    name: pa.array(numbers, from_pandas=True).cast(pa.from_numpy_dtype(column_type(name)))
                    for name, numbers in rows.columns(self._columns).items()
                },
                "status": pa.array(statuses, pa.string()).take(places),
            }
        )
        if self._is_parquet:
            return table
        sink = pa.BufferOutputStream()
        arrow_csv.write_csv(table, sink, arrow_csv.WriteOptions(include_header=False))
        return sink.getvalue()
