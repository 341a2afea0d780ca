"""One series from a file or a frame."""

import os
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from monitor.engine.batch.checks import checked_floats
from monitor.errors import DataWarning, InputError, SettingsError
from monitor.files.cells.times import as_index
from monitor.files.history import History, Origin
from monitor.settings.monitor import Settings
from monitor.settings.reading import ReadOptions


def _as_known(source: Any) -> Any:
    """Return a source as a path, an open file or a pandas object."""
    if isinstance(source, str | os.PathLike | pd.DataFrame | pd.Series) or hasattr(source, "read"):
        return source
    if hasattr(source, "to_pandas"):
        return source.to_pandas()
    if isinstance(source, list | tuple | np.ndarray | pd.api.extensions.ExtensionArray):
        return pd.Series(checked_floats(source))
    advice = "; collect it first" if hasattr(source, "collect") else ""
    raise InputError(f"cannot read a series from a {type(source).__name__}{advice}")


def read_series(
    source: "str | os.PathLike[str] | IO[bytes] | IO[str] | pd.DataFrame | ArrayLike",
    column: int | str | None = None,
    *,
    kind: str | None = None,
    **options: Any,
) -> "pd.Series[float]":
    """Read one column as floats, oldest first, with gaps left out and the times as the index.

    `source` is a path, "-" for standard input, an open file, an array, or a frame or column of pandas, Polars or
    Arrow. A pandas object keeps its index.
    `options` are those of docs/files.md. With `kind`, a `DataWarning` tells of values that do not fit it.
    `attrs["read"]` says what was read.

    >>> import io
    >>> read_series(io.StringIO("Datum;Schluss\\n03.01.2024;1.250,5\\n02.01.2024;1.248,0\\n"))
    2024-01-02    1248.0
    2024-01-03    1250.5
    Name: Schluss, dtype: float64
    """
    if options.keys() & {"columns", "all_columns", "key_column"}:
        raise SettingsError("read_series reads one series; for a long table, select a key's rows with pandas first")
    checked = ReadOptions.of({**options, "columns": () if column is None else [column]})
    kind = kind and Settings.of({"kind": kind}).kind
    origin: Origin
    given = _as_known(source)
    if isinstance(given, pd.Series):
        origin = given.to_frame()
        checked = checked.model_copy(update={"columns": (0,)})
    else:
        origin = Path(given).expanduser() if isinstance(given, str | os.PathLike) else given

    with History(origin, checked, lambda _: (kind, False)) as history:
        (piece,) = history.whole()
    for text in history.warnings():
        warnings.warn(text, DataWarning, stacklevel=2)

    index: pd.Index[Any] | None = None if piece.times is None else as_index(piece.times, history.zoned)
    timing = history.selection.strands[0].timing
    time = timing.date if timing else None
    # A frame keeps its own index, unless its times came from a column or had to be parsed.
    if isinstance(origin, pd.DataFrame) and (time is None or time.position >= origin.shape[1]):
        is_ready = isinstance(origin.index, pd.DatetimeIndex | pd.PeriodIndex) and checked.timezone is None
        if is_ready or time is None:
            index = origin.index[piece.lines]
    name = given.name if isinstance(given, pd.Series) else history.selection.values[0].name or None
    series = pd.Series(np.require(piece.values, requirements="W"), index, name=name, copy=False)
    series.attrs["read"] = history.describe()
    return series
