"""The blend against a slow twin in the unit of the data, and against GARCH on real prices."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from monitor import Book, Monitor, estimate
from tests.support.markets import POSITIONS, joint_prices, round_the_clock
from tests.support.needs import arch_prices
from tests.support.streams import stream

LOSSES = 0.01 * stream("student", 2500, seed=3) * np.repeat([1, 4, 0.5, 1, 2], 500)
PRICES = round_the_clock(1500, seed=5)


def slow_volatilities(losses):
    """The volatility after each loss, from the twentieth on."""
    rates = 1 - 0.5 ** (1 / np.array([2, 2, 8, 8, 32, 32, 256, 2048]))
    first_weights = np.array([1.6, 0.4, 1.6, 0.4, 0.5, 0.5, 1, 2]) / 8
    normal_size = 2 * integrate.quad(lambda x: x**1.5 * stats.norm.pdf(x), 0, 40, epsabs=1e-13)[0]
    weights = first_weights
    found = [np.sqrt(np.mean(losses[:20] ** 2))]
    averages = np.full(8, found[0] ** 1.5)
    was_wild = False
    for count, loss in enumerate(losses[20:], 21):
        size = (abs(loss) if was_wild else min(abs(loss), 25 * found[-1])) ** 1.5 / normal_size
        was_wild = abs(loss) >= 25 * found[-1]
        expected = weights @ averages
        if count >= 100:
            surprise = min(size / expected, 12) - 1
            weights = weights * (1 + np.clip(0.02 * surprise * (averages / expected - 1), -0.5, 0.5))
            weights = 0.999 * weights / weights.sum() + 0.001 * first_weights
        one_side = [2 * size, 0] if loss > 0 else [0, 2 * size]
        seen = np.array([*one_side, *one_side, *one_side, size, size])
        averages = averages + np.maximum(rates, 1 / count) * (seen - averages)
        found.append((weights @ averages) ** (2 / 3))
    return np.array(found)


def test_it_agrees_with_a_slow_twin_and_scales_the_plain_estimates():
    losses = LOSSES.copy()
    losses[700] = 5
    losses[1200:1202] = 9, -40
    volatilities = slow_volatilities(losses)
    rows = Monitor(filter="blend").update_many(losses)
    np.testing.assert_allclose(rows["volatility"][19:], volatilities, rtol=1e-10)
    standardised = (losses[20:] / volatilities[:-1])[-1000:]
    assert rows["var_0.99"].iloc[-1] == pytest.approx(estimate(standardised).value * volatilities[-1])


def test_the_volatility_of_normal_moves_is_their_standard_deviation():
    rows = Monitor(filter="blend").update_many(3 * np.random.default_rng(0).standard_normal(20_000))
    assert rows["volatility"].mean() == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("unit", [1e-250, 1e80])
def test_the_unit_does_not_matter(unit):
    plain, scaled = (Monitor(filter="blend").update_many(each * LOSSES)["var_0.999"] for each in (1, unit))
    np.testing.assert_allclose(scaled / unit, plain, rtol=1e-9)


def test_losses_that_are_all_on_one_side():
    losses = np.abs(np.tile(LOSSES[:500], 10))
    rows = Monitor(filter="blend").update_many(losses)
    np.testing.assert_allclose(rows["volatility"][19:], slow_volatilities(losses), rtol=1e-10)


@pytest.mark.parametrize("stored_in_doubt", [False, True])
def test_a_bad_print_leaves_the_filter_as_if_it_had_never_come(stored_in_doubt):
    settings = {"kind": "price", "filter": "blend", "season": "none"}
    spoilt = PRICES.to_numpy().copy()
    spoilt[1000] /= 10
    monitor = Monitor(**settings)
    monitor.update_many(spoilt[:1001])
    if stored_in_doubt:
        monitor = Monitor.restore(monitor.snapshot())
    rows = monitor.update_many(spoilt[1001:])

    # The loss that spans the bad print is of two ticks, and counts for one of its size over the root of 2.
    losses = -np.diff(np.log(np.delete(spoilt, 1000)))
    losses[999] /= np.sqrt(2)
    assert "undone" in rows["status"].iloc[0]
    np.testing.assert_allclose(rows["volatility"], slow_volatilities(losses)[-len(rows) :], rtol=1e-8)


def test_a_book_after_a_trade_is_as_if_it_had_always_been_held():
    prices = joint_prices(900)
    settings = {"filter": "blend", "calibrate": False}
    traded = Book({"A": 1}, **settings)
    traded.update_many(prices[:800])
    traded.set_positions(POSITIONS)
    held = Book(POSITIONS, **settings)
    held.update_many(prices[:800])
    ratios = traded.update_many(prices[800:])["var_0.99"] / held.update_many(prices[800:])["var_0.99"]
    assert ratios.between(0.85, 1.15).all()


def ticks_that_chose_rho(losses, **settings):
    monitor = Monitor(filter="blend", **settings)
    chosen = []
    for loss in losses:
        monitor.update(loss)
        chosen.append(monitor._stream.tuning.due)
    return np.flatnonzero(np.diff(chosen))


def test_keys_that_start_together_choose_rho_at_different_ticks_but_as_often():
    by_key = [ticks_that_chose_rho(stream("student", 2000, seed=seed))[1:] for seed in range(30)]
    assert np.bincount(np.concatenate(by_key)).max() <= 4
    assert np.concatenate([np.diff(ticks) for ticks in by_key]).mean() == pytest.approx(250, rel=0.1)


def test_a_period_that_the_user_sets_is_kept_exactly():
    assert set(np.diff(ticks_that_chose_rho(LOSSES, refresh=300)[1:])) == {300}


def pinball(prices, filter):
    rows = Monitor(kind="price", filter=filter, measures="var").update_many(prices)[1100:]
    misses = rows["loss"] - rows["limit_0.99"]
    return np.maximum(0.99 * misses, -0.01 * misses).mean()


def test_it_forecasts_real_prices_about_as_well_as_garch_and_better_than_ewma():
    series = [arch_prices(name) for name in ("sp500", "nasdaq", "wti")]
    scores = pd.DataFrame({name: [pinball(each, name) for each in series] for name in ("blend", "garch", "ewma")})
    assert (scores["blend"] / scores["garch"]).mean() < 1.01
    assert (scores["blend"] / scores["ewma"]).mean() < 0.98
