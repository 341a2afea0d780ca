import json
from pathlib import Path

import msgspec
import pytest

from monitor import Monitor, MonitorGroup, SnapshotError
from monitor.storage import snapshot
from monitor.storage.envelope import seal, unseal
from tests.support.streams import stream

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def data():
    monitor = Monitor(window=300, filter="ewma")
    monitor.update_many(stream("student", 700))
    return monitor.snapshot()


def resealed(data, **changes):
    contents = unseal(data, snapshot.MAGIC, snapshot.VERSION, snapshot.Contents, "")
    return seal(snapshot.MAGIC, snapshot.VERSION, msgspec.structs.replace(contents, **changes))


def test_any_flipped_byte_or_cut_is_refused(data):
    for at in [*range(40), *range(40, len(data), 97)]:
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(SnapshotError, match="damaged"):
                Monitor.restore(damaged)


@pytest.mark.parametrize(("filter", "version"), [("none", 2), ("garch", 3), ("blend", 3)])
def test_only_what_an_earlier_release_cannot_open_has_the_newer_version(filter, version):
    assert int.from_bytes(Monitor(filter=filter).snapshot()[4:6], "little") == version


def test_a_newer_format_is_refused():
    with pytest.raises(SnapshotError, match=rf"version {snapshot.VERSION + 1}, newer.*upgrade"):
        Monitor.restore(seal(snapshot.MAGIC, snapshot.VERSION + 1, {}))


@pytest.mark.parametrize("other", [None, "text", MonitorGroup().snapshot()])
def test_something_else_is_refused(other):
    with pytest.raises(SnapshotError, match="not a snapshot of a monitor"):
        Monitor.restore(other)


@pytest.mark.parametrize(
    "changes",
    [{"losses": b""}, {"values": b"\xff" * 2400}, {"values": bytes(8000)}, {"input": {}}, {"admitted": 3}],
)
def test_contents_that_disagree_never_reach_a_kernel(data, changes):
    with pytest.raises(SnapshotError, match="damaged"):
        Monitor.restore(resealed(data, **changes))


def test_the_window_alone_gives_the_same_estimates_to_rounding(data):
    exact, bare = (Monitor.restore(each).update(0.5) for each in (data, resealed(data, carried=None)))
    numbers = [name for name in exact if name != "status"]
    assert [bare[name] for name in numbers] == pytest.approx([exact[name] for name in numbers], rel=1e-9)


def test_format_1_still_opens():
    group = MonitorGroup.restore((STORED / "group-1.bin").read_bytes())
    for key, expected in json.loads((STORED / "group-1.json").read_text()).items():
        (reading,) = group.update(key, 97.0, "2024-01-01")
        assert {name: reading[name] for name in expected} == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("rules", [None, [{"level": 0.99}, {"level": 0.999}]], ids=["default", "written"])
def test_a_restored_group_knows_whether_its_rules_were_written(rules):
    group = MonitorGroup(rules=rules, keys={"own*": {"rules": [{"level": 0.99}]}, "short*": {"window": 300}})
    restored = MonitorGroup.restore(group.snapshot())
    losses = [*stream("student", 400), 100.0]
    for key, is_default in {"a": rules is None, "own": False, "short": rules is None}.items():
        alerts = restored.replay(key, losses).alerts
        assert alerts == group.replay(key, losses).alerts
        assert {alert.default_rule for alert in alerts} == {is_default}
