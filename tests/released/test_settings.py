"""Today's code accepts every released setting, with each of its listed choices."""

import pytest
from studies.cluster import write_toml

import monitor
from tests.released.programs import commands
from tests.support.released import call

pytestmark = pytest.mark.xdist_group("released")

# Each place in a configuration: which settings it takes, and a configuration with a table of them there.
PLACES = {
    "top": ("monitor", lambda table: table),
    "reading": ("reading", lambda table: table),
    "keys": ("monitor", lambda table: {"keys": {"a*": table}}),
    "rules": ("rules", lambda table: {"rules": [table]}),
    "kafka": ("kafka", lambda table: {"kafka": table}),
    "service": ("service", lambda table: {"service": table}),
    "receivers": ("receivers", lambda table: {"service": {"receivers": [table]}}),
}
# The whole configuration is checked before the input is opened. So a complaint about this file means that it passed,
# and nothing is started or connected to.
ABSENT = "absent.csv"


@pytest.fixture(scope="module")
def complaints(released_inventory, today, tmp_path_factory):
    """By place and table, what today's command said."""
    folder = tmp_path_factory.mktemp("settings")
    runs = {}
    for place, (kind, configuration) in PLACES.items():
        settings = released_inventory["settings"][kind]
        # The many measures are left to the test in Python, which is quicker.
        tables = [table for name, some in settings.items() for table in (some[:1] if name == "measures" else some)]
        for table in [*tables, tables[0] | {"never_released": 1}]:
            if (place, repr(table)) not in runs:
                path = write_toml(folder / f"{len(runs)}.toml", {"kind": "loss"} | configuration(table))
                runs[place, repr(table)] = ["estimate", ABSENT, "--config", path]
    return {name: result["errors"] for name, result in call(today, commands.run_all, folder, runs).items()}


@pytest.mark.parametrize("place", PLACES)
def test_a_configuration_takes_every_released_setting_and_no_unknown_one(complaints, place):
    refused = {table: said for (where, table), said in complaints.items() if where == place and ABSENT not in said}
    assert {table: said for table, said in refused.items() if "never_released" not in table} == {}
    assert ["never_released" in said for said in refused.values()] == [True]


def test_python_takes_every_released_setting(released_inventory):
    for name, tables in released_inventory["settings"]["monitor"].items():
        for table in tables:
            assert len(monitor.MonitorGroup(keys={"a*": table}, **table)) == 0
        assert name in monitor.Monitor().settings
