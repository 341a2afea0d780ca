"""What a replay makes of many keys."""

import numpy as np
import pytest
from studies import markets
from studies.paging import rehearsed

from tests.support.markets import as_prices, whole_market, with_crash
from tests.support.needs import data_file


def episodes_of(returns, **settings):
    return rehearsed(dict(as_prices(returns).dropna(axis=1, how="all").items()), **settings).episodes


@pytest.mark.parametrize("spread", [0, 8, 45])
@pytest.mark.parametrize("seed", range(2))
def test_a_crash_of_200_keys_is_one_episode_of_at_most_three_pages(seed, spread):
    returns = with_crash(whole_market(200, 700, seed=seed), 600, seed, spread)
    (episode,) = (each for each in episodes_of(returns) if each.resolved is None)
    assert (episode.severity, len(episode.keys), episode.pages <= 3) == ("critical", 200, True)
    assert episode.summary.startswith("200 of 200 keys are falling; median 5.")


def test_the_order_of_the_keys_does_not_matter():
    returns = with_crash(whole_market(30, 800), 600)
    assert episodes_of(returns) == episodes_of(returns.iloc[:, ::-1]) != []


@pytest.mark.parametrize(("keys", "apart", "episodes"), [(3, 0, 1), (3, 1, 2), (30, 3, 1), (30, 20, 2)])
def test_two_crashes_are_one_episode_only_if_they_begin_together(keys, apart, episodes):
    returns = whole_market(keys, 700)
    returns.iloc[600, 0] = -0.2
    returns.iloc[600 + apart, 1] = -0.2
    assert [each.pages for each in episodes_of(returns)] == [1] * episodes


def test_one_keys_kinds_and_horizons_are_one_episode():
    returns = whole_market(1, 3000)
    returns.iloc[2900:2930] = -0.01
    paging = rehearsed(dict(as_prices(returns).items()), horizons=["tick", "5min"])
    assert len({(each.key, each.kind) for each in paging.incidents}) >= 3
    assert [each.keys for each in paging.episodes] == [["k000"]]


@pytest.mark.parametrize(("dead", "severity"), [(20, "critical"), (4, "warning")])
def test_a_whole_feed_that_dies_is_critical(dead, severity):
    prices = as_prices(whole_market(20, 700))
    prices.iloc[600:650, :dead] = np.nan
    paging = rehearsed({key: own.dropna() for key, own in prices.items()})
    (episode,) = (each for each in paging.episodes if each.kind == "silent_feed")
    assert (episode.severity, episode.pages, episode.resolved) == (severity, 1, prices.index[650].value)
    assert episode.summary.startswith(f"{dead} of 20 keys are silent")


@pytest.mark.slow
def test_a_real_market_pages_seldom_and_for_its_crash_once():
    data_file("desk/us24_5min.csv.gz")
    episodes = markets.real_episodes("--calendar", "XNYS")
    assert 20 < sum(each["pages"] for each in episodes) <= 12 * 7.2
    assert not any(each["kind"] in ("silent_feed", "frozen_price") for each in episodes)
    (crash,) = (each for each in episodes if each["opened"].startswith("2025-10-10"))
    assert (crash["severity"], crash["summary"][:25]) == ("critical", "24 of 24 keys are falling")


def test_a_few_keys_whose_feed_dies_are_one_episode_though_they_tick_at_different_rates():
    prices = as_prices(whole_market(3, 700))
    prices.iloc[600:660] = np.nan
    paging = rehearsed({key: own[::step].dropna() for step, (key, own) in zip((1, 2, 5), prices.items(), strict=True)})
    assert [(each.severity, len(each.keys)) for each in paging.episodes if each.kind == "silent_feed"] == [
        ("critical", 3)
    ]
