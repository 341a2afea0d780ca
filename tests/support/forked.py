"""Starting Python programs as forks of one process that has already imported the libraries.

The tests start `tailmon` many times, and the imports are most of what a start costs. A fork is still a process of its
own, which can be signalled and killed. It imports `monitor` afresh, from wherever its environment says.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.libraries", __name__])


def _become(arguments, output, env, folder):
    """Do in the fork what `python ARGUMENTS` would."""
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    sys.path[:0] = filter(None, env.get("PYTHONPATH", "").split(os.pathsep))
    if "monitor" in sys.modules:
        raise AssertionError("the fork server has imported monitor, so a release could not be told from today's code")
    with output.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)

    mode, target, *rest = arguments
    sys.argv = [target, *rest]
    if mode == "-m":
        runpy.run_module(target, run_name="__main__")
    else:
        exec(target, {"__name__": "__main__"})


class Process:
    """As much of `subprocess.Popen` as the tests use. It runs `-m MODULE` or `-c CODE`, and writes to one file."""

    def __init__(self, arguments, output, env=None):
        self._arguments = [str(each) for each in arguments]
        output.touch()
        env = dict(os.environ if env is None else env)
        self._process = _CONTEXT.Process(target=_become, args=(self._arguments, output, env, Path.cwd()))
        self._process.start()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
