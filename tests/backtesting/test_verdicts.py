"""A verdict must be able to fail a model whose count of breaches calibration has put right."""

import json

import numpy as np
import pytest

from monitor import backtest
from monitor.backtesting.running import expected_repeats, finding
from monitor.backtesting.timing import Tally
from tests.support.commands import tailmon
from tests.support.poor_fits import steadily_growing


def test_a_backtest_and_a_replay_say_how_far_calibration_had_to_go(tmp_path):
    losses = steadily_growing(12_000)
    (found,) = backtest(losses, levels=0.99, calibrate=True, measures="var")
    _, _, largest = found.calibration
    remark = f"calibration had to multiply the limit by {largest:.2f}, so the model's own limit was too low"
    assert found.verdict.endswith(remark)

    np.savetxt(tmp_path / "losses.csv", losses, header="loss", comments="")
    result = tailmon("replay", tmp_path / "losses.csv", "--kind", "loss", "--calibrate", "--json")
    assert json.loads(result.out)["series"][0]["breaches"][0]["verdict"].endswith(remark)


def test_a_model_that_is_too_cautious_is_named_too():
    (found,) = backtest(steadily_growing(12_000)[::-1], levels=0.99, calibrate=True, measures="var")
    assert found.verdict.endswith("the model's own limit was too high")


def test_a_sound_model_has_no_remark_on_its_calibration():
    found = backtest(np.random.default_rng(0).standard_t(4, 12_000), calibrate=True, measures="var")
    assert not any("calibration" in each.verdict for each in found)


def test_breaches_at_random_repeat_as_expected_and_seldom_fail():
    rng = np.random.default_rng(0)
    repeats, expected, failures = 0, 0.0, 0
    for _ in range(400):
        at = np.flatnonzero(rng.random(20_000) < 0.01)
        tally = Tally(20_000, len(at), 200.0)
        own = int((np.diff(at) <= 5).sum())
        repeats += own
        expected += expected_repeats(tally)
        failures += finding(0.99, tally, own, 1.0).verdict != "held"
    assert repeats == pytest.approx(expected, rel=0.05)
    assert failures <= 4
