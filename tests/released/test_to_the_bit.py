"""From release 0.2.0 on, today's numbers are the release's to the last bit, afresh and from what it stored."""

import pickle

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor
from tests.released.agreement import assert_holds, with_released_filter
from tests.released.programs import library
from tests.support.markets import POSITIONS, exchange, joint_prices, round_the_clock
from tests.support.needs import arch_prices
from tests.support.released import call

pytestmark = pytest.mark.xdist_group("released")

REAL_SERIES = ["sp500", "nasdaq", "wti"]
GOING_ON = 400


def with_a_bad_print(prices, place):
    prices = prices.copy()
    prices.iloc[place] /= 2
    return prices


def cut_at(cut, settings, values):
    return settings, {"a": values[:cut]}, {"a": values[cut : cut + GOING_ON]}


PRICE = {"kind": "price"}
BOOK = {"positions": POSITIONS}
MINUTES = round_the_clock(1700)
LEGS = joint_prices(1700)
LEGS_BY_MINUTE = LEGS.set_axis(MINUTES.index)
RULES = [{"once_in": "7d"}, {"above": 0.004}, {"measure": "cvar", "level": 0.99, "above": 0.005}]
STORED = {
    "time_of_day": cut_at(2500, PRICE, exchange(40)[0]),
    "in_an_open_bar": cut_at(1234, PRICE | {"horizons": ["tick", "3min"], "keys": {}}, MINUTES),
    "in_a_bad_print": cut_at(1001, PRICE, with_a_bad_print(MINUTES, 1000)),
    "drift": cut_at(1234, {"drift": True, "calibrate": True}, MINUTES),
    "rules": cut_at(1234, PRICE | {"rules": RULES}, MINUTES),
    "tgv_with_a_memory": cut_at(1234, PRICE | {"measures": ["var", "tgv:p=0.5"]}, MINUTES),
    "book_empty": cut_at(0, BOOK, LEGS),
    "book_warming_up": cut_at(120, BOOK, LEGS),
    "book_full": cut_at(1234, BOOK | {"multipliers": {"A": 10}, "key": "desk"}, LEGS),
    "book_in_a_bad_print": cut_at(1001, BOOK, LEGS.assign(A=with_a_bad_print(LEGS["A"], 1000))),
    "book_in_an_open_period": cut_at(1234, BOOK | {"every": "3min"}, LEGS_BY_MINUTE),
}


@pytest.fixture(scope="module")
def real_cases():
    prices = {name: arch_prices(name) for name in REAL_SERIES}
    cases = {name: (PRICE, {"a": values}) for name, values in prices.items()}
    legs = pd.concat(prices, axis=1, sort=True)["1999":"2018"]
    cases["book"] = {"positions": {"sp500": 100, "nasdaq": -30, "wti": 1000}}, {"a": legs}
    return cases


@pytest.fixture(scope="module")
def released_replays(later_release, real_cases):
    return call(later_release, library.run_afresh, real_cases)


@pytest.fixture(scope="module")
def stored(later_release):
    return call(later_release, library.store_midway, STORED)


@pytest.fixture(scope="module")
def book_results(later_release):
    return call(later_release, library.pickle_book_results, LEGS, POSITIONS)


@pytest.mark.parametrize("name", [*REAL_SERIES, "book"])
def test_a_replay_of_real_prices_with_every_default_measure(real_cases, released_replays, as_later_released, name):
    settings, prices = real_cases[name]
    expected = released_replays[name]
    assert expected["a"]["alerts"]
    monitor = library.make(as_later_released | with_released_filter(settings))
    assert_holds(library.feed(monitor, prices), expected, name)


def test_the_released_tgv_is_still_there_by_name(real_cases, released_replays):
    _, prices = real_cases["wti"]
    rows = Monitor(kind="price", filter="garch", measures="tgv:method=direct").update_many(prices["a"])
    expected = released_replays["wti"]["a"]["estimates"]["tgv_0.99"]
    np.testing.assert_array_equal(rows["tgv:method=direct_0.99"], expected)


@pytest.mark.parametrize("way", library.STORE)
@pytest.mark.parametrize("name", STORED)
def test_a_stored_monitor_or_book_goes_on_as_it_would_have(stored, name, way):
    settings, _, after = STORED[name]
    expected = stored[name]["went_on"]
    assert expected["a"]["estimates"]["var_0.99"].notna().any()
    opened = library.reopen(way, settings, stored[name][way])
    assert_holds(library.plain(opened), stored[name]["plain"])
    stored_again = library.reopen(way, settings, library.STORE[way](opened))
    for each in (opened, stored_again):
        assert_holds(library.feed(each, after), expected, name)


@pytest.mark.parametrize("name", ["in_a_bad_print", "book_in_a_bad_print"])
def test_the_stored_bad_prints_are_undone_after_the_break(stored, name):
    assert "undone" in stored[name]["went_on"]["a"]["estimates"]["status"].iloc[0]


@pytest.mark.parametrize("name", ["replay", "alert", "reading"])
def test_a_pickled_result_of_a_book_reads_as_it_did(book_results, name):
    opened = pickle.loads(book_results[name]["pickle"])
    assert_holds(library.plain(opened), book_results[name]["plain"])
