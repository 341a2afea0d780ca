"""Reading and replaying files."""

import filecmp
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from monitor import read_series
from studies.markdown import print_table
from studies.timing import TAILMON, judged, race, seconds, student_losses

ROWS = 10_000_000
SERIES = 32
SERIES_ROWS = 100_000


def _write(path: Path, rows: int, series: int = 1) -> Path:
    times = np.datetime64("2000-01-01T00:00:00") + np.arange(rows)
    prices = {f"s{i}": (100 * np.exp(np.cumsum(1e-4 * student_losses(rows, i)))).round(6) for i in range(series)}
    csv.write_csv(pa.table({"time": times, **prices}), path)
    return path


def _replay(file: Path, out: Path, *flags: str) -> float:
    """The peak memory, in the system's unit."""
    command = [*TAILMON, "replay", str(file), "--kind", "price", "--all-columns", "--out", str(out), *flags]
    # A small go-between, since a child's peak starts from its parent's.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL); "
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    return float(subprocess.check_output([TAILMON[0], "-c", measure, *command]))


def _timed_replay(file: Path, out: Path, jobs: str) -> float:
    shutil.rmtree(out, ignore_errors=True)  # or deleting the last round's gigabytes would be timed too
    return seconds(lambda: _replay(file, out, "--jobs", jobs))


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        long = _write(folder / "long.csv", ROWS)
        short = _write(folder / "short.csv", ROWS // 10)
        ours, arrow = race({"ours": lambda: read_series(long), "arrow": lambda: csv.read_csv(long)}).values()
        memory = _replay(long, folder / "out", "--filter", "ewma") / _replay(short, folder / "out", "--filter", "ewma")
        wide = _write(folder / "wide.csv", SERIES_ROWS, SERIES)
        one, two = np.min([[_timed_replay(wide, folder / jobs, jobs) for jobs in "12"] for _ in range(3)], axis=0)
        if filecmp.cmpfiles(folder / "1", folder / "2", os.listdir(folder / "1"), shallow=False)[1]:  # noqa: PTH208
            raise SystemExit("The output on two cores differs from that on one.")
    print_table(
        "Files",
        ["", "ratio", "aim", "met"],
        [
            [
                f"`read_series` ({ours:.2f} s) over `pyarrow.csv.read_csv`, {ROWS:,} rows",
                *judged(ours / arrow, 2),
            ],
            [f"peak memory of a replay of {ROWS:,} rows over {ROWS // 10:,}", *judged(memory, 1.5)],
            [
                f"replay of {SERIES} series of {SERIES_ROWS:,} rows: one core ({one:.1f} s) over two",
                *judged(one / two, 1.6, False),
            ],
        ],
    )
