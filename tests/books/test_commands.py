import json

import numpy as np
import pandas as pd
import pytest

from monitor import Book
from tests.support.books import WORLD, WORLD_PRICES
from tests.support.commands import tailmon
from tests.support.kafka import check_schema
from tests.support.markets import POSITIONS, joint_prices

PRICES = joint_prices(700).rename_axis("Date")
DAY = f"{PRICES.index[500]:%F}"
FIXED = "Symbol,Price,Quantity\nA,1.5,100\nB,2.5,-60\nC,3.5,30\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.assign(Unheld="n.a.").to_csv("wide.csv")

    def run(positions, *arguments, command="replay", files=("wide.csv",)):
        (tmp_path / "held.csv").write_text(positions or "")
        return tailmon(command, *files, *(["--positions", "held.csv"] if positions else []), "--out", "out", *arguments)

    return run


def check(expected):
    found = pd.read_csv("out/estimates.csv")
    for name in ("loss", "limit_0.99", "cvar_0.999"):
        np.testing.assert_allclose(found[name], expected[name][1:], rtol=1e-6)


@pytest.mark.slow
def test_every_shape_of_prices_gives_the_books_rows(run, tmp_path):
    expected = Book(POSITIONS).replay(PRICES)
    PRICES.stack().rename_axis(["Date", "Name"]).rename("Close").to_csv("long.csv")
    for leg in PRICES:
        PRICES[leg].rename("Close")[::-1].to_csv(f"{leg}.csv")
    for files in (["wide.csv"], ["long.csv", "--key-column", "Name"], ["A.csv", "B.csv", "C.csv"]):
        (summary,) = run(FIXED, "--json", files=files).json()["series"]
        check(expected.estimates)
    assert sum(summary["contributions"].values()) == pytest.approx(summary["latest"]["cvar_0.99"])
    alerts = check_schema("alert", list(map(json.loads, (tmp_path / "out/alerts.jsonl").read_text().splitlines())))
    assert [list(each["legs"]) for each in alerts] == [list(each.legs) for each in expected.alerts] != []
    assert "Lost most: " in (tmp_path / "out/incidents.jsonl").read_text()


@pytest.mark.parametrize(
    "positions",
    [
        f"date,key,qty,multiplier\n2000-01-01,A,10,10\n2000-01-01,B,-60,\n{DAY},A,1,10\n{DAY},C,7,1\n",
        f"Date;A;B;C\n{DAY};10;;7\n2000-01-01;100;-60;0\n",
    ],
)
@pytest.mark.slow
def test_dated_positions_hold_from_that_days_close(run, positions):
    book = Book({"A": 100, "B": -60})
    before = book.update_many(PRICES[:501])
    book.set_positions({"A": 10, "C": 7})
    assert "on 2 dates from 2000-01-01" in run(positions).out
    check(pd.concat([before, book.update_many(PRICES[501:])]))


def test_books_in_a_configuration_and_a_legs_name_stays_text(run, tmp_path):
    PRICES.rename(columns={"C": "<b>C"}).to_csv("wide.csv")
    (tmp_path / "c.toml").write_text(
        'kind = "price"\nhorizons = ["tick", "7d"]\nlevels = [0.98]\n'
        '[books.one]\npositions = { A = 1, "<b>C" = 2 }\n'
        '[books.two]\npositions = { B = -1 }\nevery = "7d"\nwarmup = 50\n'
    )
    found = run(None, "--config", "c.toml", "--json").json()["series"]
    assert [(each["key"], each["losses"], "cvar_0.98" in each["latest"]) for each in found] == [
        ("one", 699, True),
        ("two", 140, True),
    ]
    page = (tmp_path / "out/report.html").read_text()
    assert ("Contributions over time" in page, "<b>C" in page, "\\u003cb\\u003eC" in page) == (True, False, False)


@pytest.mark.slow
def test_a_backtest_compares_with_the_books_own_past(run):
    (found,) = run(FIXED, "--compare", "--json", command="backtest").json()["series"]
    ours = found["methods"]["these settings"][0]
    assert ours["breaches"] == Book(POSITIONS).update_many(PRICES)["breach_0.99"].sum()
    assert "its own past P&L" in found["methods"]


