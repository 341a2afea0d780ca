"""Positions with units and currencies, against plain pandas arithmetic."""

import pickle

import numpy as np
import pandas as pd
import pytest

from monitor import Book, DataWarning, InputError, Monitor, SettingsError
from tests.support.books import WORLD, WORLD_PRICES, values_in_dollars
from tests.support.markets import joint_prices
from tests.support.needs import data_file

PRICES = joint_prices(900)
YIELDS = (PRICES - 100) / 50  # they cross zero


def desk_data(name):
    return pd.read_csv(data_file(f"desk/{name}.csv.gz"), index_col=0, parse_dates=True)


def var_of(gains):
    return Monitor(kind="pnl", filter="none").update_many(gains.dropna())["var_0.99"].iloc[-1]


def last_var(positions, prices, *accounts, **settings):
    """With no filter, and with the window valued at the last prices."""
    book = Book({}, *accounts, filter="none", **settings)
    book.update_many(prices)
    return book.set_positions(positions)["var_0.99"]


class TestCurrencies:
    def test_the_loss_is_the_change_of_value_in_the_books_currency(self):
        rows = Book(WORLD, "USD").update_many(WORLD_PRICES)
        np.testing.assert_allclose(rows["loss"], -values_in_dollars().sum(axis=1).diff(), atol=1e-6)
        assert rows["status"].iloc[-1].startswith("ok")

    def test_the_window_has_each_rates_own_risk(self):
        values = values_in_dollars()
        assert last_var(WORLD, WORLD_PRICES, "USD") == pytest.approx(var_of(values.pct_change() @ values.iloc[-1]))

    def test_a_rate_may_come_either_way_round_or_under_another_name(self):
        turned = WORLD_PRICES.assign(USDEUR=1 / WORLD_PRICES["EURUSD"]).drop(columns="EURUSD")
        renamed = turned.rename(columns={"USDJPY": "JPY=X"})
        expected = last_var(WORLD, WORLD_PRICES, "USD")
        assert last_var(WORLD, renamed, "USD", rates={"USDJPY": "JPY=X"}) == pytest.approx(expected)

    def test_a_missing_rate_is_an_error_that_names_its_key(self):
        book = Book(WORLD, "USD")
        with pytest.raises(InputError, match="exchange rate 'JPYUSD' or 'USDJPY'"):
            book.update_many(WORLD_PRICES.drop(columns="USDJPY"))
        status = book.update_many(WORLD_PRICES.assign(USDJPY=np.nan))["status"].iloc[-1]
        assert status.endswith("missing: Tokyo, JPY; no_rate: JPYUSD")

    def test_contributions_and_an_alerts_legs_include_the_currency(self):
        prices = WORLD_PRICES.copy()
        prices.loc[prices.index[-1], "EURUSD"] *= 0.7
        book = Book(WORLD, "USD")
        replay = book.replay(prices)
        assert replay.alerts[-1].legs["Paris"] == pytest.approx(-values_in_dollars(prices)["Paris"].diff().iloc[-1])
        assert book.contributions().sum() == pytest.approx(replay.estimates["cvar_0.99"].iloc[-1])

    def test_a_bad_print_of_a_rate_is_taken_back(self):
        spoilt = WORLD_PRICES.copy()
        spoilt.loc[spoilt.index[600], "USDJPY"] *= 100
        rows, clean = (Book(WORLD, "USD").update_many(each) for each in (spoilt, WORLD_PRICES))
        assert "bad_print_undone: USDJPY" in rows["status"].iloc[601]
        np.testing.assert_allclose(rows["var_0.99"][602:], clean["var_0.99"][602:], rtol=0.25)


