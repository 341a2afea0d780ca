"""Snapshots and pickles that a release wrote open whole. They get no new settings: they must keep their own."""

import pickle

import pandas as pd
import pytest

from tests.released import feeds
from tests.released.agreement import ROUNDING, assert_holds, assert_replays_agree, uses_garch
from tests.released.programs import library
from tests.support.released import call

pytestmark = pytest.mark.xdist_group("released")

GOING_ON = 400
EWMA = {"kind": "price", "filter": "ewma"}
GARCH = {"kind": "price"}
PATTERNS = {"b*": {"window": "20d", "filter": "none", "levels": [0.95]}, "c": {"k": "auto", "tail": "upper"}}


def single(settings, values, cut):
    return settings, {"a": values[:cut]}, {"a": values[cut : cut + GOING_ON]}


def group(settings):
    """One key is in mid warm-up, and two are first seen after the break, so they need the group's own settings."""
    cuts = {"a": 1100, "b1": 700, "c": 900, "young": 100, "b2": 0, "new": 0}
    streams = {key: feeds.prices(cut + GOING_ON, seed) for seed, (key, cut) in enumerate(cuts.items())}
    before = {key: streams[key][:cut] for key, cut in cuts.items() if cut}
    return settings, before, {key: streams[key][cut:] for key, cut in cuts.items()}


LOSSES = feeds.losses(1700, 1)
PRICES = feeds.prices(1700, 2)
TROUBLED = feeds.troubled_prices(1700, 3)
CASES = {
    "empty": single({}, LOSSES, 0),
    "warming_up": single({}, LOSSES, 120),
    "full": single({"key": "desk"}, LOSSES, 1234),
    "ties": single({"window": 300, "k": 30}, feeds.losses(1000, 4, "ties"), 555),
    "duration": single({"window": "25d", "tail": "lower"}, LOSSES, 1234),
    "automatic": single({"k": "auto", "pot_k": "auto", "tail_index": "hill_rb"}, LOSSES, 1111),
    "intervals": single({"interval": "default", "confidence": 0.9, "levels": [0.95, 0.995]}, LOSSES, 777),
    "rules": single({"rules": [{"measure": "cvar", "level": 0.9, "severity": "critical"}]}, LOSSES, 777),
    "pnl_level": single({"kind": "pnl", "differences": True, "filter": "none"}, PRICES, 777),
    "ewma_before_a_volatility": single(EWMA, PRICES, 8),
    "ewma_warming_up": single(EWMA, PRICES, 120),
    "ewma_full": single(EWMA | {"decay": 0.97, "interval": "paper"}, PRICES, 1234),
    "ewma_duration": single(EWMA | {"window": "25d", "tail": "upper", "k": "auto"}, PRICES, 1234),
    "ewma_halted": single(EWMA, TROUBLED, 620),
    "ewma_after_a_jump": single(EWMA, TROUBLED, 801),
    "garch_empty": single(GARCH, PRICES, 0),
    "garch_warming_up": single(GARCH, PRICES, 120),
    "garch_full": single(GARCH | {"interval": "default"}, PRICES, 1234),
    "garch_duration": single(GARCH | {"window": "30d", "refit": 40}, PRICES, 1234),
    "garch_wti": single(GARCH, feeds.wti(), 5555),
    "group_none": group({"kind": "price", "filter": "none", "rules": [{"level": 0.95}], "keys": {}}),
    "group_ewma": group(EWMA | {"tail": "both", "keys": PATTERNS}),
    "group_garch": group(GARCH | {"tail": "both", "keys": {"b*": {"window": 500}}}),
}
RESULTS = [
    *("reading", "early_reading", "group_readings", "alert", "replay", "group_replay"),
    *("estimate", "backtests", "errors"),
]


@pytest.fixture(scope="module")
def stored(release):
    return call(release, library.store_midway, CASES)


@pytest.fixture(scope="module")
def results(release):
    return call(release, library.pickle_results, PRICES)


@pytest.mark.parametrize("way", library.STORE)
@pytest.mark.parametrize("name", CASES)
def test_a_stored_monitor_goes_on_as_it_would_have(stored, has_other_garch, name, way):
    settings, _, after = CASES[name]
    opened = library.reopen(way, settings, stored[name][way])
    assert_holds(library.plain(opened), stored[name]["plain"])
    # What was opened will be stored again, in today's form.
    twin = library.reopen(way, settings, library.STORE[way](opened))
    garch = has_other_garch and uses_garch(settings)
    for each in (opened, twin):
        assert_replays_agree(library.feed(each, after), stored[name]["went_on"], garch)


@pytest.mark.parametrize("name", RESULTS)
def test_a_pickled_result_reads_as_it_did(results, name):
    opened = pickle.loads(results[name]["pickle"])
    for each in (opened, pickle.loads(pickle.dumps(opened))):
        assert_holds(library.plain(each), results[name]["plain"])


def test_pickled_backtests_can_still_be_compared(results):
    found = library.rivalry(pickle.loads(results["backtests"]["pickle"]))
    assert pd.notna(found["pinball"]).all()
    assert_holds(found, results["backtests"]["rivalry"], tolerance=ROUNDING)
