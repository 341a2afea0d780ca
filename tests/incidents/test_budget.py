import numpy as np
import pytest
from studies import markets
from studies.paging import rehearsed

from monitor import SettingsError
from monitor.incidents.budget import MONTH, Audience
from monitor.settings.service import ServiceSettings
from tests.support.commands import tailmon
from tests.support.markets import as_prices, whole_market


def hourly(keys, **settings):
    """Three months of healthy keys."""
    return rehearsed(markets.market(keys, 2500, "h", 3e-3, np.random.default_rng(0)), **settings)


@pytest.mark.parametrize("power", [0.6, 1.0, 1.4])
def test_the_bar_finds_the_budget_whether_rarities_are_right_or_not(power):
    """Incidents come at random. Their weights are true rarities only at a power of 1."""
    numbers = np.random.default_rng(0)
    audience = Audience(ServiceSettings.of({}).interest())
    audience.keys = 1000
    times = np.sort(numbers.uniform(0, 12 * MONTH, 12 * 1000))
    passed = 0
    for time, weight in zip(times, MONTH / numbers.random(len(times)) ** power, strict=True):
        passed += weight >= audience.bar(time)
        audience.note("a", time, weight)
    assert 5 < passed / 12 < 11


@pytest.mark.slow
def test_many_keys_keep_to_the_budget_and_a_crash_among_them_pages():
    paging = markets.with_one_crash(1000, 2500, "h", 3e-3, np.random.default_rng(0))
    assert 10 < paging.pages <= 1.5 * 10 * 3 < len(paging.incidents) / 20
    assert any("k0" in each.keys and each.resolved is None for each in paging.episodes)


def test_a_few_keys_page_as_with_no_budget():
    assert hourly(5).episodes == hourly(5, service={"pages_per_month": "off"}).episodes != []


@pytest.mark.parametrize(
    "settings", [{"rules": [{"once_in": "60d"}]}, {"service": {"warning_once_in": "30d"}}], ids=["rule", "rarity"]
)
def test_it_never_applies_to_what_the_user_wrote(settings):
    assert any(each.episode is None for each in hourly(60).incidents if each.kind == "breach")
    assert all(each.episode for each in hourly(60, **settings).incidents if each.kind == "breach")


def test_it_is_no_quota():
    returns = whole_market(20, 9000)
    for number in range(20):
        returns.iloc[1000 + 400 * number, number] = -0.2
    paging = rehearsed(dict(as_prices(returns).items()), service={"pages_per_month": 1})
    assert (paging.bar > 0, sum("Loss of 18" in each.summary for each in paging.episodes)) == (True, 20)


def test_a_replay_says_what_bar_it_came_to(tmp_path):
    as_prices(whole_market(40, 400)).rename_axis("time").to_csv(tmp_path / "a.csv")
    result = tailmon(
        "replay", tmp_path / "a.csv", "--kind=price", "--all-columns", "--pages-per-month=2", "--out", tmp_path
    )
    assert "For about 2 pages a month, the bar of rarity came to once in " in result.out


@pytest.mark.parametrize("budget", [0, -1, "many", float("nan")])
def test_a_budget_that_makes_no_sense_is_refused(budget):
    with pytest.raises(SettingsError, match=r"pages_per_month: must be a number from 0\.1"):
        ServiceSettings.of({"pages_per_month": budget})
