"""The tail index's interval and the Pareto fit that `estimate` gives."""

import math

import numpy as np
import pytest
from scipy import stats

from monitor import estimate

GAMMA = 0.25
RUNS = 300


def pareto(seed):
    return 1 + np.random.default_rng(seed).pareto(1 / GAMMA, 2000)


@pytest.mark.parametrize(
    ("measure", "options"),
    [
        ("var", {}),
        ("var", {"tail_index": "moment"}),
        ("var:method=bias_reduced,rho=-1", {}),
        ("var_pot", {}),
        ("tgv", {}),
        ("gini_shortfall", {}),
    ],
)
def test_the_interval_holds_the_true_index_as_often_as_it_says(measure, options):
    found = [estimate(pareto(seed), measure, 0.999, k=200, confidence=0.8, **options) for seed in range(RUNS)]
    coverage = np.mean([each.gamma_low < GAMMA < each.gamma_high for each in found])
    assert coverage == pytest.approx(0.8, abs=0.08)


def test_hills_interval_is_that_of_its_exact_law():
    found = estimate(pareto(0), "var", 0.999, k=50)
    exact = found.gamma * 50 / stats.gamma(50).ppf([0.975, 0.025])
    assert [found.gamma_low, found.gamma_high] == pytest.approx(exact, rel=1e-3)


def test_there_is_none_unless_intervals_are_wanted():
    assert math.isnan(estimate(pareto(0), interval="none").gamma_low)


@pytest.mark.parametrize("measure", ["var_pot", "cvar_pot"])
def test_the_shape_and_scale_are_those_that_scipy_fits(measure):
    losses = pareto(1)
    found = estimate(losses, measure, 0.999, k=200)
    excesses = losses[losses > found.threshold] - found.threshold
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    assert (found.shape, found.scale) == pytest.approx((shape, scale), rel=2e-3)
    assert found.gamma_low <= found.gamma <= found.gamma_high


@pytest.mark.parametrize(("measure", "level"), [("var", 0.999), ("var_pot", 0.5)])
def test_an_estimate_that_rests_on_no_fit_has_no_shape_or_scale(measure, level):
    found = estimate(pareto(1), measure, level)
    assert math.isnan(found.shape)
    assert math.isnan(found.scale)
