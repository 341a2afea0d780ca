"""For kernels that keep arrays in order: sorting only the largest values, and shifting a stretch."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import allocating, inlined

_SHORT_STRETCH = 10


def _move_within(typing_context: Any, array: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy `count` elements from one place to another, which may overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        start = builder.gep(data, [arguments[1]])
        goal = builder.gep(data, [arguments[2]])
        cgutils.raw_memmove(builder, goal, start, arguments[3], array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64, types.int64), generate


move_within: Callable[[Floats, int, int, int], None] = intrinsic(_move_within)


@inlined
def _partition(values: Floats, pivot: float, with_equal: bool) -> int:
    """Move the values above the pivot to the front, and count them. No branch depends on the data."""
    front = np.uint64(0)
    for i in range(len(values)):
        value = values[i]
        values[i] = values[front]
        values[front] = value
        belongs_in_front = value >= pivot if with_equal else value > pivot
        front += np.uint64(belongs_in_front)
    return int(np.int64(front))


@inlined
def _sort_short(values: Floats) -> None:
    """Put a few values in falling order, by an insertion sort with no branches."""
    for end in range(1, len(values)):
        sinking = values[end]
        for i in range(end):
            held = values[i]
            values[i] = max(held, sinking)
            sinking = min(held, sinking)
        values[end] = sinking


@inlined
def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@allocating
def sort_largest(values: Floats, count: int) -> None:
    """Put the `count` largest first, in falling order. There must be no NaN. O(n + count log count)."""
    # A quicksort that always goes on at the front. Each stretch that waits ends at one of `ends`.
    ends = np.empty(len(values) + 1, np.int64)
    depth = 0
    start = 0
    draw = 1
    ends[0] = len(values)
    while start < count:
        stretch = values[start : ends[depth]]
        if len(stretch) <= _SHORT_STRETCH:
            _sort_short(stretch)
            start = ends[depth]
            depth -= 1
            continue
        # The pivot comes from pseudo-random places, so that no pattern in a stream makes this slow.
        draw = (draw * 1_664_525 + 1_013_904_223) % 2**32
        third = len(stretch) // 3
        first = draw * third >> 32
        pivot = _median_of_three(stretch[first], stretch[first + third], stretch[first + 2 * third])
        above = _partition(stretch, pivot, False)
        if above:
            depth += 1
            ends[depth] = start + above
        else:
            start += _partition(stretch, pivot, True)
