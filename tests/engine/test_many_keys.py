"""A batch of mixed keys gives what a monitor for each key would."""

import pickle

import numpy as np
import pandas as pd
import pytest

from monitor import InputError, Monitor, MonitorGroup
from monitor.engine import keys as keys_module
from tests.support.streams import stream

TIMES = pd.date_range("2024-01-01", periods=900, freq="h", name="time")
WIDE = pd.DataFrame(
    {key: 100 * np.exp(np.cumsum(0.01 * stream("student", 900, i))) for i, key in enumerate("abc")}, TIMES
)
PATTERNS = {
    "b*": {"tail": "both", "window": "12d", "levels": (0.95, 0.999), "interval": "default"},
    "c": {"filter": "ewma", "window": 300, "k": "auto", "measures": ("tgv:p=0.5", "dual_power")},
}


def own_rows(rows, key, tail, like):
    return rows[(rows["key"] == key) & (rows["tail"] == tail)][like.columns].astype(like.dtypes)


@pytest.mark.parametrize("seed", range(4))
def test_any_mixing_and_batching_gives_the_same_bits(seed):
    rng = np.random.default_rng(seed)
    keys = rng.permutation(np.repeat(list(WIDE), len(WIDE)))
    places = pd.Series(keys).groupby(keys).cumcount().to_numpy()
    values = pd.Series(WIDE.to_numpy()[places, WIDE.columns.get_indexer(keys)], TIMES[places])
    group = MonitorGroup(kind="price", keys=PATTERNS)
    parts = []
    for batch in np.split(np.arange(len(keys)), np.sort(rng.integers(0, len(keys), 25))):
        parts.append(group.replay_many(keys[batch], values.iloc[batch]))
        group = pickle.loads(pickle.dumps(group)) if rng.random() < 0.3 else group
    rows = pd.concat(part.estimates for part in parts)
    alerts = [alert for part in parts for alert in part.alerts]

    assert rows["key"].tolist() == [key for key in keys for _ in range(1 + (key == "b"))]
    for key, tail in (("a", "lower"), ("b", "lower"), ("b", "upper"), ("c", "lower")):
        settings = PATTERNS.get("b*" if key == "b" else key, {}) | {"tail": tail}
        expected = Monitor(key=key, kind="price", **settings).replay(WIDE[key])
        ours = own_rows(rows, key, tail, expected.estimates)
        pd.testing.assert_frame_equal(ours, expected.estimates, check_exact=True, check_freq=False)
        assert [alert for alert in alerts if (alert.key, alert.tail) == (key, tail)] == expected.alerts != []
    assert rows[rows["key"] == "a"][["breach_0.95", "var_0.95", "dual_power_0.99"]].isna().all(axis=None)


@pytest.mark.parametrize(
    "give",
    [
        lambda long: (WIDE,),
        lambda long: (long,),
        lambda long: (long.swaplevel(),),
        lambda long: (pd.Categorical(long.index.get_level_values(1)), long.droplevel(1)),
    ],
    ids=["wide", "long", "key_first", "columns"],
)
def test_every_shape_of_batch(give):
    rows = MonitorGroup(kind="price", window="20d").update_many(*give(WIDE.stack()))
    assert rows.columns[:2].tolist() == ["key", "tail"]
    assert rows["key"].tolist() == list("abc") * len(WIDE)
    for key in WIDE:
        expected = Monitor(kind="price", window="20d").update_many(WIDE[key])
        pd.testing.assert_frame_equal(own_rows(rows, key, "lower", expected), expected, check_freq=False)


def test_one_time_serves_a_whole_round_and_a_gap_has_a_status():
    group = MonitorGroup(window="1d")
    assert group.update_many(["a", "b"], [1.0, None], "2024-01-01")["status"].str.startswith("skip").tolist() == [0, 1]
    with pytest.raises(InputError, match=r"position 1 \(a\): .* before the last one, 2024-01-01"):
        group.update_many(["b", "a"], [1.0, 1.0], pd.Timestamp("2023-12-31"))


def test_an_empty_batch_has_the_usual_columns():
    assert MonitorGroup().update_many([], []).dtypes.equals(MonitorGroup().update_many(["a"], [1.0]).dtypes)


def test_keys_that_differ_after_a_null_are_two():
    assert MonitorGroup(kind="price").update_many(["a\0b", "a\0c"], [1.0, 2.0])["loss"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["new", "a"], [1.0, -1.0]), r"position 1 \(a\): the price -1"),
        ((["new", "a"], [1.0, np.inf]), "position 1: inf"),
        ((["new", "new"], [1.0, 1.0], ["2025-01-02", "2025-01-01"]), "before the last one"),
        ((["a"], [1.0, 2.0]), "1 keys for 2 values"),
        (("ab", [1.0, 2.0]), "a key for each value"),
        ((["new", None], [1.0, 2.0]), "a key is a text"),
        ((["new", ["a"]], [1.0, 2.0]), "a key is a text"),
        ((pd.Series(["a", "b"], [1, 0]), pd.Series([1.0, 2.0])), "different indexes"),
        ((pd.DataFrame([[1.0, 2.0]]),), "a key is a text"),
        ((pd.DataFrame([[1.0, 2.0]], columns=["a", "a"]),), "two columns are called 'a'"),
        ((pd.DataFrame({"key": ["a"], "value": [1.0]}),), "column 'key'"),
        ((WIDE.reset_index(),), "column 'time'"),
        ((WIDE["a"],), "indexed by time and key"),
    ],
)
def test_a_refused_batch_names_its_fault_and_changes_nothing(arguments, message):
    group = MonitorGroup(kind="price")
    group.update_many(WIDE)
    before = group.snapshot()
    with pytest.raises(InputError, match=message):
        group.update_many(*arguments)
    assert group.snapshot() == before


@pytest.mark.parametrize("long", [WIDE.stack(), WIDE.stack().swaplevel(), WIDE.reset_index(drop=True).stack()])
def test_several_series_are_never_taken_for_one(long):
    for attempt in (Monitor().update_many, Monitor().replay, lambda values: MonitorGroup().replay("a", values)):
        with pytest.raises(InputError, match=r"holds 3 series.*MonitorGroup.update_many"):
            attempt(long)


def test_one_series_may_have_several_levels_in_its_index():
    by_month = pd.Series(np.arange(24.0), pd.MultiIndex.from_product([[2020, 2021], range(1, 13)]))
    assert Monitor().update_many(by_month).index.equals(by_month.index)


def test_a_round_of_many_keys_is_one_run_of_the_loop(monkeypatch):
    names = [f"key-{i}" for i in range(50)]
    group = MonitorGroup(kind="return")
    runs = []
    moves = pd.DataFrame(stream("student", 50 * 1400).reshape(-1, 50) / 100, columns=names)
    group.update_many(moves[:1100])
    real = keys_module.drive
    monkeypatch.setattr(
        keys_module, "drive", lambda arrays, rows, _, *more: runs.append(real(arrays, rows, None, *more))
    )
    for row in moves[1100:].to_numpy():  # with refits and new choices of rho, and no way to turn to Python for a key
        group.update_many(names, row)
    assert len(runs) == 300
