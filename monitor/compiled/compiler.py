"""The decorators that compile a function with Numba, and the folder on disk that keeps the machine code."""

import functools
import hashlib
import inspect
import logging
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger("monitor.compiler")

# Reference counting (_nrt) would slow each call that passes an array, so only functions that allocate have it.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_COMPILED_FOLDERS = ("compiled", "estimators", "engine")
_lock = threading.RLock()


def jit(function: F, **options: bool) -> F:
    """Mark a function that only compiled code calls. Python cannot call it."""
    decorator = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS | options)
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
    with _compiling() as has_cache:
        dispatcher = numba.njit(cache=has_cache, no_cfunc_wrapper=True, **_OPTIONS)(function)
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
    signature = numba.void(record_class._numba_type_)
    with _compiling() as has_cache:
        return numba.cfunc(signature, cache=has_cache, **_OPTIONS)(function)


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
def _compiling() -> Iterator[bool]:
    """Point Numba at our cache folder for a while, and yield whether there is one.

    The setting is put back afterwards, since the user's own program may use Numba too.
    """
    folder = _cache_folder()
    with _lock, event.install_listener("numba:compile", _notice):
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            yield folder is not None
        finally:
            numba.config.CACHE_DIR = users_folder


def _hash_of_sources() -> str:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for folder in _COMPILED_FOLDERS:
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path | None:
    """Return the folder for machine code, or None if it cannot be written.

    It is named after the sources of all kernels, since Numba notices a change only in a kernel's own file.
    """
    root = os.environ.get("TAILMON_CACHE_DIR") or platformdirs.user_cache_dir("tail-risk-monitor")
    folder = Path(root, _hash_of_sources())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        log.warning(
            "Cannot write to %s (%s), so every start will compile. Set TAILMON_CACHE_DIR to a writable folder.",
            root,
            error.strerror,
        )
        return None
    return folder


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells the user why there is a wait. It speaks once, and not when the machine code is merely loaded."""

    given = False

    def on_start(self, _: object) -> None:
        if not self.given:
            self.given = True
            log.warning("Compiling the estimators for this machine. This takes about a minute, once.")

    def on_end(self, _: object) -> None:
        pass


_notice = _Notice()
