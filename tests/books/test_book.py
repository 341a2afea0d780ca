import pickle

import numpy as np
import pandas as pd
import pytest
from studies import books

from monitor import Book, InputError, Monitor, SettingsError, SnapshotError
from tests.support.markets import POSITIONS, joint_prices
from tests.support.needs import arch_prices, data_file

PRICES = joint_prices(1500)
BREACHES = ["breach_0.99", "breach_0.999"]


def measures(rows):
    return rows.filter(regex="^(loss|limit|var|xes|cvar|tgv|volatility)")


def with_bad_prints(prices):
    spoilt = prices.copy()
    spoilt.iloc[[400, 700, 701]] *= [100, 0.01, 0.01]
    return spoilt


def by_the_minute():
    times = pd.date_range("2024-01-01", periods=4 * 1440, freq="min")
    times = times[(times.hour >= 9) & (times.hour < 17)]
    return joint_prices(len(times))["A"].set_axis(times)


@pytest.mark.parametrize("quantity", [250, -3])
@pytest.mark.parametrize("settings", [{}, {"filter": "none"}, {"filter": "ewma", "window": "900d"}])
@pytest.mark.parametrize(
    "source", [lambda: arch_prices("wti")[:3000], lambda: with_bad_prints(PRICES["A"]), by_the_minute]
)
@pytest.mark.slow
def test_one_leg_is_a_monitor_of_its_returns(source, settings, quantity):
    prices = source()
    rows = Book({"x": quantity}, **settings).update_many(prices.to_frame("x"))[1:]
    monitor = Monitor(kind="return", tail="lower" if quantity > 0 else "upper", **settings)
    expected = monitor.update_many(prices.pct_change()[1:])
    assert expected["breach_0.99"].any()
    pd.testing.assert_frame_equal(rows[BREACHES], expected[BREACHES])
    # Undoing a bad print rounds differently, which can tip a fit whose likelihood is flat.
    error = (rows["cvar_0.99"] / (expected["cvar_0.99"] * abs(quantity) * prices[1:]) - 1).abs()
    assert (error.quantile(0.9) < 1e-6, error.max() < 0.03) == (True, True)


def test_the_loss_is_the_change_in_value():
    rows = Book(POSITIONS, multipliers={"B": 50}).update_many(PRICES)
    np.testing.assert_allclose(rows["loss"], -(PRICES * [100, -60 * 50, 30]).sum(axis=1).diff(), atol=1e-7)


def test_doubling_the_positions_doubles_every_measure():
    single, double = (Book(pd.Series(POSITIONS) * times, interval="default").update_many(PRICES) for times in (1, 2))
    pd.testing.assert_frame_equal(2 * measures(single), measures(double), check_exact=True)
    assert single["status"].equals(double["status"])


def test_a_trade_values_the_window_as_the_slow_way_does():
    book = Book(POSITIONS, filter="none")
    traded = {"A": -20, "C": 75}
    book.update_many(PRICES)
    losses = -PRICES.pct_change()[1:] @ (PRICES.iloc[-1] * pd.Series(traded)).fillna(0)
    expected = Monitor(kind="pnl", filter="none").update_many(-losses).iloc[-1]
    found = book.set_positions(traded)
    assert [found[name] for name in ("var_0.99", "cvar_0.999")] == pytest.approx(
        expected[["var_0.99", "cvar_0.999"]].tolist()
    )


def test_a_trade_is_no_loss_and_sets_the_next_limit_and_can_be_tried_first():
    book = Book(POSITIONS)
    traded = {"A": 5000, "B": 10}
    before = book.update_many(PRICES[:-1]).iloc[-1]
    stored = book.snapshot()
    asked = book.what_if(traded | {"new": 0})
    shares = book.contributions(0.99, traded)
    assert book.snapshot() == stored
    assert book.set_positions(traded) == asked
    pd.testing.assert_series_equal(book.contributions(0.99), shares)
    after = book.update_many(PRICES[-1:]).iloc[0]
    assert after["limit_0.99"] == pytest.approx(asked["var_0.99"])
    assert asked["var_0.99"] > 20 * before["var_0.99"]
    assert after["loss"] == pytest.approx(-PRICES.diff().iloc[-1] @ [5000, 10, 0])
    assert after["surge"] < 2


def test_the_window_follows_weights_that_drift_apart():
    prices = PRICES * np.exp(np.outer(np.arange(len(PRICES)), [0.002, 0, -0.002]))
    kept = Book(POSITIONS, filter="none")
    fresh = Book({}, filter="none")
    last = kept.update_many(prices).iloc[-1]
    fresh.update_many(prices)
    assert last["var_0.99"] == pytest.approx(fresh.set_positions(POSITIONS)["var_0.99"], rel=0.05)


