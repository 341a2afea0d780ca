"""The first run on a machine, which compiles, beside that of the last release."""

import statistics
import subprocess
import sys
import tempfile
import time

from studies.markdown import print_table
from studies.released import RELEASES, ROOT, TODAY, Code, extract
from studies.timing import judged

TURNS = 2
KINDS = ("price", "loss")


def _seconds(code: Code, kind: str) -> float:
    """Time a replay of the bundled oil prices with an empty cache."""
    command = [sys.executable, "-m", "monitor", "replay", str(ROOT / "monitor/data/wti.csv"), "--kind", kind]
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        subprocess.run(command, env=code.env | {"TAILMON_CACHE_DIR": cache}, check=True, capture_output=True)
        return time.perf_counter() - began


def run() -> None:
    version, commit = list(RELEASES.items())[-1]
    release = extract(commit)
    rows = []
    for kind in KINDS:
        turns = [(_seconds(TODAY, kind), _seconds(release, kind)) for _ in range(TURNS)]
        ours, theirs = map(statistics.mean, zip(*turns, strict=True))
        rows.append([kind, f"{ours:.1f}", f"{theirs:.1f}", *judged(ours / theirs, 0.5)])
    print_table("Seconds for a first replay", ["kind", "now", version, "ratio", "aim", "met"], rows)
