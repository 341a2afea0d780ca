"""Compiling a kernel on another core. Numba compiles one thing at a time, so that takes a second process.

The helper leaves its work in the cache. If it fails, nothing is lost: the kernel compiles on first use, as any does.
"""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from monitor.compiled.cache import StoredCode, can_store

# It takes this process's import path first, so that it finds the very same code.
_HELPER = """
import gc, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
kernel, arguments = pickle.load(sys.stdin.buffer)
kernel(*arguments)
"""
_helpers: dict[Callable[..., Any], "subprocess.Popen[bytes] | None"] = {}  # by the function that each compiles


def compile_meanwhile(kernel: Any, arguments: tuple[Any, ...]) -> None:
    """Have a helper call a kernel with these arguments, unless the kernel is stored already. This does not wait."""
    function = kernel.__wrapped__
    if function not in _helpers:
        _helpers[function] = _start(kernel, arguments) if _is_worth_a_helper(function, arguments) else None


def wait_for_helper(function: Callable[..., Any]) -> None:
    """Wait until the helper that is compiling this function has ended, if there is one."""
    helper = _helpers.get(function)
    if helper:
        helper.wait()


@atexit.register
def _end_helpers() -> None:
    for helper in filter(None, _helpers.values()):
        helper.kill()
        helper.wait()


def _is_worth_a_helper(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bool:
    # Where Python is embedded or frozen, its executable is some other program.
    is_plain_python = Path(sys.executable or "").name.lower().startswith("python")
    if not (is_plain_python and _cores() > 1 and can_store()):
        return False
    return not StoredCode(function, tuple(map(numba.typeof, arguments))).exists()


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