def test_a_perfect_hedge_has_no_risk_until_it_breaks():
    prices = pd.DataFrame({"spot": PRICES["A"], "future": 3 * PRICES["A"]})
    prices.iloc[-1, 1] *= 1.05
    book = Book({"spot": 30, "future": -1}, multipliers={"future": 10})
    calm = book.replay(prices[:-1])
    assert (calm.alerts, calm.estimates["status"].iloc[-1]) == ([], "hedged")
    assert not measures(calm.estimates[300:]).filter(regex="^(?!volatility)").to_numpy().any()
    assert book.contributions().to_dict() == {"spot": 0, "future": 0}
    (alert,) = book.replay(prices[-1:]).alerts
    assert (alert.severity, alert.limit, next(iter(alert.legs))) == ("critical", 0, "future")


@pytest.mark.parametrize("filter", ["none", "garch"])
@pytest.mark.slow
def test_contributions_agree_with_those_of_a_student_t(filter):
    """For any elliptical law, a leg's share of the shortfall is its share of the variance."""
    numbers = np.random.default_rng(3)
    count = 20_000
    scatter = np.array([[1, 0.6, 0.3], [0.6, 1.5, 0.2], [0.3, 0.2, 0.8]]) * 1e-8
    returns = numbers.multivariate_normal(np.zeros(3), scatter, count) / np.sqrt(numbers.chisquare(4, (count, 1)) / 4)
    prices = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), columns=list("ABC"))
    book = Book({}, window=count - 100, filter=filter)
    book.update_many(prices)
    cvar = book.set_positions({"A": 100, "B": -30, "C": 60})["cvar_0.99"]
    exposures = prices.iloc[-1].to_numpy() * [100, -30, 60]
    known = exposures * (scatter @ exposures) / (exposures @ scatter @ exposures)
    assert book.contributions(0.99).sum() == pytest.approx(cvar)
    np.testing.assert_allclose(book.contributions(0.99) / cvar, known, atol=0.02)


def test_contributions_add_up_to_the_last_rows_cvar():
    book = Book(POSITIONS)
    book.update_many(PRICES[:1400])
    for day in range(1400, 1500):
        cvar = book.update_many(PRICES[day : day + 1])["cvar_0.999"].item()
        assert book.contributions(0.999).sum() == pytest.approx(cvar)


def test_an_alert_names_the_legs_that_lost_most():
    crash = PRICES.copy()
    crash.iloc[-1] = crash.iloc[-2] * [0.9, 0.99, 0.5]
    alert = Book(POSITIONS, key="desk").replay(crash).alerts[-1]
    losses = (-crash.diff().iloc[-1] * pd.Series(POSITIONS)).sort_values(ascending=False)
    assert (alert.key, alert.kind, list(alert.legs)) == ("desk", "pnl", list(losses.index[:2]))
    assert alert.to_dict()["legs"] == pytest.approx(losses[:2].to_dict())
    assert (alert.loss, alert.value) == pytest.approx((losses.sum(), crash.iloc[-1] @ pd.Series(POSITIONS)))
    assert pickle.loads(pickle.dumps(alert)) == alert


def test_rules_on_amounts_are_in_money():
    replay = Book(POSITIONS, rules=[{"above": 400}, {"measure": "var", "level": 0.99, "above": 350}]).replay(PRICES)
    rows = replay.estimates
    on_losses = [each for each in replay.alerts if each.estimate is None]
    assert [(each.loss, each.limit) for each in on_losses] == [(loss, 400) for loss in rows["loss"] if loss > 400] != []
    estimates = [each.estimate for each in replay.alerts if each.estimate]
    assert 350 < min(estimates) <= max(estimates) < 1.1 * rows["var_0.99"].max()


def test_legs_that_are_missing_late_or_stale_are_named():
    prices = PRICES.copy()
    prices.iloc[:400, 1] = np.nan
    prices.iloc[1450, 2] = np.nan
    prices.iloc[1470:, 0] = prices.iloc[1470, 0]
    book = Book(POSITIONS, measures=["var", "cvar"])
    early = book.update_many(prices[:350])
    assert (early["status"].iloc[-1], np.isnan(book.contributions()["B"])) == ("missing: B", True)
    rows = pd.concat([early, book.update_many(prices[350:])])
    statuses = rows["status"].iloc[[500, 1449, 1450, 1451, 1499]].tolist()
    assert statuses == ["short_history: B", "ok", "stale: C", "ok", "stale: A"]
    assert rows["loss"].iloc[400] == pytest.approx(-prices.diff().iloc[400].fillna(0) @ [100, 0, 30])


def test_legs_that_never_move_are_not_a_hedge():
    last = Book(POSITIONS).update_many(PRICES[:400] * 0 + 5).iloc[-1]
    assert (np.isnan(last["var_0.99"]), last["status"].endswith("stale: A, B, C")) == (True, True)


