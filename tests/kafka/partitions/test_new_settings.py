"""What a partition's keys keep when a worker starts under other settings."""

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor, SettingsError
from tests.support.kafka import START, tick, ticks
from tests.support.partitions import LOSSES, Bench
from tests.support.streams import stream


def test_a_key_whose_settings_change_goes_on_refitting():
    values = stream("student", 6000).tolist()
    bench = Bench(filter="garch")
    bench.feed(ticks(values[:5000]))
    bench.restart(filter="garch", k=60)
    bench.feed(ticks(values[5000:], 5000))
    stream_ = bench.partition.ledger.keys["a"][0]
    assert 0 < stream_.refit.due - stream_.window.admitted <= 100


@pytest.mark.parametrize(
    ("before", "after", "kept"),
    [
        ({}, {"k": 80, "levels": [0.99, 0.995], "measures": ["var"]}, 1000),
        ({}, {"window": 400}, 400),
        ({}, {"window": 5000}, 1000),
        ({"window": "10min"}, {"window": 500}, 500),
        ({"window": "20min"}, {"window": "10min"}, 600),
        ({}, {"window": "1d"}, 1000),
        ({}, {"filter": "ewma"}, 1000),
        ({"filter": "ewma"}, {}, 1000),
        ({}, {"tail": "lower"}, 1000),
        ({}, {"kind": "pnl"}, 0),
    ],
)
def test_changed_settings_keep_the_losses_that_still_make_sense(before, after, kept):
    bench = Bench(**before)
    bench.feed(ticks(LOSSES[:700]))
    bench.feed(ticks(LOSSES[700:1400], 700))
    bench.restart({"reset_on_new_kind": not kept}, **after)
    bench.feed(ticks(LOSSES[1400:1450], 1400))
    bench.restart(**after)
    bench.feed(ticks(LOSSES[1450:], 1450))
    series = pd.Series(LOSSES, START + pd.to_timedelta(range(1500), "s"))[1400 - kept :]
    if "filter" in after:  # its first 20 losses start the volatility, and are kept as well
        series = np.concatenate([series[:20], series])
    expected = Monitor(**after).update_many(series)["var_0.99"][-100:]
    np.testing.assert_allclose(np.array(bench.column("var_0.99")[-100:], float), expected, rtol=1e-9)


def test_a_worker_takes_the_new_defaults_and_keeps_its_losses():
    bench = Bench(kind="pnl", season="none", calibrate=False)
    bench.feed(ticks(LOSSES[:1400]))
    bench.restart(kind="pnl", horizons=["tick", "1min"])
    bench.feed(ticks(LOSSES[1400:1402], 1400))
    before, after = bench.sent["estimates"][-3:-1]
    assert "calibration_0.99" in after and "calibration_0.99" not in before
    assert (after["tick"], after["k"], after["limit_0.99"]) == (1401, 50, pytest.approx(before["var_0.99"], rel=0.05))


@pytest.mark.parametrize("count", [272, 1400])
def test_a_worker_moves_from_garch_to_the_blend_with_no_gap_in_its_limits(count):
    bench = Bench(kind="pnl", filter="garch")
    bench.feed(ticks(LOSSES[:count]))
    held = bench.partition.ledger.keys["a"][0].measures.sample.n
    bench.restart(kind="pnl")
    bench.feed(ticks(LOSSES[count : count + 1], count))
    moved = bench.partition.ledger.keys["a"][0]
    before, after = bench.sent["estimates"][-2:]
    assert (moved.filter.blends, moved.measures.sample.n) == (True, min(held + 1, 1000))
    assert after["limit_0.99"] == pytest.approx(before["var_0.99"], rel=0.3)
    assert after["judged_0.99"] == before["judged_0.99"] + 1
    assert after["calibration_0.99"] == pytest.approx(before["calibration_0.99"], rel=0.011)


def test_the_blend_keeps_its_losses_to_six_digits_for_other_settings():
    bench = Bench(filter="blend")
    bench.feed(ticks(LOSSES[:1400]))
    bench.restart(filter="none")
    bench.feed(ticks(LOSSES[1400:], 1400))
    expected = Monitor().update_many(LOSSES)["var_0.99"][-100:]
    np.testing.assert_allclose(bench.column("var_0.99")[-100:], expected, rtol=1e-5)


def test_another_kind_is_refused_unless_it_is_meant():
    bench = Bench()
    bench.feed(ticks(LOSSES))
    with pytest.raises(SettingsError, match="--reset-on-new-kind"):
        bench.restart(kind="pnl")
    bench.restart()
    bench.feed([tick(1.0, 2000)])
    assert bench.column("var_0.99")[-1] == Monitor().update_many([*LOSSES, 1.0])["var_0.99"][1500]
