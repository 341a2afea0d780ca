"""Other libraries' arrays and frames, as pandas would have them. Neither Polars nor Arrow is imported for it."""

from typing import Any

import numpy as np
import pandas as pd

from monitor.errors import InputError


def as_pandas(given: Any) -> Any:
    """Convert a masked array, or an object of Polars or Arrow. Anything else is returned as it is.

    A frame takes its only column of times as its index. A lone column has no index, and so becomes an array.
    """
    if isinstance(given, np.ma.MaskedArray) and given.ndim == 1:
        return pd.Series(given.data).mask(np.ma.getmaskarray(given)).array
    if isinstance(given, pd.DataFrame | pd.Series) or not hasattr(given, "to_pandas"):
        return given
    found = given.to_pandas()
    if isinstance(found, pd.Series):
        return found.array if isinstance(found.index, pd.RangeIndex) else found
    return _indexed_by_time(found)


def _indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    kinds = ("datetime64", "datetime", "date")
    timed = [name for name, column in frame.items() if pd.api.types.infer_dtype(column, skipna=True) in kinds]
    if len(timed) != 1 or frame.shape[1] == 1 or not isinstance(frame.index, pd.RangeIndex):
        return frame
    return frame.drop(columns=timed).set_index(pd.DatetimeIndex(frame[timed[0]]))


def as_series(given: Any) -> Any:
    """Convert what was given as one series. A frame of one column stands for that column."""
    given = as_pandas(given)
    if not isinstance(given, pd.DataFrame):
        return given
    if given.shape[1] != 1:
        listed = ", ".join(map(repr, given.columns[:6]))
        raise InputError(f"the values must be one series, not a frame with {given.shape[1]} columns ({listed})")
    return given.iloc[:, 0]
