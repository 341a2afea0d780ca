"""Things from outside the repository. A test skips without them, but fails in CI."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]


def absent(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or absent(f"needs {names[0]} on the PATH")


def data_file(name):
    """The public data sets whose licences keep them out of this repository."""
    path = Path(os.environ.get("TAILMON_TEST_DATA", ROOT.parent / "shared" / "data"), name)
    return path if path.exists() else absent(f"needs the data set {name}; set TAILMON_TEST_DATA to its folder")


def data_table(name):
    return pd.read_csv(data_file(name))


def arch_prices(name):
    from arch.data import nasdaq, sp500, wti

    table = {"sp500": sp500, "nasdaq": nasdaq, "wti": wti}[name].load()
    return table["DCOILWTICO" if name == "wti" else "Adj Close"].dropna()
