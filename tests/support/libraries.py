"""What the fork server imports before it forks: the slow libraries, and nothing of `monitor`."""

import gc
import importlib

_LIBRARIES = [
    "fastapi",
    "fastapi.staticfiles",
    "httpx",
    "jinja2",
    "kafka",
    "msgspec",
    "numba",
    "pandas",
    "prometheus_client",
    "pyarrow.compute",
    "pyarrow.csv",
    "pyarrow.parquet",
    "pytest",  # each fork imports the program that started the tests
    "rich.progress",
    "rich.table",
    "scipy.special",
    "sortedcontainers",
    "typer",
    "uvicorn",
]

for name in _LIBRARIES:
    importlib.import_module(name)
# Numba loads its rules for NumPy and Python only when it first needs machine code.
importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
