"""The checks that every number and key pass before they may reach the engine."""

from typing import Any

import numpy as np
import pandas as pd

from monitor.compiled.arrays import Floats
from monitor.errors import InputError, TickError
from monitor.frames.foreign import as_series

# Squares, and sums over the largest window, stay far from overflow.
LARGEST_VALUE = 1e100
LONGEST_KEY = 256


def check_key(key: object) -> None:
    if not isinstance(key, str) or len(key) > LONGEST_KEY:
        raise InputError(f"a key is a text of at most {LONGEST_KEY} characters, not {key!r:.60}")
    try:
        key.encode()
    except UnicodeError:
        raise InputError(f"the key {key!r:.60} is not valid Unicode") from None


def refusal(value: float) -> str:
    """Say why a value that is infinite or enormous cannot be taken."""
    return f"{value} is not a number between -{LARGEST_VALUE:g} and {LARGEST_VALUE:g}"


def checked_floats(values: Any) -> Floats:
    """Return the values as a new flat array with NaN for gaps. Refuse what is infinite, enormous or no number."""
    values = as_series(values)
    try:
        raw = np.asarray(values if hasattr(values, "__len__") else list(values))
        if raw.dtype.kind not in "fiubO":
            raise TypeError(f"got values of type {raw.dtype}")
        if raw.dtype == object:
            raw = np.where(pd.isna(raw), np.nan, raw)
        floats = np.array(raw, float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the values must be a sequence of numbers: {error}") from None
    if floats.ndim != 1:
        raise InputError(f"the values must be one series, not an array of shape {floats.shape}")
    enormous = np.abs(floats) > LARGEST_VALUE
    if enormous.any():
        position = int(enormous.argmax())
        label = f" ({values.index[position]})" if isinstance(values, pd.Series) else ""
        raise TickError(position, refusal(floats[position]), f"position {position}{label}")
    return floats
