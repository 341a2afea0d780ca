"""From the first tick, today's code gives the columns, the numbers and the alerts that a release gave."""

import pytest

from tests.released import feeds
from tests.released.agreement import assert_replays_agree, uses_garch, with_released_filter
from tests.released.programs import library
from tests.support.released import call

pytestmark = pytest.mark.xdist_group("released")

RULES = [{"measure": "cvar + 0.5 * tgv", "level": 0.95, "severity": "critical"}, {"level": 0.95}]
CASES = {
    "defaults": ({}, feeds.losses(2500, 1)),
    "ties": ({"window": 400}, feeds.losses(1500, 2, "ties")),
    "heavy": ({"tail_index": "moment", "interval": "default"}, feeds.losses(1500, 3, "heavy")),
    "automatic": ({"k": "auto", "pot_k": "auto", "tail_index": "hill_rb"}, feeds.losses(1500, 4)),
    "rules": ({"levels": [0.95, 0.995], "rules": RULES, "key": "desk"}, feeds.losses(1500, 5)),
    "pnl_level": ({"kind": "pnl", "differences": True, "filter": "none"}, feeds.prices(1500, 6)),
    "ewma_duration": ({"kind": "return", "filter": "ewma", "decay": 0.97, "window": "30d"}, feeds.returns(1500, 7)),
    "ewma_troubled": ({"kind": "price", "filter": "ewma"}, feeds.troubled_prices(1500, 8)),
    "ewma_both_tails": ({"kind": "price", "filter": "ewma", "tail": "both", "keys": {}}, feeds.prices(1500, 9)),
    "garch": ({"kind": "log-return"}, feeds.returns(2500, 10)),
    "garch_troubled": ({"kind": "price", "tail": "upper", "window": "30d"}, feeds.troubled_prices(1500, 11)),
    "wti_none": ({"kind": "price", "filter": "none"}, feeds.wti()),
    "wti_ewma": ({"kind": "price", "filter": "ewma"}, feeds.wti()),
    "wti_garch": ({"kind": "price"}, feeds.wti()),
}


@pytest.fixture(scope="module")
def released_runs(release):
    cases = {name: (settings, {"a": values}) for name, (settings, values) in CASES.items()}
    return call(release, library.run_afresh, cases)


@pytest.mark.parametrize("name", CASES)
def test_a_fresh_run_agrees(released_runs, as_released, has_other_garch, name):
    settings, values = CASES[name]
    found = library.feed(library.make(as_released | with_released_filter(settings)), {"a": values})
    assert_replays_agree(found, released_runs[name], has_other_garch and uses_garch(settings))
