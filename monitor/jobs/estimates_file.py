"""The table of estimates, as CSV or Parquet, a chunk at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from monitor.clock import DAY, NO_TIME
from monitor.compiled.arrays import Floats
from monitor.engine.columns import TICK, column_type
from monitor.engine.plan import Plan
from monitor.files.history import Piece
from monitor.jobs.output import spreadsheet_safe
from monitor.stream.alerts import Alert
from monitor.stream.results import status_runs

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
    layout: Plan
    out: Floats
    codes: NDArray[np.uint8]
    alerts: list[Alert]


def _type_of(column: str) -> pa.DataType:
    return pa.from_numpy_dtype(column_type(column))


def _repeated(texts: Sequence[str], counts: Any) -> pa.Array:
    return pa.array(texts).take(np.repeat(np.arange(len(texts)), counts))


@dataclass(frozen=True)
class Shape:
    """How a chunk's rows are to be written."""

    columns: Sequence[str]
    parquet: bool
    zone: str | None
    time_unit: str | None  # None for dates


def encode(outcomes: Sequence[Outcome], shape: Shape) -> pa.Table:
    """A row for each value, an opening price included: the columns for Parquet, or else one of CSV lines."""
    counts, pieces = [len(outcome.codes) for outcome in outcomes], [outcome.piece for outcome in outcomes]
    times = np.concatenate([np.full(len(p.values), NO_TIME) if p.times is None else p.times for p in pieces])
    stamps = pa.array(times, pa.timestamp("ns", shape.zone), mask=times == NO_TIME)
    runs = [status_runs(outcome.layout, outcome.out, outcome.codes) for outcome in outcomes]
    table = pa.table(
        {
            "time": stamps.cast(pa.timestamp(shape.time_unit, shape.zone) if shape.time_unit else pa.date32()),
            "key": _repeated([p.key if shape.parquet else spreadsheet_safe(p.key) for p in pieces], counts),
            "tail": _repeated([outcome.layout.tail for outcome in outcomes], counts),
            **{name: _column(outcomes, name) for name in shape.columns},
            "status": _repeated([text for texts, _ in runs for text in texts], np.concatenate([n for _, n in runs])),
        }
    )
    return table if shape.parquet else pa.table({"line": _csv_lines(table, any("\n" in p.key for p in pieces))})


class EstimatesFile:
    def __init__(self, path: Path, parquet: bool, columns: Sequence[str], zoned: bool) -> None:
        self._shape = Shape(columns, parquet, "UTC" if zoned else None, "ns")
        self._time_type = int(zoned)  # only ever gets finer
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

    def shape_for(self, pieces: Sequence[Piece]) -> Shape:
        """In CSV, times get no more digits than they need."""
        if self._shape.parquet:
            return self._shape
        for times in (piece.times for piece in pieces if piece.times is not None):
            while (times % _TIME_TYPES[self._time_type][0]).any():
                self._time_type += 1
        return replace(self._shape, time_unit=_TIME_TYPES[self._time_type][1])

    def write(self, rows: pa.Table) -> None:
        if self._shape.parquet:
            self._parquet = self._parquet or pq.ParquetWriter(
                self._file, rows.schema, use_dictionary=["key", "tail", "status"]
            )
            self._parquet.write_table(rows)
            return
        for lines in filter(len, rows["line"].chunks):
            _, ends, text = lines.buffers()
            self._file.write(text[: np.frombuffer(ends, np.int64)[len(lines)]])


def _column(outcomes: Sequence[Outcome], name: str) -> pa.Array:
    rows = (TICK if name == "tick" else outcome.layout.places.get(name) for outcome in outcomes)
    parts = [
        np.full(len(o.codes), np.nan) if row is None else o.out[row] for o, row in zip(outcomes, rows, strict=True)
    ]
    return pa.array(np.concatenate(parts), from_pandas=True).cast(_type_of(name))


def _csv_lines(table: pa.Table, has_line_breaks: bool) -> pa.Array:
    sink = pa.BufferOutputStream()
    arrow_csv.write_csv(table, sink, arrow_csv.WriteOptions(include_header=False))
    text = sink.getvalue()
    letters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    if has_line_breaks:
        ends = ends[np.searchsorted(np.flatnonzero(letters == ord('"')), ends) % 2 == 0]
    return pa.Array.from_buffers(pa.large_binary(), len(table), [None, pa.py_buffer(np.append(0, ends + 1)), text])
