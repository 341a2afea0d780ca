"""The disk cache, seen from fresh processes, and the notice of a wait."""

import itertools
import os
import shutil
import subprocess
import sys

import numba
import pytest

from monitor.compiled import notice
from tests.support.needs import ROOT

# A small kernel that calls into another file. The program also tells whether anything was compiled.
PROGRAM = """
from numba.core import event
from monitor.estimators.measures.gini import safe_p_of
with event.install_recorder("numba:compile") as compiling:
    print(safe_p_of(0.5, 100), bool(compiling.buffer))
"""
SAFE_P = 1 / (0.5 + 2.326 * (1.25 / 100) ** 0.5)


def start(cache, folder=ROOT, program=PROGRAM):
    environment = os.environ | {"TAILMON_CACHE_DIR": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", program], cwd=folder, env=environment, **pipes)


def outcome(process):
    """The number that it printed, whether it compiled, and what it told the user."""
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    number, has_compiled = printed.split()
    return float(number), has_compiled == "True", errors


@pytest.mark.slow
def test_it_compiles_once_and_again_when_any_kernel_changes(tmp_path):
    cache = tmp_path / "cache"
    shutil.copytree(ROOT / "monitor", tmp_path / "monitor")
    assert outcome(start(cache, tmp_path))[:2] == (pytest.approx(SAFE_P), True)
    assert outcome(start(cache, tmp_path)) == (pytest.approx(SAFE_P), False, "")

    other_file = tmp_path / "monitor/estimators/tail_index.py"
    other_file.write_text(other_file.read_text().replace("return 1 + g * g,", "return 2 + g * g,"))
    number, _, _ = outcome(start(cache, tmp_path))
    assert number < 0.99 * SAFE_P


def with_a_flipped_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.slow
@pytest.mark.parametrize("damage", [lambda _: b"", with_a_flipped_bit], ids=["emptied", "a flipped bit"])
def test_a_damaged_file_is_rebuilt_by_processes_that_share_it(tmp_path, damage):
    outcome(start(tmp_path))
    (file,) = tmp_path.glob("*/*")
    file.write_bytes(damage(file.read_bytes()))

    racing = [start(tmp_path) for _ in range(2)]
    numbers, have_compiled, errors = zip(*map(outcome, racing), strict=True)
    assert numbers == pytest.approx([SAFE_P, SAFE_P])
    assert any(have_compiled)
    assert f"{file} is damaged" in "".join(errors)
    assert outcome(start(tmp_path)) == (pytest.approx(SAFE_P), False, "")
    assert list(tmp_path.glob("*/*")) == [file]


@pytest.mark.slow
def test_it_runs_without_a_cache(tmp_path):
    (tmp_path / "file").touch()
    number, _, errors = outcome(start(tmp_path / "file" / "cache"))
    assert number == pytest.approx(SAFE_P)
    assert "Set TAILMON_CACHE_DIR" in errors


WITH_A_HELPER = """
import sys
from monitor.compiled import meanwhile
from monitor.estimators.measures.gini import safe_p_of
meanwhile._cores = lambda: 2
{trouble}
meanwhile.compile_meanwhile(safe_p_of, (0.5, 100))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "compiles_itself"),
    [("", False), ("sys.executable += '-absent'", True), ("meanwhile._HELPER = 'raise SystemExit(1)'", True)],
    ids=["working", "absent", "failing"],
)
def test_a_helper_spares_the_compiling_and_is_not_missed_if_it_fails(tmp_path, trouble, compiles_itself):
    process = start(tmp_path, program=WITH_A_HELPER.format(trouble=trouble) + PROGRAM)
    assert outcome(process)[:2] == (pytest.approx(SAFE_P), compiles_itself)


@pytest.mark.parametrize(("seconds_a_look", "notices"), [(0.01, 0), (0.75, 1), (60, 1)])
def test_only_a_wait_that_is_felt_is_explained_and_only_once(monkeypatch, caplog, seconds_a_look, notices):
    class Clock:
        monotonic = itertools.count(step=seconds_a_look).__next__

    monkeypatch.setattr(notice, "time", Clock)
    listener = notice.Notice()
    for _ in range(2):
        with listener.timing():
            numba.njit(lambda: 1)()
    assert caplog.text.count("Compiling") == notices
