"""Floats in half the memory. A *half* is a float's upper 32 bits: its sign, its exponent and six digits.

Unlike a `float32`, it has the whole range of a float, so it serves for losses in any unit.
"""

import numpy as np

from monitor.compiled.arrays import Floats, Halves
from monitor.compiled.compiler import inlined

_DROPPED_BITS = 32
_ROUNDING = 2 ** (_DROPPED_BITS - 1)


@inlined
def to_half(value: float) -> int:
    return int(np.float64(value).view(np.int64) + _ROUNDING) >> _DROPPED_BITS


@inlined
def from_half(half: int) -> float:
    return float(np.int64(half << _DROPPED_BITS).view(np.float64))


def to_halves(values: Floats) -> Halves:
    return np.asarray((values.view(np.int64) + _ROUNDING) >> _DROPPED_BITS, np.int32)


def from_halves(halves: Halves) -> Floats:
    return (halves.astype(np.int64) << _DROPPED_BITS).view(np.float64)
