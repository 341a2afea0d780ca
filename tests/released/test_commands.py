"""Every released command and flag is still there, and so is every field and column of their output."""

import json
from types import SimpleNamespace

import pandas as pd
import pytest
from studies.cluster import write_toml

from tests.released import shapes
from tests.released.agreement import assert_holds, assert_rows_agree, without_tgv
from tests.released.feeds import WTI
from tests.released.programs import commands
from tests.support.released import call

pytestmark = pytest.mark.xdist_group("released")

COMMON = [WTI, "--config", "settings.toml", "--kind", "price", "--level", "0.99", "--level", "0.995", "--json"]
RUNS = {
    "demo": ["demo", "--json"],
    "replay": ["replay", *COMMON, "--filter", "ewma", "--tail", "both", "--interval", "default", "--out", "csv"],
    "parquet": ["replay", *COMMON, "--filter", "none", "--format", "parquet", "--jobs", "1", "--out", "parquet"],
    "estimate": ["estimate", *COMMON, "--out", "estimate"],
    "estimate_by": ["estimate", *COMMON, "--measure", "var", "--measure", "cvar", "--by", "year"],
    "backtest": ["backtest", *COMMON, "--compare", "--method", "filter=ewma k=0.04", "--out", "backtest"],
}


def run(code, folder, settings):
    write_toml(folder / "settings.toml", settings)
    results = call(code, commands.run_all, folder, RUNS)
    assert {name: each["errors"] for name, each in results.items() if each["code"]} == {}
    return SimpleNamespace(folder=folder, printed={name: json.loads(each["out"]) for name, each in results.items()})


@pytest.fixture(scope="module")
def old(release, tmp_path_factory):
    return run(release, tmp_path_factory.mktemp("old"), {})


@pytest.fixture(scope="module")
def new(today, as_released, tmp_path_factory):
    return run(today, tmp_path_factory.mktemp("new"), as_released)


def test_every_command_takes_every_released_flag(released_inventory, today, tmp_path):
    # --help ends a command once its flags are parsed. A switch goes last, where it fails if it now wants a value.
    runs = []
    for command, flags in released_inventory["flags"].items():
        runs.append((*command.split(), "--help", *(f"{flag}=1" for flag, has_value in flags.items() if has_value)))
        runs += [(*command.split(), "--help", flag) for flag, has_value in flags.items() if not has_value]
    unknown = ("replay", "--help", "--never-released")
    results = call(today, commands.run_all, tmp_path, {each: each for each in [*runs, unknown]})
    assert results.pop(unknown)["code"] == 2
    assert {arguments: each["errors"] for arguments, each in results.items() if each["code"]} == {}


@pytest.mark.parametrize("name", RUNS)
def test_json_output_keeps_its_fields(old, new, name):
    shapes.assert_none_lost(shapes.fields(new.printed[name]), shapes.fields(old.printed[name]))


def test_the_same_files_are_written(old, new):
    shapes.assert_none_lost(
        *({path.relative_to(each.folder) for path in each.folder.rglob("*")} for each in (new, old))
    )


@pytest.mark.parametrize(
    ("name", "read"), [("csv/estimates.csv", pd.read_csv), ("parquet/estimates.parquet", pd.read_parquet)]
)
def test_a_file_of_estimates_keeps_its_columns_and_values(old, new, name, read):
    assert_rows_agree(read(new.folder / name), read(old.folder / name), place=name)


def test_the_file_of_alerts_keeps_its_fields(old, new):
    lines = ((each.folder / "csv" / "alerts.jsonl").read_text().splitlines() for each in (new, old))
    shapes.assert_none_lost(*(shapes.fields(list(map(json.loads, each))) for each in lines))


BOOK_RUNS = {
    "replay": ["replay", WTI, "--positions", "book.csv", "--filter", "garch", "--json", "--out", "book"],
    "configured": ["replay", WTI, "--config", "books.toml", "--json", "--out", "configured"],
    "backtest": ["backtest", WTI, "--positions", "book.csv", "--filter", "garch", "--json"],
}
BOOK = {"positions": {"WTI": 10}, "multipliers": {"WTI": 1000}, "every": "1d", "wait": "5min", "legs": ["W*"]}


def test_the_commands_give_the_same_for_a_book(later_release, today, tmp_path_factory):
    def run_books(code):
        folder = tmp_path_factory.mktemp("books")
        (folder / "book.csv").write_text("key,quantity,multiplier\nWTI,10,1000\n")
        write_toml(folder / "books.toml", {"kind": "price", "filter": "garch", "books": {"oil": BOOK}})
        results = call(code, commands.run_all, folder, BOOK_RUNS)
        assert {name: each["errors"] for name, each in results.items() if each["code"]} == {}
        printed = {name: json.loads(each["out"]) for name, each in results.items()}
        return printed | {"rows": pd.read_csv(folder / "book" / "estimates.csv")}

    assert_holds(run_books(today), without_tgv(run_books(later_release)))
