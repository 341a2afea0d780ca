"""Parquet and Arrow files, and pandas objects, whose columns already have types."""

from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from monitor.errors import InputError
from monitor.files.cells.numbers import number_as_text
from monitor.files.formats.table import BATCH_CELLS, Batch, Column, Table, Wanted, check_width, sample_length


def _plain(cells: pa.Array) -> pa.Array:
    """Return numbers, dates and times as they are, and all else as text."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if getattr(kind, "extension_name", "") == "pandas.period":
        return pa.array(pd.PeriodIndex(kind.to_pandas_dtype().__from_arrow__(cells)).to_timestamp())
    kept = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_decimal,
        pa.types.is_timestamp,
        pa.types.is_date,
    )
    if any(test(kind) for test in kept):
        return cells
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:
        return pa.array(["(not a value)"] * len(cells))


def _column(position: int, aliases: tuple[str, ...], head: pa.Array) -> Column:
    if pa.types.is_floating(head.type):
        sample = ["" if number is None else number_as_text(number) for number in head.cast(pa.float64()).to_pylist()]
    else:
        sample = head.cast(pa.string()).fill_null("").to_pylist()
    return Column(position, " ".join(aliases), aliases, sample)


def _spread(count: int, width: int) -> Any:
    """Choose rows to sample from all over a table, since a column may open with a long gap."""
    return np.unique(np.linspace(0, count - 1, min(count, sample_length(width))).astype(np.int64))


def parquet_table(stream: IO[bytes]) -> Table:
    def read(labels: list[str]) -> Iterator[pa.RecordBatch]:
        try:
            yield from file.iter_batches(max(BATCH_CELLS // len(labels), 256), columns=labels)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"the Parquet file is damaged ({error})") from None

    try:
        file = pq.ParquetFile(stream, pre_buffer=False, buffer_size=2**20)
    except (pa.ArrowException, OSError):
        raise InputError("the Parquet file is damaged or cut off") from None
    return _typed_table(file.schema_arrow.names, read)


def arrow_table(stream: IO[bytes]) -> Table:
    """Open a file in Feather's format, or in Arrow's as a file or as a stream."""
    stream.seek(0)
    is_stream = stream.read(1) == b"\xff"
    stream.seek(0)
    try:
        whole = pa.ipc.open_stream(stream).read_all() if is_stream else feather.read_table(stream)
        whole.validate(full=True)  # nothing checks the buffers otherwise
    except (pa.ArrowException, OSError):
        raise InputError("the Arrow file is damaged or cut off") from None
    return _typed_table(
        whole.column_names, lambda labels: iter(whole.select(labels).combine_chunks().to_batches(BATCH_CELLS))
    )


def _typed_table(labels: list[str], read: Callable[[list[str]], Iterator[pa.RecordBatch]]) -> Table:
    """Make a table from the names of its columns, and a function that reads some of them in batches."""
    check_width(len(labels))
    if len(set(labels)) < len(labels):
        raise InputError(f"two columns are called {max(labels, key=labels.count)!r}")
    head = next(read(labels), None) if labels else None
    if not head:
        raise InputError("there are no rows")
    head = head.take(_spread(len(head), len(labels)))
    columns = [
        _column(i, () if label.startswith("__index_level_") else (label,), _plain(head[i]))
        for i, label in enumerate(labels)
    ]

    def batches(wanted: Wanted) -> Iterator[Batch]:
        row = 1
        for batch in read([labels[i] for i in wanted]):
            yield Batch([_plain(batch[labels[i]]) for i in wanted], np.arange(row, row + len(batch)))
            row += len(batch)

    return Table(columns, batches)


def _from_pandas(values: "pd.Series[Any] | pd.Index[Any]") -> pa.Array:
    try:
        return _plain(pa.array(values, from_pandas=True))
    except pa.ArrowException:  # a mixture of types
        return pa.array([number_as_text(cell) if isinstance(cell, float) else str(cell) for cell in values])


def frame_table(frame: pd.DataFrame) -> Table:
    """Make a table of a DataFrame. The levels of its index come last, so that the columns keep their positions."""
    if frame.empty:
        raise InputError("there are no rows")
    check_width(frame.shape[1])
    parts: list[tuple[Any, Any]] = [(label, frame.iloc[:, i]) for i, label in enumerate(frame.columns)]
    levels = (frame.index.get_level_values(i) for i in range(frame.index.nlevels))
    parts += [(level.name, level) for level in levels if level.name is not None or level.dtype.kind not in "iuf"]
    arrays = [_from_pandas(values) for _, values in parts]
    rows = _spread(len(frame), len(parts))
    columns = []
    for i, (label, _) in enumerate(parts):
        columns.append(_column(i, _names_in(label), arrays[i].take(rows)))
    return Table(columns, lambda wanted: iter([Batch([arrays[i] for i in wanted], np.arange(len(frame)))]), "position")


def _names_in(label: Any) -> tuple[str, ...]:
    """Return a column's label as names, of which it has several under a MultiIndex."""
    if label is None:
        return ()
    return tuple(map(str, label)) if isinstance(label, tuple) else (str(label),)
