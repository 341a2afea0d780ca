"""Books in the service and on Kafka give what a `Book` gives on the same prices."""

import numpy as np
import pandas as pd
import pytest

from monitor import Book, SettingsError
from monitor.books import gathering
from monitor.books.compiling import prepare_books
from monitor.books.gathering import Close, Gatherer, Valuation, Waiting
from monitor.clock import SECOND
from monitor.settings.config import Config
from tests.alerting.conftest import desk, hook  # noqa: F401
from tests.support.books import PRICES, TRADED, WORLD, WORLD_PRICES, settings, ticks
from tests.support.markets import POSITIONS

# ruff: noqa: F811


def expected(prices=PRICES, traded_at=None, **more):
    book = Book(POSITIONS, every="1min", **more)
    if traded_at is None:
        return book.update_many(prices)[1:]
    before = book.update_many(prices[:traded_at])
    book.set_positions(TRADED)
    return pd.concat([before, book.update_many(prices[traded_at:])])[1:]


def assert_same(found, rows):
    for name in ("loss", "limit_0.99", "cvar_0.999"):
        np.testing.assert_array_equal(np.array([each[name] for each in found], float), rows[name])


def history(desk):
    return desk.http.get("/v1/history", params={"key": "desk", "limit": 1000}).json()["items"]


def test_a_valuation_waits_for_every_leg_but_not_for_ever(monkeypatch):
    def due(now):
        steps = gatherer.due(lambda _: [("A",), ("B", "another name for B")], now)
        return [(each.time // SECOND, each.prices) for each in steps if isinstance(each, Valuation)]

    gatherer = Gatherer(10 * SECOND, 60, Waiting(), 1000)
    gatherer.add([Close("A", 1 * SECOND, 1), Close("A", 11 * SECOND, 2), Close("A", 21 * SECOND, 3)], 1000)
    assert due(1000) == []
    gatherer.add([Close("B", 2 * SECOND, 5)], 1050)
    assert (due(1100), due(None)) == ([], [])  # it is catching up
    gatherer.add([Close("B", 12 * SECOND, 6)], 1100)
    assert due(1100) == [(10, {"A": 1, "B": 5})]
    gatherer.add([Close("B", 13 * SECOND, 6)], 1159)  # which brings it no further
    assert due(1160) == [(20, {"A": 2, "B": 6}), (30, {"A": 3})]
    gatherer.add([Close("B", 25 * SECOND, 7), Close("A", 5000 * SECOND, 4)], 1170)
    assert due(2000) == []  # its period is not over
    monkeypatch.setattr(gathering, "MOST_WAITING", 0)
    assert due(2000) == [(5010, {"A": 4, "B": 7})]


@pytest.mark.slow
def test_the_service_keeps_a_book_and_its_trades_through_restarts(desk):
    desk.open(monitors=settings())
    for start in range(0, 700, 50):
        if start == 400:
            body = {"positions": TRADED}
            asked = desk.http.post("/v1/books/desk/what-if", json=body).json()
            assert desk.list("books")[0]["positions"] == POSITIONS
            assert desk.http.put("/v1/books/desk/positions", json=body).json() == asked
        for leg in "CAB":
            desk.post(ticks(PRICES[start : start + 50], leg))
        desk.open(monitors=settings())
    rows = expected(traded_at=400)
    assert_same(history(desk), rows)
    (book,) = desk.list("books")
    assert sum(book["contributions"]["0.99"].values()) == pytest.approx(rows["cvar_0.99"].iloc[-1])
    assert all(each["legs"] for each in desk.list("alerts", key="desk"))
    assert len(desk.list("alerts", key="desk")) == rows["breach_0.99"].sum() > 0


def test_a_crash_pages_with_its_legs_though_one_leg_is_silent(desk, hook):
    desk.open(hook.settings(keys="desk"), monitors=settings(wait="20s"))
    desk.post(ticks(PRICES[:-1]), history=True)
    desk.set_clock(PRICES.index[-1].timestamp() + 1)
    desk.open(hook.settings(keys="desk"), monitors=settings(wait="20s"))
    desk.post(ticks(PRICES[-1:] / 2, "AC"))
    desk.wait(30)
    assert hook.events() == []
    desk.wait(60), desk.wait(30)
    (incident,) = (each for sent in hook.accepted for each in sent["incidents"])
    assert (incident["severity"], "Lost most: A " in incident["summary"]) == ("critical", True)
    assert desk.list("keys", key="desk")[0]["status"].endswith("stale: B")


def test_new_settings_keep_the_returns_and_new_positions_in_the_configuration_win(desk):
    desk.open(monitors=settings()).post(ticks(PRICES))
    (book,) = desk.open(monitors=settings(positions=TRADED, filter="none", window=500)).list("books")
    fresh = Book({}, every="1min", filter="none", window=500)
    fresh.update_many(PRICES)
    assert book["estimates"]["var_0.99"] == pytest.approx(fresh.set_positions(TRADED)["var_0.99"])
    (book,) = desk.open(monitors=settings(every="5min")).list("books")
    assert (book["positions"], book["estimates"]["var_0.99"]) == (POSITIONS, None)


def test_a_book_moves_from_garch_to_the_blend_with_its_limits_and_their_record(desk):
    desk.open(monitors=settings(filter="garch")).post(ticks(PRICES[:-1]))
    desk.open(monitors=settings()).post(ticks(PRICES[-1:]))
    before, after = history(desk)[-2:]
    assert after["limit_0.99"] == pytest.approx(before["var_0.99"], rel=0.3)
    assert after["calibration_0.99"] == pytest.approx(before["calibration_0.99"], rel=0.011)
    assert after["surge"] == pytest.approx(before["surge"], rel=0.3)


def test_a_new_book_starts_from_its_legs_history(desk):
    times = PRICES.index.as_unit("ns").asi8
    desk.open(monitors=settings()).service.start_from(
        {leg: (PRICES[leg].to_numpy()[:-2], times[:-2]) for leg in PRICES}
    )
    desk.open(monitors=settings()).post(ticks(PRICES[-2:]))
    assert_same(history(desk), expected()[-1:])


@pytest.mark.parametrize(
    ("name", "positions", "status"),
    [
        ("other", {}, 404),
        ("desk", {"A": "1"}, 422),
        ("desk", {"desk": 1}, 422),
        ("desk", {"A": 1e30}, 422),
        ("desk", dict.fromkeys(map(str, range(4999)), 1), 422),
    ],
)
def test_refused_positions_change_nothing(desk, name, positions, status):
    desk.open(monitors=settings())
    assert desk.http.put(f"/v1/books/{name}/positions", json={"positions": positions}).status_code == status
    assert desk.list("books")[0]["positions"] == POSITIONS
    assert "name of a book" in desk.http.post("/v1/ticks", json=[{"key": "desk", "value": 1}]).text


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (settings(positions="held.csv"), "as a table"),
        (settings(every=None), "needs every"),
        (settings() | {"kind": "pnl"}, "kind price"),
    ],
)
def test_books_that_cannot_be_live(written, message):
    with pytest.raises(SettingsError, match=message):
        prepare_books(Config(written, {}).monitors)


