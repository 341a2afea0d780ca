"""Compiling a kernel on another core. Numba compiles one thing at a time, so that takes a second process.

The helper leaves its work in the cache. If it fails, nothing is lost: the kernel compiles on first use, as any does.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba

from monitor.compiled.cache import StoredCode, can_store

# It takes this process's import path first, so that it finds the very same code.
_HELPER = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
kernel, arguments = pickle.load(sys.stdin.buffer)
kernel(*arguments)
"""


@contextmanager
def compiling_meanwhile(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Iterator[None]:
    """Have a helper call a kernel with these arguments while the block runs, unless the kernel is stored already."""
    helper = _start(kernel, arguments) if _is_worth_a_helper(kernel, arguments) else None
    if helper is None:
        yield
        return
    try:
        yield
        helper.wait()
    finally:
        helper.kill()
        helper.wait()


def _is_worth_a_helper(kernel: Any, arguments: tuple[Any, ...]) -> bool:
    # Where Python is embedded or frozen, its executable is some other program.
    is_plain_python = Path(sys.executable or "").name.lower().startswith("python")
    if not (is_plain_python and _cores() > 1 and can_store()):
        return False
    return not StoredCode(kernel.__wrapped__, tuple(map(numba.typeof, arguments))).exists()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> "subprocess.Popen[bytes] | None":
    command = [sys.executable, "-P", "-c", _HELPER]
    try:
        with tempfile.TemporaryFile() as task:
            pickle.dump(sys.path, task)
            pickle.dump((kernel, arguments), task)
            task.seek(0)
            return subprocess.Popen(command, stdin=task, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    except OSError:
        return None
