"""Running one program on a release and on today's code."""

import inspect
import pickle
import tempfile
from pathlib import Path

from studies.released import RELEASES, NotInHistory, extract

from tests.support.needs import absent

# For each release, the settings under which today's code estimates as that release did by default.
_AS_RELEASED = {"0.1.0": {"season": "none", "calibrate": False}}

_CALL = """
import pathlib, pickle, runpy, sys
program, name, exchange = sys.argv[1], sys.argv[2], pathlib.Path(sys.argv[3])
result = runpy.run_path(program)[name](*pickle.loads(exchange.read_bytes()))
exchange.write_bytes(pickle.dumps(result))
"""


def released_code(version):
    try:
        return extract(RELEASES[version])
    except NotInHistory as error:
        absent(str(error))


def settings_as_of(version):
    return dict(_AS_RELEASED.get(version, {}))


def call(code, function, *arguments):
    """Call a function of tests/released/programs in a new process, where `monitor` is that code's.

    What goes in and comes out is pickled, so it must hold no object of `monitor`.
    """
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps(arguments))
        code.python("-c", _CALL, inspect.getfile(function), function.__name__, exchange)
        return pickle.loads(exchange.read_bytes())