class TestUnits:
    def test_money_is_a_constant_exposure_and_a_weight_is_that_over_the_capital(self):
        money = {"A": {"amount": 6e6, "unit": "money"}, "B": {"amount": -4e6, "unit": "money"}}
        weights = {"A": {"amount": 0.6, "unit": "weight"}, "B": {"amount": -0.4, "unit": "weight"}}
        rows = Book(money, filter="none").update_many(PRICES)
        gains = PRICES.pct_change() @ [6e6, -4e6, 0]
        np.testing.assert_allclose(rows["loss"], -gains, atol=1e-6)
        assert rows["var_0.99"].iloc[-1] == pytest.approx(var_of(gains))
        pd.testing.assert_frame_equal(Book(weights, capital=1e7, filter="none").update_many(PRICES), rows)

    def test_money_abroad_is_in_the_books_currency_and_has_the_rates_risk(self):
        book = Book({"Tokyo": {"amount": 1e6, "unit": "money", "currency": "JPY"}}, "USD")
        expected = -1e6 * values_in_dollars()["Tokyo"].pct_change()
        np.testing.assert_allclose(book.update_many(WORLD_PRICES)["loss"], expected, atol=1e-6)

    def test_a_sensitivity_is_the_gain_for_a_rise_of_one_basis_point(self):
        rows = Book({"A": {"amount": -850, "unit": "per_bp"}, "B": {"amount": 200, "unit": "per_bp"}}).update_many(
            YIELDS
        )
        np.testing.assert_allclose(rows["loss"], -(YIELDS.diff() / 0.01) @ [-850, 200, 0], atol=1e-6)

    def test_a_key_that_was_only_priced_can_be_traded_with_absolute_moves_and_back(self):
        positions = {"A": {"amount": 7, "moves": "absolute"}}
        assert last_var(positions, PRICES) == pytest.approx(var_of(7 * PRICES["A"].diff()))
        book = Book(positions, filter="none")
        book.update_many(PRICES)
        stored = book.snapshot()
        relative = book.what_if({"A": {"amount": 7, "moves": "relative"}})["var_0.99"]
        assert (relative, book.snapshot()) == (pytest.approx(last_var({"A": 7}, PRICES)), stored)

    def test_one_that_has_been_below_zero_cannot_have_relative_moves(self):
        book = Book({"B": 1})
        book.update_many(PRICES.assign(A=[-1, *PRICES["A"][1:]]))
        stored = book.snapshot()
        with pytest.raises(SettingsError, match=r"'A' has been at zero or below"):
            book.set_positions({"A": 1, "B": 2})
        assert book.snapshot() == stored


class TestProxies:
    YOUNG = PRICES.assign(A=PRICES["A"].where(np.arange(len(PRICES)) >= 800))

    def test_its_moves_stand_in_until_the_leg_was_listed(self):
        moves = self.YOUNG["A"].pct_change().fillna(PRICES["B"].pct_change())
        assert last_var({"A": {"amount": 3, "proxy": "B"}}, self.YOUNG) == pytest.approx(
            var_of(3 * PRICES["A"].iloc[-1] * moves)
        )
        assert Book({"A": {"amount": 3, "proxy": "B"}}).update_many(self.YOUNG)["status"].iloc[-1].endswith("proxy: A")

    def test_money_needs_no_price_of_its_own(self):
        rows = Book({"unlisted": {"amount": 1e6, "unit": "money", "proxy": "B"}}).update_many(PRICES)
        expected = Book({"B": {"amount": 1e6, "unit": "money"}}).update_many(PRICES)
        pd.testing.assert_frame_equal(rows[["loss", "var_0.99"]], expected[["loss", "var_0.99"]])


class TestKeysThatMatchNothing:
    def test_a_mistyped_multiplier_is_a_warning_and_a_status(self):
        with pytest.warns(DataWarning, match="the multiplier of 'WIT' matches no leg. Did you mean 'WTI'"):
            book = Book({"WTI": 10}, multipliers={"WIT": 1000})
        assert book.update_many(PRICES[["A"]].set_axis(["WTI"], axis=1))["status"].iloc[-1].endswith("multiplier: WIT")

    def test_so_is_a_bare_quantity_but_a_mapping_is_refused(self):
        with pytest.warns(DataWarning, match="no prices for 'a', so its risk is left out. Did you mean 'A'"):
            assert "missing: a" in Book({"a": 1, "B": 1}).update_many(PRICES)["status"].iloc[-1]
        with pytest.raises(InputError, match=r"no prices for 'a'\. Did you mean 'A'"):
            Book({"a": {"amount": 1}}).update_many(PRICES)
        with pytest.raises(InputError, match="no prices for the proxy 'b'"):
            Book({"A": {"amount": 1, "proxy": "b"}}).update_many(PRICES)


