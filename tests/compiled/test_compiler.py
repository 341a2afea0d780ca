"""The disk cache, seen from fresh processes."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.needs import ROOT

# A small kernel that calls into another file.
PROGRAM = "from monitor.estimators.measures.gini import safe_p_of; print(safe_p_of(0.5, 100))"


def start(folder, cache):
    environment = os.environ | {"TAILMON_CACHE_DIR": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=folder, env=environment, **pipes)


@pytest.mark.slow
def test_it_compiles_once_and_again_when_any_kernel_changes(tmp_path):
    shutil.copytree(ROOT / "monitor", tmp_path / "monitor")
    racing = [process.communicate() for process in [start(tmp_path, tmp_path / "cache") for _ in range(2)]]
    assert racing[0][0] == racing[1][0] != ""
    assert any("Compiling" in errors for _, errors in racing)
    assert start(tmp_path, tmp_path / "cache").communicate() == (racing[0][0], "")

    other_file = tmp_path / "monitor/estimators/tail_index.py"
    other_file.write_text(other_file.read_text().replace("return 1 + g * g,", "return 2 + g * g,"))
    assert float(start(tmp_path, tmp_path / "cache").communicate()[0]) < float(racing[0][0])


def test_it_runs_without_a_cache(tmp_path):
    (tmp_path / "file").touch()
    printed, errors = start(ROOT, tmp_path / "file" / "cache").communicate()
    assert float(printed) > 0
    assert "Set TAILMON_CACHE_DIR" in errors
