"""The decorators that compile a function with Numba."""

import functools
import gc
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from monitor.compiled.cache import StoredCode
from monitor.compiled.meanwhile import wait_for_helper
from monitor.compiled.notice import Notice
from monitor.compiled.pieces import PieceCompiler

F = TypeVar("F", bound=Callable[..., Any])


# Reference counting (_nrt) would slow each call that passes an array, so only functions that allocate have it.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_lock = threading.RLock()
_notice = Notice()


def jit(function: F, **options: bool) -> F:
    """Mark a function that only compiled code calls. Python cannot call it."""
    decorator = numba.njit(pipeline_class=PieceCompiler, **_NO_WRAPPERS, **_OPTIONS | options)
    return cast(F, decorator(function))


def inlined(function: F) -> F:
    """Mark a step of a hot loop. It is like `jit`, but its body is copied into each caller."""
    return jit(function, forceinline=True)


def allocating(function: F) -> F:
    """Mark a function that makes arrays. It is like `jit`, and it must not return an array."""
    return jit(function, _nrt=True)


def kernel(function: F) -> F:
    """Mark a function that Python calls, always with the same types. It compiles on first use.

    After the first call the arguments go to the machine code unchecked, which spares microseconds a tick.
    """
    machine_code = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            machine_code = _compile_for(function, arguments)
        return machine_code(*arguments)

    return cast(F, call)


def _compile_for(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return the machine code of a function for the types of these arguments, from disk if it is there."""
    argument_types = tuple(numba.typeof(argument) for argument in arguments)
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with _compiling():
        wait_for_helper(function)
        dispatcher._cache = StoredCode(function, argument_types)
        return dispatcher.compile(argument_types)


def address_of(function: Callable[[Any], None]) -> int:
    """Compile a function of one record, and return its address for `call_at`.

    Its callers then need not be compiled with it, so a measure that nobody asks for costs no compiling.
    """
    return int(_callback(function).address)


@functools.cache
def _callback(function: Callable[[Any], None]) -> Any:
    """Compile a function as a C callback. Remembering the result keeps the code at its address alive."""
    record_class, *_ = inspect.get_annotations(function).values()
    argument_types = (record_class._numba_type_,)
    callback = CFunc(function, (argument_types, numba.void), locals={}, options=_OPTIONS)
    with _compiling():
        callback._cache = StoredCode(function, argument_types)
        callback.compile()
    return callback


def _call_at(typing_context: Any, address: Any, record: Any) -> Any:
    """Tell Numba how to compile `call_at(address, record)`, which calls the function at that address on the record."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address_value, record_value = arguments
        prototype = ir.FunctionType(context.get_value_type(numba.void), [context.get_value_type(record)])
        function = builder.inttoptr(address_value, prototype.as_pointer())
        builder.call(function, [record_value])
        return context.get_dummy_value()

    return numba.void(numba.int64, record), generate


call_at: Callable[[int, Any], None] = intrinsic(_call_at)
# Between these two, other threads may run Python.
release_gil: Callable[[], int] = numba.types.ExternalFunction("PyEval_SaveThread", numba.intp())
regain_gil: Callable[[int], None] = numba.types.ExternalFunction("PyEval_RestoreThread", numba.void(numba.intp))


@contextmanager
def _compiling() -> Iterator[None]:
    with _lock, _notice.timing():
        # Compiling makes millions of objects, and few of them are garbage. Looking for it would add a quarter.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()
