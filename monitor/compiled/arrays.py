"""The kinds of array that kernels take."""

import functools
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Halves: TypeAlias = NDArray[np.int32]  # see halves.py
Codes: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]

Array = TypeVar("Array", bound=NDArray[Any])


def read_only(array: Array) -> Array:
    """Forbid changes to an array, and return it. The copies of a record share such an array."""
    array.flags.writeable = False
    return array


@functools.cache
def nothing(element: np.dtype[Any]) -> NDArray[Any]:
    """Return an empty array that all records share, which spares each key some memory."""
    return read_only(np.empty(0, element))


def zeros(count: int) -> Floats:
    return np.zeros(count) if count else nothing(np.dtype(float))
