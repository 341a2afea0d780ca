import contextlib
import io
import json
import sys
from dataclasses import dataclass
from unittest import mock

from monitor.cli.app import main

TAILMON = [sys.executable, "-m", "monitor"]


@dataclass
class Result:
    code: int
    out: str
    errors: str

    def json(self):
        assert self.code == 0, self.errors
        return json.loads(self.out)


def tailmon(*arguments):
    """Run the command in this process."""
    out = io.StringIO()
    errors = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["tailmon", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as end:
            code = end.code
    said = "".join(line for line in errors.getvalue().splitlines(True) if not line.startswith("Compiling"))
    return Result(code, out.getvalue(), said)
