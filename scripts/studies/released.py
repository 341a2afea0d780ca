"""The code of released commits, taken out of git's history and run in processes of its own."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

RELEASES = {"0.1.0": "fe25f51", "0.2.0": "8171833"}  # each version and its commit

ROOT = Path(__file__).resolve().parents[2]
# Numba keeps kernels by their source's path, so in a lasting folder a release compiles once a machine.
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "tail-risk-monitor", "released")


class NotInHistory(Exception):
    """There is no git, no repository, or no such commit in it."""


@dataclass(frozen=True)
class Code:
    """A folder that holds the package `monitor`."""

    folder: Path

    @property
    def env(self) -> dict[str, str]:
        """Under this, `monitor` comes from the folder: not from the working directory, nor from an install."""
        return os.environ | {"PYTHONPATH": str(self.folder), "PYTHONSAFEPATH": "1"}

    def python(self, *arguments: object) -> str:
        """Run Python to its end, and return what it printed."""
        done = subprocess.run([sys.executable, *map(str, arguments)], env=self.env, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"the code in {self.folder} exited with {done.returncode}:\n{done.stderr}")
        return done.stdout

    def tailmon(self, *arguments: object) -> str:
        return self.python("-m", "monitor", *arguments)

    def checked(self) -> Self:
        """A comparison of some code with itself would always pass."""
        imported = Path(self.python("-c", "import monitor; print(monitor.__file__)").strip())
        if imported.resolve().parents[1] != self.folder.resolve():
            raise RuntimeError(f"monitor was imported from {imported}, not from {self.folder}")
        return self


TODAY = Code(ROOT)


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", "-C", str(ROOT), *arguments], check=True, capture_output=True).stdout


def extract(commit: str, parent: Path = CACHE) -> Code:
    """The package as of a commit, in a folder under `parent` that is named after it."""
    try:
        folder = parent / _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    except FileNotFoundError:
        raise NotInHistory(f"needs git on the PATH, to take out the release {commit}") from None
    except subprocess.CalledProcessError:
        raise NotInHistory(f"needs the release {commit} in git's history; use a full clone") from None
    if not (folder / "monitor").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            subprocess.run(["tar", "-x", "-C", draft], input=_git("archive", commit, "monitor"), check=True)
            try:
                Path(draft, "monitor").rename(folder / "monitor")
            except OSError:
                if not (folder / "monitor").exists():  # or another process was quicker
                    raise
    return Code(folder).checked()
