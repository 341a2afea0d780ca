"""The check that every number passes before it may reach a kernel."""

from typing import Any

import numpy as np
import pandas as pd

from monitor.compiled.arrays import Floats
from monitor.errors import InputError, TickError

# Squares, and sums over the largest window, stay far from overflow.
LARGEST_VALUE = 1e100


def refusal(value: float) -> str:
    return f"{value} is not a number between -{LARGEST_VALUE:g} and {LARGEST_VALUE:g}"


def tick_error(values: Any, position: int, cause: str) -> TickError:
    label = f" ({values.index[position]})" if isinstance(values, pd.Series) else ""
    return TickError(position, cause, f"position {position}{label}")


def checked_floats(values: Any) -> Floats:
    """A new flat array. Gaps become NaN; anything infinite, enormous or not a number is refused."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        raw = np.asarray(values if hasattr(values, "__len__") else list(values))
        if raw.dtype.kind not in "fiubO":
            raise TypeError(f"got values of type {raw.dtype}")
        floats = np.array(np.where(pd.isna(raw), np.nan, raw) if raw.dtype == object else raw, float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the values must be a sequence of numbers: {error}") from None
    if floats.ndim != 1:
        raise InputError(f"the values must be one series, not an array of shape {floats.shape}")
    enormous = np.abs(floats) > LARGEST_VALUE
    if enormous.any():
        position = int(enormous.argmax())
        raise tick_error(values, position, refusal(floats[position]))
    return floats
