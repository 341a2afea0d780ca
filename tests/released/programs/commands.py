"""Many runs of `python -m monitor` in one process, which spares each the imports."""

import contextlib
import io
import runpy
import sys


def _run(arguments):
    sys.argv = ["tailmon", *map(str, arguments)]
    out = io.StringIO()
    errors = io.StringIO()
    code = 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            runpy.run_module("monitor", run_name="__main__")
        except SystemExit as end:
            code = end.code or 0
    return {"code": code, "out": out.getvalue(), "errors": errors.getvalue()}


def run_all(folder, commands):
    with contextlib.chdir(folder):
        return {name: _run(arguments) for name, arguments in commands.items()}
