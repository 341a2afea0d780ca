"""Running one program on a release and on today's code."""

import functools
import inspect
import pickle
import tempfile
from pathlib import Path

from filelock import FileLock
from studies.released import RELEASES, NotInHistory, extract

from tests.support import forked
from tests.support.needs import absent

# For each release, the settings under which today's code estimates as that release did by default.
_AS_RELEASED = {"0.1.0": {"season": "none", "calibrate": False}}

_FIRST_RUN = """
import gc, pathlib, sys, numpy, monitor
assert pathlib.Path(monitor.__file__).parents[1] == pathlib.Path(sys.argv[1]), monitor.__file__
gc.set_threshold(200_000)
monitor.Monitor(kind="price").update_many(1 + numpy.random.default_rng(0).pareto(3, 400))
"""
_CALL = """
import gc, pathlib, pickle, runpy, sys
gc.set_threshold(200_000)
program, name, exchange = sys.argv[1], sys.argv[2], pathlib.Path(sys.argv[3])
result = runpy.run_path(program)[name](*pickle.loads(exchange.read_bytes()))
exchange.write_bytes(pickle.dumps(result))
"""


def _run(code, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "output")
        status = forked.Process(arguments, output, code.env).wait()
        assert status == 0, f"the code in {code.folder} exited with {status}:\n{output.read_text()}"


@functools.cache
def released_code(version):
    """Take a release out of git's history, and have one test process compile it while any others wait."""
    try:
        code = extract(RELEASES[version])
    except NotInHistory as error:
        absent(str(error))
    with FileLock(code.folder / "compiling.lock"):
        _run(code, "-c", _FIRST_RUN, code.folder)
    return code


def settings_as_of(version):
    return dict(_AS_RELEASED.get(version, {}))


def call(code, function, *arguments):
    """Call a function of tests/released/programs in a new process, where `monitor` is that code's.

    What goes in and comes out is pickled, so it must hold no object of `monitor`.
    """
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps(arguments))
        _run(code, "-c", _CALL, inspect.getfile(function), function.__name__, exchange)
        return pickle.loads(exchange.read_bytes())
