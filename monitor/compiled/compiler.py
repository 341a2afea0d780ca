"""Compiling with Numba, and keeping the result on disk."""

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
_lock = threading.RLock()


def jit(function: F, **options: bool) -> F:
    """Mark a function that only other kernels call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS | options)(function))


def inlined(function: F) -> F:
    """As `jit`, for a step of a hot loop."""
    return jit(function, forceinline=True)


def allocating(function: F) -> F:
    """As `jit`, for a function that makes arrays. It must not return one."""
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
            with _compiling() as cache:
                dispatcher = numba.njit(cache=cache, no_cfunc_wrapper=True, **_OPTIONS)(function)
                machine_code = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return machine_code(*arguments)

    return cast(F, call)


def address_of(function: Callable[[Any], None]) -> int:
    """Compile a function of one record, for `call_at`. Its callers then need not be compiled with it."""
    return int(_callback(function).address)


@functools.cache
def _callback(function: Callable[[Any], None]) -> Any:
    record = next(iter(inspect.get_annotations(function).values()))
    with _compiling() as cache:
        return numba.cfunc(numba.void(record._numba_type_), cache=cache, **_OPTIONS)(function)


def _call_at(typing_context: Any, address: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(context.get_value_type(numba.void), [context.get_value_type(record)])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return numba.void(numba.int64, record), generate


call_at: Callable[[int, Any], None] = intrinsic(_call_at)
# Between these two, other threads may run Python.
release_gil: Callable[[], int] = numba.types.ExternalFunction("PyEval_SaveThread", numba.intp())
regain_gil: Callable[[int], None] = numba.types.ExternalFunction("PyEval_RestoreThread", numba.void(numba.intp))


@contextmanager
def _compiling() -> Iterator[bool]:
    folder = _cache_folder()
    with _lock, event.install_listener("numba:compile", _notice):
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            yield folder is not None
        finally:
            numba.config.CACHE_DIR = theirs


@functools.cache
def _cache_folder() -> Path | None:
    """A folder named after all kernel sources, since Numba watches only a kernel's own file."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for layer in ("compiled", "estimators", "engine"):
        for source in sorted((package / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    root = os.environ.get("TAILMON_CACHE_DIR") or platformdirs.user_cache_dir("tail-risk-monitor")
    folder = Path(root, digest.hexdigest()[:16])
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
    """Speaks once, and only when Numba really compiles."""

    given = False

    def on_start(self, _: object) -> None:
        if not self.given:
            self.given = True
            log.warning("Compiling the estimators for this machine. This takes about a minute, once.")

    def on_end(self, _: object) -> None:
        pass


_notice = _Notice()