@pytest.mark.parametrize(("times", "quantity"), [(0.01, 30), (100, -30), (100, 0.001), (100, 0)])
@pytest.mark.slow
def test_a_legs_bad_print_alerts_and_is_then_forgotten(times, quantity):
    spoilt = PRICES.copy()
    positions = POSITIONS | {"C": quantity}
    spoilt.iloc[1200:1202, 2] *= times
    clean = Book(positions)
    book = Book(positions)
    expected = clean.update_many(PRICES[:1260])
    rows = book.update_many(spoilt[:1260])
    assert rows["breach_0.999"].iloc[1200] == (abs(quantity) > 1)
    assert ("bad_print_undone: C" in rows["status"].iloc[1202]) == bool(quantity)
    assert not rows["breach_0.999"].iloc[1202]
    np.testing.assert_allclose(rows["var_0.99"][1203:], expected["var_0.99"][1203:], rtol=0.25)
    traded = {"C": -1000}
    assert book.what_if(traded)["cvar_0.999"] == pytest.approx(clean.what_if(traded)["cvar_0.999"], rel=0.15)


def scattered_ticks(count=6000):
    numbers = np.random.default_rng(5)
    times = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(numbers.integers(1, 15_000, count).cumsum(), "ms")
    legs = numbers.integers(3, size=count)
    return pd.Series(joint_prices(count).to_numpy()[np.arange(count), legs], [times, np.array(list("ABC"))[legs]])


def test_a_clock_values_legs_that_tick_apart_at_their_last_prices():
    ticks = scattered_ticks()
    closes = ticks.unstack().resample("1min", label="right").last()
    expected = Book(POSITIONS).update_many(closes[:-1])
    for given in (ticks, ticks.unstack()):
        found = Book(POSITIONS, every="1min").update_many(given)
        pd.testing.assert_frame_equal(found, expected, check_freq=False, check_index_type=False)


@pytest.mark.parametrize(
    "settings", [{"window": 300}, {"window": "5h", "filter": "ewma"}, {"k": "auto", "window": 300}]
)
@pytest.mark.slow
def test_batches_snapshots_and_questions_change_no_bit(settings):
    ticks = scattered_ticks()
    numbers = np.random.default_rng(0)
    ticks.iloc[[3000, 4500]] *= 50
    trades = {2000: {"A": 1}, 4000: POSITIONS}

    def run(cuts, between):
        book = Book(POSITIONS, every="1min", **settings)
        parts = []
        for start, end in zip(cuts, [*cuts[1:], None], strict=True):
            if start in trades:
                book.set_positions(trades[start])
            parts.append(book.replay(ticks.iloc[start:end]))
            book = between(book)
        return pd.concat([each.estimates for each in parts]), [alert for each in parts for alert in each.alerts]

    def disturbed(book):
        book.what_if({"B": 7}), book.contributions()
        return pickle.loads(pickle.dumps(book))

    expected = run([0, *trades], lambda book: book)
    found = run(
        sorted({0, *trades, *range(3000, 3060, 7), *range(4500, 4560, 7), *numbers.integers(1, 6000, 40).tolist()}),
        disturbed,
    )
    pd.testing.assert_frame_equal(found[0], expected[0], check_exact=True)
    assert found[1] == expected[1] != []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"positions": {"A": "many"}}, "quantity of 'A'"),
        ({"positions": {"A": np.nan}}, "quantity of 'A'"),
        ({"positions": [1, 2]}, "by its key"),
        ({"positions": dict.fromkeys(map(str, range(5001)), 1)}, "at most 5,000 legs"),
        ({"multipliers": {"A": 0}}, "multiplier of 'A'"),
        ({"kind": "return"}, "takes prices"),
        ({"tail": "both"}, "negative quantity"),
        ({"horizons": ["1h"]}, "every"),
        ({"every": "often"}, "every"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(SettingsError, match=message):
        Book(**{"positions": POSITIONS} | arguments)


def test_a_refused_batch_changes_nothing():
    book = Book(POSITIONS, window=100_000)
    book.update_many(PRICES[:300])
    stored = book.snapshot()
    for prices, message in (
        (PRICES[300:310].assign(C=[1] * 9 + [0]), r"\(C, .*not positive"),
        (PRICES[290:310], "oldest first"),
        (pd.DataFrame(1.0, PRICES.index[300:301], map(str, range(600))), "shorten the window"),
        (pd.DataFrame(1.0, PRICES.index[300:301], map(str, range(5000))), "at most 5,000 legs"),
        (PRICES["A"], "a column for each key"),
    ):
        with pytest.raises(InputError, match=message):
            book.update_many(prices)
    assert book.snapshot() == stored
    with pytest.raises(SnapshotError, match="damaged"):
        Book.restore(stored[:-9])
    assert Book(POSITIONS, **book.settings).settings == book.settings


@pytest.mark.slow
def test_real_books_keep_their_promise_and_beat_their_own_past():
    found = []
    for name in ("eurostoxx", "fx_gold"):
        prices = pd.read_csv(data_file(f"streams/books/{name}.csv.gz"), index_col=0, parse_dates=True)
        found += [books.judged(books.redrawn(prices, draw, np.random.default_rng(1)), 0.99) for draw in books.DRAWS]
    ratio, score = np.mean(found, axis=0)
    assert (0.8 <= ratio <= 1.2, score <= 0.92) == (True, True)
