"""The folder on disk that keeps machine code. It has a file for each function, with a checksum.

It takes the place of Numba's own cache, which fails on a damaged file, or worse, runs it.
"""

import functools
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, registry, serialize
from numba.core.compiler import CompileResult

log = logging.getLogger("monitor.compiler")

_COMPILED_FOLDERS = ("compiled", "estimators", "engine")
_CHECKSUM_SIZE = hashlib.sha256().digest_size


@functools.cache
def _folder() -> Path:
    """Return the folder for machine code. It is named after all the sources that kernels call into."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for folder in _COMPILED_FOLDERS:
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    root = os.environ.get("TAILMON_CACHE_DIR") or platformdirs.user_cache_dir("tail-risk-monitor")
    return Path(root, digest.hexdigest()[:16])


@functools.cache
def _warn_of_unwritable(cause: str | None) -> None:
    log.warning(
        "Cannot write to %s (%s), so every start will compile. Set TAILMON_CACHE_DIR to a writable folder.",
        _folder().parent,
        cause,
    )


def can_store() -> bool:
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
    return os.access(_folder(), os.W_OK)


class StoredCode(caching.NullCache):  # type: ignore[misc]
    """The file that holds one function's machine code, for these types of argument and this kind of machine."""

    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        machine = registry.cpu_target.target_context.codegen().magic_tuple()
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        identity = function.__qualname__, enclosed, argument_types, machine, sys.implementation.cache_tag
        digest = hashlib.sha256(repr(identity).encode())
        digest.update(Path(function.__code__.co_filename).read_bytes())
        self._path = _folder() / f"{function.__module__}.{function.__name__}-{digest.hexdigest()[:16]}"

    def exists(self) -> bool:
        return self._path.exists()

    def load_overload(self, _signature: Any, context: Any) -> Any:
        """Return the stored code to Numba, or None to have it compiled."""
        try:
            stored = self._path.read_bytes()
        except OSError:
            return None
        checksum = stored[:_CHECKSUM_SIZE]
        body = stored[_CHECKSUM_SIZE:]
        if checksum != hashlib.sha256(body).digest():
            log.warning("%s is damaged, so it is being compiled again.", self._path)
            return None
        context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(body))

    def save_overload(self, _signature: Any, compiled: Any) -> None:
        """Store the code that Numba has compiled. Other processes see the whole file or none of it."""
        if compiled.library.has_dynamic_globals:
            raise AssertionError(f"{self._path.name} holds an address that would be wrong in another process")
        body = serialize.dumps(compiled._reduce())
        draft = self._path.with_name(f"{uuid.uuid4().hex}.draft")
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            draft.replace(self._path)
        except OSError as error:
            _warn_of_unwritable(error.strerror)
            with suppress(OSError):
                draft.unlink()
