"""Asking the processor to load memory that a kernel will soon need. It changes no result, and cannot fault."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LINE = 64  # bytes
_WORD = ir.IntType(64)
_FLAG = ir.IntType(32)
_FOR_READING_INTO_EVERY_CACHE_OF_DATA = _FLAG(0), _FLAG(3), _FLAG(1)


def _prefetch(typing_context: Any, target: Any) -> Any:
    """Tell Numba how to compile `prefetch(target)`, for a record or an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(target, types.Array):
            array = context.make_array(target)(context, builder, arguments[0])
            start = builder.ptrtoint(array.data, _WORD)
            size = builder.mul(array.nitems, array.itemsize)
        else:
            start = builder.ptrtoint(arguments[0], _WORD)
            size = _WORD(target.size)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _FLAG, _FLAG, _FLAG])
        instruction = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        first_line = builder.and_(start, _WORD(-_LINE))
        with cgutils.for_range_slice(builder, first_line, builder.add(start, size), _WORD(_LINE)) as (line, _):
            address = builder.inttoptr(line, cgutils.voidptr_t)
            builder.call(instruction, [address, *_FOR_READING_INTO_EVERY_CACHE_OF_DATA])
        return context.get_dummy_value()

    return types.void(target), generate


prefetch: Callable[[Any], None] = intrinsic(_prefetch)
