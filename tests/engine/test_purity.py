"""The output is a function of the ticks alone, to the last bit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sortedcontainers import SortedList

from monitor import Monitor
from monitor.engine.loop import chores
from monitor.engine.window import rank_order
from monitor.engine.window.rings import in_order
from tests.support.streams import STREAMS, stream

SETTINGS = {
    "plain": {"window": 300, "warmup": 60},
    "filtered": {"window": 300, "kind": "pnl", "differences": True, "interval": "default"},
    "ewma": {"window": 300, "filter": "ewma"},
    "garch": {"window": "12d", "filter": "garch", "refit": 70, "measures": ("var", "var_pot", "tgv:p=0")},
    "blend": {"window": 300, "kind": "return", "filter": "blend", "measures": ("var", "tgv:method=pareto")},
    "duration": {"window": "10d", "warmup": 40, "k": 0.1, "levels": (0.8, 0.99)},
    "live": {
        "window": "15d",
        "kind": "return",
        "drift": True,
        "measures": "var",
        "rules": [{"once_in": "20d"}, {"once_in": "3h"}, {"above": 3}, {"measure": "tgv", "level": 0.995, "above": 2}],
    },
    "tuned": {
        "window": 300,
        "k": "auto",
        "pot_k": "auto",
        "tail_index": "hill_rb",
        "refresh": 70,
        "measures": ("var", "cvar_pot", "tgv:p=0.5", "expectile:beta=0.5", "dual_power"),
    },
}


def series(name, n=900):
    rng = np.random.default_rng(1)
    hours = rng.exponential(1, n).round() * np.where(rng.random(n) < 0.01, 100, 1)
    return pd.Series(stream(name, n), pd.Timestamp("2021-03-01") + pd.to_timedelta(hours.cumsum(), "h"))


def with_reserve(monitor):
    """Have a short window keep its ranks as a long one does."""
    window = monitor._stream.window
    window.reserve = SortedList()
    window.pending = np.empty(rank_order._PENDING_LENGTH)


def assert_same_bits(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True, check_freq=False)


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
@pytest.mark.parametrize("name", STREAMS)
def test_batches_and_snapshots_change_nothing(name, settings):
    values = series(name)
    whole = Monitor(**settings)
    expected = whole.replay(values)
    cuts = [0, *np.sort(np.random.default_rng(2).integers(0, len(values), 14)), len(values)]
    monitor = Monitor(**settings)
    parts = []
    for number, (start, end) in enumerate(itertools.pairwise(cuts)):
        parts.append(monitor.replay(values.iloc[start:end]))
        if number % 3:
            monitor = Monitor.restore(monitor.snapshot())
    assert_same_bits(pd.concat([part.estimates for part in parts]), expected.estimates)
    assert [alert for part in parts for alert in part.alerts] == expected.alerts
    assert monitor.snapshot() == whole.snapshot()


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
@pytest.mark.parametrize("name", ["heavy", "ties", "huge_loss"])
@pytest.mark.slow
def test_single_updates_with_a_restore_at_every_tick(name, settings):
    values = series(name, 700)
    expected = Monitor(**settings).replay(values)
    monitor = Monitor(**settings)
    readings = []
    for time, value in values.items():
        readings.append(monitor.update(value, time))
        monitor = Monitor.restore(monitor.snapshot())
    assert_same_bits(pd.DataFrame(map(dict, readings), index=values.index), expected.estimates)
    assert [alert for reading in readings for alert in reading.alerts] == expected.alerts


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_later_ticks_never_change_earlier_rows(settings):
    values = series("student")
    altered = values.copy()
    altered.iloc[600:] *= -50
    first, second = (Monitor(**settings).update_many(each) for each in (values, altered))
    assert_same_bits(first.iloc[:600], second.iloc[:600])
    assert first["limit_0.99"].iloc[600] == second["limit_0.99"].iloc[600]
    assert not first["var_0.99"].iloc[600:].equals(second["var_0.99"].iloc[600:])


@pytest.mark.parametrize("settings", ["duration", "garch"])
@pytest.mark.parametrize("name", STREAMS)
def test_how_the_top_is_refilled_changes_nothing(name, settings, monkeypatch):
    values = series(name)
    expected = Monitor(**SETTINGS[settings]).update_many(values)
    monkeypatch.setattr(rank_order, "_PENDING_LENGTH", 6)
    monitor = Monitor(**SETTINGS[settings])
    with_reserve(monitor)
    assert_same_bits(monitor.update_many(values), expected)


@pytest.mark.parametrize("window", [400, "15d", 2500])
@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.slow
def test_the_tiers_hold_the_largest_values_in_order(name, window):
    values = series(name, 4000)
    monitor = Monitor(window=window, warmup=50)
    inner = monitor._stream
    for start in range(0, 4000, 97):
        monitor.update_many(values.iloc[start : start + 97])
        rank_order.refill(inner)
        sample = inner.measures.sample
        ranked = [*sample.top[: sample.held], *reversed(inner.window.reserve or [])]
        assert ranked == sorted(in_order(inner, inner.window.values), reverse=True)[: len(ranked)]
    assert (inner.window.reserve is not None) == (window == 2500)


def test_an_interrupted_batch_leaves_a_working_monitor(monkeypatch):
    losses = stream("student", 600)
    monitor = Monitor(k="auto")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(chores, "tune", interrupt)
        monitor.update_many(losses)
    expected = Monitor(k="auto").update_many(losses)[250:].reset_index(drop=True)
    assert_same_bits(monitor.update_many(losses[250:]), expected)
