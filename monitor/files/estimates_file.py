"""The table of estimates, as CSV or Parquet, a chunk at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from monitor.estimators.records import Floats
from monitor.files.history import Piece
from monitor.files.output import spreadsheet_safe
from monitor.stream import records as r
from monitor.stream.alerts import Alert
from monitor.stream.clock import DAY
from monitor.stream.layout import Layout
from monitor.stream.results import status_runs

_SLICE = 2**13
_TIME_TYPES = (
    (DAY, None),
    (10**9, "s"),
    (10**6, "ms"),
    (10**3, "us"),
    (1, "ns"),
)


@dataclass(frozen=True)
class Outcome:
    """What one monitor made of one piece."""

    piece: Piece
    layout: Layout
    out: Floats
    codes: NDArray[np.uint8]
    alerts: list[Alert]


def _type_of(column: str) -> pa.DataType:
    return (
        pa.bool_() if column.startswith("breach_") else pa.int64() if column in ("k", "pot_k", "tick") else pa.float64()
    )


def _repeated(texts: Sequence[str], counts: Any) -> pa.Array:
    return pa.DictionaryArray.from_arrays(np.repeat(np.arange(len(texts), dtype=np.int32), counts), pa.array(texts))


class EstimatesFile:
    """Keys whose settings differ share one set of columns, left empty where a key lacks them."""

    def __init__(self, path: Path, parquet: bool, layouts: Iterable[Layout], zoned: bool) -> None:
        self._columns = list(dict.fromkeys(["tick", *(name for layout in layouts for name in layout.rows)]))
        self._zone = "UTC" if zoned else None
        self._time_type = int(zoned)  # only ever gets finer
        self._schema = pa.schema(
            [
                ("time", pa.timestamp("ns", self._zone)),
                *((name, pa.string()) for name in ("key", "tail")),
                *((name, _type_of(name)) for name in self._columns),
                ("status", pa.string()),
            ]
        )
        self._file = path.open("wb")
        self._parquet = (
            pq.ParquetWriter(self._file, self._schema, use_dictionary=["key", "tail", "status"]) if parquet else None
        )
        if not parquet:
            header = ",".join(f'"{name}"' if "," in name else name for name in self._schema.names)
            self._file.write(f"{header}\n".encode())

    def close(self) -> None:
        if self._parquet:
            self._parquet.close()
        self._file.close()

    def write(self, outcomes: Sequence[Outcome], spread: Callable[..., Iterable[Any]]) -> None:
        """Rows go in the order of time. `spread` is a `map` that may use several cores."""
        if not outcomes:
            return
        counts = [len(outcome.codes) for outcome in outcomes]
        pieces = [outcome.piece for outcome in outcomes]
        times = np.concatenate([np.full(len(p.values), r.NO_TIME) if p.times is None else p.times for p in pieces])
        order = np.argsort(np.concatenate([p.lines if p.times is None else p.times for p in pieces]), kind="stable")
        order = order[~np.isnan(np.concatenate([outcome.out[r.LOSS] for outcome in outcomes]))[order]]

        runs = [status_runs(outcome.layout, outcome.out, outcome.codes) for outcome in outcomes]
        keys = [piece.key if self._parquet else spreadsheet_safe(piece.key) for piece in pieces]
        before = [
            self._times(times),
            _repeated(keys, counts),
            _repeated([o.layout.tail for o in outcomes], counts),
        ]
        status = _repeated([text for texts, _ in runs for text in texts], np.concatenate([n for _, n in runs]))
        numbers = list(spread(lambda name: _column(outcomes, name), self._columns))
        table = pa.table([*before, *numbers, status], names=self._schema.names)

        if self._parquet:
            self._parquet.write_table(table.take(order).cast(self._schema))
        else:
            slices = (order[start : start + _SLICE] for start in range(0, len(order), _SLICE))
            self._file.writelines(spread(lambda rows: _as_csv(table.take(rows)), slices))

    def _times(self, times: NDArray[np.int64]) -> pa.Array:
        stamps = pa.array(times, pa.timestamp("ns", self._zone), mask=times == r.NO_TIME)
        if self._parquet:
            return stamps
        while (times[times != r.NO_TIME] % _TIME_TYPES[self._time_type][0]).any():
            self._time_type += 1
        unit = _TIME_TYPES[self._time_type][1]
        return stamps.cast(pa.timestamp(unit, self._zone) if unit else pa.date32())


def _column(outcomes: Sequence[Outcome], name: str) -> pa.Array:
    rows = (r.TICK if name == "tick" else outcome.layout.rows.get(name) for outcome in outcomes)
    parts = [
        np.full(len(o.codes), np.nan) if row is None else o.out[row] for o, row in zip(outcomes, rows, strict=True)
    ]
    return pa.array(np.concatenate(parts), from_pandas=True).cast(_type_of(name))


def _as_csv(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    arrow_csv.write_csv(table, sink, arrow_csv.WriteOptions(include_header=False))
    return sink.getvalue()