def test_a_book_of_several_currencies_waits_for_its_rates_and_keeps_its_terms(desk):
    monitors = settings(positions=WORLD, currency="USD")
    traded = {"Paris": 10, "Tokyo": {"amount": 1e4, "unit": "money"}}
    book = Book(WORLD, "USD", every="1min")
    parts = []
    desk.open(monitors=monitors)
    for start in (0, 350):
        for key in WORLD_PRICES:
            desk.post(ticks(WORLD_PRICES[start : start + 350], [key]))
        parts.append(book.update_many(WORLD_PRICES[start : start + 350]))
        book.set_positions(traded)
        desk.http.put("/v1/books/desk/positions", json={"positions": traded}).raise_for_status()
        desk.open(monitors=monitors)
    assert_same(history(desk), pd.concat(parts)[1:])
    held = {leg["key"]: (leg["unit"], leg["currency"], leg["value"]) for leg in desk.list("books")[0]["holdings"]}
    paris = 10 * WORLD_PRICES["Paris"].iloc[-2] * WORLD_PRICES["EURUSD"].iloc[-2]
    assert held == {"Paris": ("quantity", "EUR", pytest.approx(paris)), "Tokyo": ("money", "JPY", 1e4)}


def test_a_leg_held_at_zero_holds_nothing_up(desk):
    desk.open(monitors=settings(positions=TRADED)).post(ticks(PRICES[:10], "AC"))
    assert len(history(desk)) == 8


@pytest.mark.parametrize("moves", ["absolute", "relative"])
def test_a_price_below_zero_is_a_loss_or_else_someone_is_told(desk, hook, moves):
    monitors = settings(positions={"A": {"amount": 1000, "moves": moves}}, wait="5s")
    desk.set_clock(PRICES.index[-1].timestamp() + 1).open(hook.settings(), monitors=monitors)
    desk.post(ticks(PRICES[:-1], "A"), history=True)
    reply = desk.post(ticks(PRICES[-1:] * 0 - 37.63, "A"), skip_bad=True)
    desk.wait(70), desk.wait()
    told = {each["key"]: each for sent in hook.accepted for each in sent["incidents"] if each["severity"] == "critical"}
    if moves == "absolute":
        assert (reply["skipped"], told["desk"]["alert"]["loss"]) == (
            0,
            pytest.approx(1000 * (PRICES["A"].iloc[-2] + 37.63)),
        )
    else:
        assert 'hold the leg with moves = "absolute"' in told["A"]["summary"]
