"""Falls that build, in which each tick stays near its limit."""

import numpy as np
import pandas as pd
import pytest
from studies import markets
from studies.paging import incidents_of, rehearsed

from tests.support.markets import as_prices, prices_of, whole_market
from tests.support.streams import stream


def with_losses(losses, gap="min", volatility=3.5e-4, calm=3000, after=0):
    returns = volatility * stream("student", calm + len(losses) + after)
    returns[calm : calm + len(losses)] = -np.asarray(losses)
    return prices_of(returns, pd.date_range("2024", periods=len(returns), freq=gap))


def falls_of(prices, **settings):
    return [each for each in incidents_of({"a": prices}, **settings) if each.kind == "fall"]


@pytest.mark.parametrize("name", [name for name in markets.FALLS if "5% in eight" not in name])
def test_building_steady_and_slow_falls_page_in_every_seed(name):
    assert all(markets.pages_for_fall(markets.FALLS[name], np.random.default_rng(seed)) for seed in range(15))


def test_it_is_told_as_people_would_and_a_price_that_stays_down_is_no_more_news():
    (fall,) = falls_of(with_losses([-np.log1p(-0.062) / 12] * 12, after=2000))
    assert (fall.severity, fall.summary[:31]) == ("critical", "It is down 6.2% in 12 minutes. ")
    assert fall.resolved - fall.opened < 90 * 60e9


def test_a_short_position_and_pnl_have_falls_too():
    prices = with_losses([-0.005] * 10)
    assert falls_of(prices) == []
    assert falls_of(prices, tail="both")[0].summary.startswith("It is up 5.1% in 10 minutes")
    pnl = -1e6 * np.log(prices).diff().dropna()
    assert falls_of(pnl, kind="pnl")[0].summary.startswith("It is down 50,000 in 10 minutes")


@pytest.mark.parametrize(
    ("gap", "volatility", "ticks"), [("10ms", 1e-5, 6000), ("s", 5e-5, 600), ("h", 1.5e-3, 8), ("D", 3e-3, 1)]
)
def test_at_any_rate_of_ticks(gap, volatility, ticks):
    prices = with_losses([0.08 / ticks] * ticks, gap, volatility)
    assert any(each.opened >= prices.index[3000].value for each in rehearsed({"a": prices}).episodes)


def test_a_second_crash_that_builds_is_not_taken_for_the_first():
    (episode,) = rehearsed({"a": with_losses([1.0] + [0.0001, -0.0001] * 10 + [0.01] * 30)}).episodes
    assert episode.pages > 1


class TestBroadFalls:
    @staticmethod
    def paging(loss, keys=slice(None)):
        returns = whole_market(60, 2000, factor=0.2)
        returns.iloc[1900:1930, keys] -= loss / 30
        return rehearsed(dict(as_prices(returns).items()))

    def test_one_in_which_no_key_stands_out_pages(self):
        paging = self.paging(0.009)
        (episode,) = paging.episodes
        assert (episode.kind, "of 60 keys are falling" in episode.summary) == ("broad_fall", True)
        assert sum(each.kind == "fall" for each in paging.incidents) <= 3

    def test_a_few_keys_that_crash_are_none(self):
        paging = self.paging(0.2, slice(6))
        assert ([len(each.keys) for each in paging.episodes], paging.episodes[0].kind) == ([6], "fall")
        assert not any(each.kind == "broad_fall" for each in paging.incidents)
