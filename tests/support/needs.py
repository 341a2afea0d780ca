"""Things from outside the repository. A test skips without them, unless they were promised."""

import functools
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]


def absent(reason):
    """End a test that lacks something which `.ci/run` installs."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or absent(f"needs {names[0]} on the PATH")


def data_file(name):
    """Find one of the public data sets whose licences keep them out of this repository.

    Nothing can install them, so a missing one fails a test only where TAILMON_TEST_DATA promises them.
    """
    promised = os.environ.get("TAILMON_TEST_DATA")
    path = Path(promised or ROOT.parent / "shared" / "data", name)
    if path.exists():
        return path
    if promised:
        pytest.fail(f"the data set {name} is not in TAILMON_TEST_DATA, which is {promised}")
    pytest.skip(f"needs the data set {name}; set TAILMON_TEST_DATA to its folder")


def data_table(name):
    return pd.read_csv(data_file(name))


@functools.cache
def _arch_table(name):
    from arch.data import nasdaq, sp500, wti

    return {"sp500": sp500, "nasdaq": nasdaq, "wti": wti}[name].load()


def arch_prices(name):
    return _arch_table(name)["DCOILWTICO" if name == "wti" else "Adj Close"].dropna().copy()