@pytest.mark.parametrize(
    ("position", "accounts", "message"),
    [
        ({"amount": 1, "units": "money"}, (), "Did you mean 'unit'"),
        ({"unit": "money"}, (), "amount: must be given"),
        ({"amount": 1, "unit": "weight"}, (), "give the book its capital"),
        ({"amount": 1, "currency": "EUR"}, (), "give the book a currency"),
        ({"amount": 1, "currency": "€"}, ("USD",), "a code such as USD"),
        ({"amount": 1, "unit": "money", "multiplier": 5}, (), "only a quantity has a multiplier"),
        ({"amount": 1, "unit": "money", "moves": "absolute"}, (), "need a quantity or per_bp"),
        ({"amount": 1, "unit": "per_bp", "moves": "relative"}, (), "its moves are absolute"),
        ({"amount": 1, "currency": "JPY"}, ("USD",), "For cash, hold the key 'JPY'"),
    ],
)
def test_a_position_that_cannot_be_valued_is_refused(position, accounts, message):
    with pytest.raises(SettingsError, match=message):
        Book({"USDJPY": position}, *accounts)


def test_a_bare_number_keeps_a_legs_currency_and_never_changes_its_unit():
    book = Book(WORLD | {"New York": {"amount": 1e6, "unit": "money"}}, "USD")
    book.update_many(WORLD_PRICES)
    assert book.what_if({"Paris": 5}) == book.what_if({"Paris": {"amount": 5, "currency": "EUR"}})
    assert book.what_if(book.positions)["var_0.99"] > 0
    with pytest.raises(SettingsError, match="is held in money"):
        book.set_positions({"New York": 2e6})


def test_batches_and_snapshots_change_no_bit():
    prices = WORLD_PRICES.assign(rate=YIELDS["A"].to_numpy()[: len(WORLD_PRICES)], new=np.nan)
    prices.iloc[500:, -1] = prices["Paris"].iloc[500:]
    positions = WORLD | {
        "rate": {"amount": 50, "unit": "per_bp"},
        "new": {"amount": 0.1, "unit": "weight", "proxy": "Tokyo"},
    }
    book = Book(positions, "USD", 1e6, window=300)
    expected = Book(book.positions, **book.settings).update_many(prices)
    parts = []
    for start in range(0, len(prices), 37):
        parts.append(book.update_many(prices[start : start + 37]))
        book = pickle.loads(pickle.dumps(book))
    pd.testing.assert_frame_equal(pd.concat(parts), expected, check_exact=True)


class TestStress:
    @pytest.fixture
    def book(self):
        book = Book(WORLD, "USD")
        book.update_many(WORLD_PRICES)
        return book

    def test_shocks_are_the_change_of_value_at_the_shocked_prices(self, book):
        shocks = {"Paris": -0.2, "EURUSD": -0.1, "USDJPY": 0.25}
        shocked = WORLD_PRICES[-1:] * (1 + pd.Series(shocks).reindex(WORLD_PRICES.columns, fill_value=0))
        expected = values_in_dollars().iloc[-1] - values_in_dollars(shocked).iloc[-1]
        assert book.stress(shocks).to_dict() == pytest.approx(expected.to_dict())

    def test_a_range_of_past_prices_moves_todays_positions(self, book):
        values = values_in_dollars()
        expected = values.iloc[-1] * (1 - values.iloc[119] / values.iloc[100])
        assert book.stress(WORLD_PRICES[100:120]).to_dict() == pytest.approx(expected.to_dict())

    @pytest.mark.parametrize(
        ("scenario", "message"),
        [
            ({"paris": -0.2}, "Did you mean 'Paris'"),
            ({"Paris": -20}, "a fall of 20% is -0.2"),
            ({"Paris": np.nan}, "must be a number"),
            (WORLD_PRICES.drop(columns="EURUSD"), "'EURUSD' has no usable price"),
        ],
    )
    def test_one_that_makes_no_sense_is_refused(self, book, scenario, message):
        with pytest.raises(InputError, match=message):
            book.stress(scenario)


class TestRealBooks:
    def test_oil_below_zero(self):
        oil = desk_data("wti_futures")[:"2020-04-20"]
        with pytest.raises(InputError, match='moves = "absolute"'):
            Book({"CL1": 100}, multipliers={"CL1": 1000}).update_many(oil)
        replay = Book({"CL1": {"amount": 100, "multiplier": 1000, "moves": "absolute"}}).replay(oil)
        assert (replay.alerts[-1].loss, replay.alerts[-1].severity) == (pytest.approx(5_590_000), "critical")

    @pytest.mark.slow
    @pytest.mark.parametrize("name", ["indices", "treasuries"])
    def test_they_break_their_limit_as_often_as_promised(self, name):
        from studies.books import desk_book

        data_file("desk")
        book, prices = desk_book(name)
        rows = book.update_many(prices).dropna(subset=["limit_0.99", "loss"])
        assert 0.75 <= 100 * rows["breach_0.99"].mean() <= 1.25
