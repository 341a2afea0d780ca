"""The checks of TGV and XES, against slow twins and on a law whose measures are known."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from monitor import backtest, backtest_forecasts
from monitor.backtesting import shortfall
from tests.support.needs import arch_prices

LEVEL = 0.99
VAR = -np.log(1 - LEVEL)  # of the exponential law, whose TGV is 1


def exponential_expectile(level):
    return optimize.brentq(lambda e: level * np.exp(-e) - (1 - level) * (e - 1 + np.exp(-e)), 0, 50)


XES = integrate.quad(exponential_expectile, LEVEL, 1)[0] / (1 - LEVEL)


def outcomes(seed, factor=1.0, n=10_000):
    rng = np.random.default_rng(seed)
    scale = np.exp(rng.normal(size=n))
    losses = scale * rng.exponential(size=n)
    tests = backtest_forecasts(losses, VAR * scale, LEVEL, xes=factor * XES * scale, tgv=factor * scale).tests
    return losses / scale, tests["tail_spread"], tests["expectile_shortfall"]


def test_the_ratios_agree_with_slow_twins():
    plain, spread, xes = outcomes(0, n=4000)
    breaches = plain[plain > VAR]
    distances = np.abs(breaches[:, None] - breaches)[np.triu_indices(len(breaches), 1)]
    assert spread.statistic == pytest.approx(distances.mean())
    levels = 1 - (1 - LEVEL) * (np.arange(100) + 0.5) / 100
    assert xes.statistic * XES == pytest.approx(np.mean([stats.expectile(plain, u) for u in levels]), rel=2e-3)


def rejections(factor, runs):
    found = []
    for seed in range(runs):
        losses = np.random.default_rng(seed).exponential(size=10_000)
        ones = np.ones_like(losses)
        spread = shortfall.tail_spread(losses, VAR * ones, factor * ones)
        xes = shortfall.expectile_shortfall(losses, factor * XES * ones, LEVEL)
        found.append([spread.p_value < 0.05, xes.p_value < 0.05])
    return np.mean(found, axis=0)


@pytest.mark.slow
def test_they_hold_their_size():
    shares = rejections(1, 300)
    assert (shares < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)).all(), shares
    assert (shares > 0.01).all(), shares


@pytest.mark.parametrize("factor", [0.6, 1.7])
def test_they_find_forecasts_that_are_too_low_or_too_high(factor):
    assert (rejections(factor, 20) > 0.8).all()


def test_too_few_breaches_give_no_figure():
    _, spread, xes = outcomes(0, n=1000)
    assert np.isnan([*spread, *xes]).all()


def test_on_real_prices_the_papers_tgv_is_too_low_and_the_default_one_is_not():
    def ratio(measure):
        series = [arch_prices(name) for name in ("sp500", "nasdaq", "wti")]
        found = [backtest(prices, kind="price", measures=measure, levels=LEVEL)[0] for prices in series]
        return np.mean([each.tests["tail_spread"].statistic for each in found])

    assert ratio("tgv:method=direct") > 1.25
    assert 0.8 < ratio("tgv") < 1.25


@pytest.mark.parametrize(
    ("settings", "tested"),
    [
        ({}, {"tail_spread", "expectile_shortfall"}),
        ({"drift": True}, {"tail_spread"}),
        ({"measures": ("xes", "tgv:p=0.5")}, {"expectile_shortfall"}),
    ],
)
def test_which_are_run(settings, tested):
    (found,) = backtest(10 + np.random.default_rng(0).exponential(size=600), levels=LEVEL, **settings)
    assert found.tests.keys() & {"tail_spread", "expectile_shortfall"} == tested