@pytest.mark.parametrize(
    ("positions", "flags", "message"),
    [
        ("key,quantity\nA,1\nZ,2\n", [], "there is no column 'Z'"),
        ("key,quantity\nA,1\nZ,2\n", ["--column", "A"], "no prices for 'Z'"),
        ("key,quantity\nA,1\nA,2\n", [], "line 3: 'A' has a second position"),
        ("key,quantity\nA,1\nB,\nC,2\n", [], "1 of its rows lack a quantity"),
        ("key,quantity\nA,\nB,1\nC,2\n", [], "the row of 'A' lacks a quantity"),
        ("key,quantity\nA,#DIV/0!\nB,1\nC,2\n", [], "the row of 'A' lacks a quantity"),
        ("key,quantity\nA,some\nB,1\nC,2\n", [], "the row of 'A' lacks a quantity"),
        ("key,weight\nA,0.5\nB,0.5\n", [], "call one column quantity"),
        ("key,side,quantity\nA,long,1\nB,short,2\n", [], "negative quantity"),
        ("key,expiry,quantity\nA,2001-03-01,1\nB,2001-06-01,2\n", [], "drop that column"),
        ("date,A\n2030-01-01,1\n", [], "check the positions' dates"),
        (FIXED, ["--kind", "return"], "a book takes prices"),
        (None, ["--every", "1d", "--kind", "price"], "goes with --positions"),
    ],
)
def test_refusals(run, positions, flags, message):
    done = run(positions, *flags)
    assert (done.code, message in done.errors) == (2, True), done.errors


def test_rows_of_positions_that_are_passed_over_are_named(run):
    done = run("My book\n\nkey,quantity\nA,1\nB,2\n")
    assert "positions in 2 legs, fixed; by quantity. Passed over 1 title row." in done.out


@pytest.mark.slow
def test_legs_that_tick_apart_need_a_clock(run):
    for hour, leg in enumerate(PRICES, 15):
        PRICES[leg].shift(freq=f"{hour}h").to_csv(f"{leg}.csv")
    files = ["A.csv", "B.csv", "C.csv"]
    assert "--every" in run(FIXED, files=files).errors
    run(FIXED, "--every", "1d", files=files)
    check(Book(POSITIONS).update_many(PRICES))


ABROAD = (
    "key,amount,unit,multiplier,currency\nNew York,100,quantity,,USD\nParis,80,,,EUR\nLondon,-5000,,,GBX\n"
    "Tokyo,3,,1000,JPY\nJPY,200000,,,JPY\n"
)


def test_legs_abroad_from_one_file_or_with_the_rates_in_another(run):
    prices = WORLD_PRICES.rename_axis("time")
    prices.to_csv("wide.csv")
    prices.iloc[:, :4].to_csv("shares.csv")
    pd.concat([prices, prices.shift(1000, "min")]).iloc[:, 4:].to_csv("rates.csv")  # they go on for longer
    for files in (["wide.csv"], ["shares.csv", "rates.csv", "--all-columns"]):
        assert "The book is in USD" in run(ABROAD, "--currency", "USD", files=files).out
        check(Book(WORLD, "USD").update_many(WORLD_PRICES))
    assert "give the book a currency" in run(ABROAD).errors
    assert "exchange rate 'EURUSD' or 'USDEUR'" in run(ABROAD, "--currency", "USD", files=["shares.csv"]).errors


@pytest.mark.parametrize(
    ("positions", "flags"),
    [
        ("key,weight\nA,0.6\nB,-0.4\n", ["--unit", "weight", "--capital", "1e6"]),
        ("key,quantity,value\nA,1,600000\nB,2,-400000\n", ["--unit", "money"]),
        ("key,amount,unit\nA,600000,Money\nB,-0.4,weight\n", ["--capital", "1e6"]),
    ],
)
def test_money_and_weights(run, positions, flags):
    assert run(positions, *flags).code == 0
    check(Book({"A": {"amount": 6e5, "unit": "money"}, "B": {"amount": -4e5, "unit": "money"}}).update_many(PRICES))


def test_yields_that_cross_zero(run):
    yields = ((PRICES - PRICES.mean()) / 50).round(2)
    yields.to_csv("wide.csv")
    assert run("key,amount,unit\nA,-850,per_bp\n").code == 0
    check(Book({"A": {"amount": -850, "unit": "per_bp"}}).update_many(yields[["A"]]))


def test_columns_that_only_look_like_terms_change_nothing(run):
    assert run("key,quantity,unit,currency\nA,100,bbl,EUR\nB,-60,bbl,EUR\nC,30,oz,EUR\n").code == 0
    check(Book(POSITIONS).update_many(PRICES))


def test_a_mistyped_multiplier_is_named(run, tmp_path):
    (tmp_path / "c.toml").write_text('kind = "price"\n[books.one]\npositions = { A = 1 }\nmultipliers = { a = 1000 }\n')
    assert "Warning: the multiplier of 'a' matches no leg. Did you mean 'A'?" in run(None, "--config", "c.toml").out
