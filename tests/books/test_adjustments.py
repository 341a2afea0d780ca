"""Splits and rolls, against series that never had them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from studies.books import rolled_oil

from monitor import Book, InputError, Monitor, MonitorGroup
from tests.support.markets import POSITIONS, joint_prices
from tests.support.needs import data_file

PRICES = joint_prices(700).set_axis(pd.date_range("2024", periods=700, freq="min"))
AT = 503


def numbers(rows):
    return rows[["loss", "limit_0.99", "cvar_0.999"]]


def test_a_monitors_split_is_no_loss():
    monitor = Monitor(kind="price")
    monitor.update_many(PRICES["A"][:AT])
    monitor.adjust(split=4)
    found = pickle.loads(pickle.dumps(monitor)).update_many(PRICES["A"][AT:] / 4)
    pd.testing.assert_frame_equal(found, Monitor(kind="price").update_many(PRICES["A"])[AT:])


@pytest.mark.parametrize(
    ("settings", "adjustment", "requoted"),
    [
        ({"kind": "price"}, {"split": 0.1}, lambda prices: 10 * prices),
        ({"kind": "pnl", "differences": True}, {"roll": -150}, lambda prices: prices - 150),
    ],
)
def test_a_groups_tails_and_open_bars_go_on_as_they_would_have(settings, adjustment, requoted):
    group, unbroken = (MonitorGroup(tail="both", horizons=["tick", "10min"], **settings) for _ in range(2))
    group.update_many(PRICES[:AT])
    unbroken.update_many(PRICES[:AT])
    group.adjust("B", **adjustment)
    later = PRICES[AT:]
    found = group.update_many(later.assign(B=requoted(later["B"])))
    pd.testing.assert_frame_equal(numbers(found), numbers(unbroken.update_many(later)), atol=1e-9)


def test_after_a_roll_the_return_is_the_new_contracts():
    monitor = Monitor(kind="price")
    monitor.update(50.0)
    monitor.adjust(roll=5)
    assert monitor.update(56.1)["loss"] == pytest.approx(-np.log(56.1 / 55))


@pytest.mark.parametrize("every", [None, "2min"])
@pytest.mark.parametrize("position", [100, {"amount": 100, "moves": "absolute"}, {"amount": 1e4, "unit": "money"}])
def test_a_books_split_changes_only_the_quantity(position, every):
    book, unbroken = (Book(POSITIONS | {"A": position}, every=every, warmup=100) for _ in range(2))
    book.update_many(PRICES[:AT])
    unbroken.update_many(PRICES[:AT])
    book.adjust("A", split=4)
    found = pickle.loads(pickle.dumps(book)).update_many(PRICES[AT:] / [4, 1, 1])
    expected = unbroken.update_many(PRICES[AT:])
    np.testing.assert_allclose(found["loss"], expected["loss"], atol=1e-8)
    # An absolute key's window is valued afresh, as it is after a trade.
    np.testing.assert_allclose(
        found["var_0.99"], expected["var_0.99"], rtol=0.2 if "absolute" in str(position) else 1e-6
    )
    held = book.positions["A"]
    assert (held if position == 100 else held["amount"]) in (400, 1e4)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("price", {}, "give either split"),
        ("price", {"split": 2, "roll": 1}, "give either split"),
        ("price", {"split": 0}, "such as 4 or 0.1"),
        ("price", {"split": "4:1"}, "such as 4 or 0.1"),
        ("price", {"roll": np.nan}, "roll must be a number"),
        ("price", {"roll": -60}, "to zero or below"),
        ("return", {"split": 2}, "needs the kind price"),
    ],
)
def test_one_that_makes_no_sense_changes_nothing(kind, arguments, message):
    monitor = Monitor(kind=kind)
    monitor.update(50.0)
    stored = monitor.snapshot()
    with pytest.raises(InputError, match=message):
        monitor.adjust(**arguments)
    assert monitor.snapshot() == stored


def test_an_unknown_key_is_refused_with_the_nearest():
    for keeper in (MonitorGroup(kind="price"), Book(POSITIONS)):
        keeper.update_many(PRICES[:3])
        with pytest.raises(InputError, match="Did you mean 'A'"):
            keeper.adjust("a", split=2)


def test_apples_split_is_a_gain():
    apple = pd.read_csv(data_file("desk/shares_unadjusted.csv.gz"), index_col=0, parse_dates=True)[["AAPL"]]
    book = Book({"AAPL": 10_000})
    before = book.update_many(apple["2015":"2020-08-28"]).iloc[-1]
    book.adjust("AAPL", split=4)
    after = book.update_many(apple["2020-08-31":"2020-08-31"]).iloc[0]
    assert after["loss"] == pytest.approx(-169_300)
    assert after["var_0.99"] < 1.5 * before["var_0.99"]


@pytest.mark.slow
def test_rolled_oil_loses_what_its_contracts_do_and_keeps_its_promise():
    oil = pd.read_csv(data_file("desk/wti_futures.csv.gz"), index_col=0, parse_dates=True)["2000":].dropna()
    first_days = pd.read_csv(data_file("desk/wti_rolls.csv"), parse_dates=[1]).iloc[:, 1]
    rows = rolled_oil()
    before = oil["CL1"].shift().where(~oil.index.isin(first_days), oil["CL2"].shift())
    is_plain = ~rows["status"].str.contains("bad_print")
    np.testing.assert_allclose(rows["loss"][is_plain], 1e5 * (before - oil["CL1"])[is_plain], atol=1e-4)
    assert 0.75 <= 100 * rows.dropna(subset="limit_0.99")["breach_0.99"].mean() <= 1.25
