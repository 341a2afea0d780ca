"""`tgv:method=pareto`, which agrees with the VaR and CVaR beside it."""

import numpy as np
import pytest

from monitor import Monitor, estimate
from tests.support.markets import round_the_clock
from tests.support.streams import stream

TGV = "tgv:method=pareto"
MEASURES = ("var", "cvar", TGV)


@pytest.mark.parametrize("p", [0.5, 1, 2])
def test_it_is_the_spread_of_pairs_drawn_from_a_pareto_tail(p):
    gamma = 0.15
    quantiles = (100_000 / np.arange(0.5, 100_000)) ** gamma
    first, second = 1000**gamma * (1 + np.random.default_rng(0).pareto(1 / gamma, (2, 400_000)))
    spread = np.mean(np.abs(first - second) ** p) ** (1 / p)
    found = estimate(quantiles, f"{TGV},p={p}", 0.999)
    assert found.value == pytest.approx(spread, rel=0.01)
    assert found.low < spread < found.high


@pytest.mark.parametrize(
    ("filter", "method"), [("none", "direct"), ("ewma", "pareto"), ("garch", "pareto"), ("blend", "pareto")]
)
def test_it_is_the_default_only_with_a_filter(filter, method):
    named = f"tgv:method={method}"
    monitor = Monitor(kind="price", filter=filter, measures=["cvar", "tgv", named, "cvar + 0.5 * tgv"])
    rows = monitor.update_many(round_the_clock(600)).iloc[300:]
    np.testing.assert_allclose(rows["tgv_0.99"], rows[f"{named}_0.99"], rtol=0, equal_nan=False)
    np.testing.assert_allclose(rows["cvar + 0.5 * tgv_0.99"], rows["cvar_0.99"] + 0.5 * rows["tgv_0.99"])


@pytest.mark.parametrize(
    ("settings", "values"),
    [
        ({"kind": "price", "filter": "blend"}, round_the_clock(2000)),
        ({"drift": True, "calibrate": True}, 100 + stream("student", 2000)),
    ],
    ids=["calibrated prices", "a drifting metric"],
)
@pytest.mark.parametrize("level", [0.99, 0.999])
def test_it_has_the_index_and_the_calibration_of_var_and_cvar(settings, values, level):
    rows = Monitor(measures=MEASURES, **settings).update_many(values).iloc[300:]
    assert rows[f"calibration_{level}"].nunique() > 100
    expected = 2 * (rows[f"cvar_{level}"] - rows[f"var_{level}"]) / (2 - rows["gamma"])
    np.testing.assert_allclose(rows[f"{TGV}_{level}"], expected, rtol=1e-8, equal_nan=False)


def test_inside_the_data_it_is_the_samples_own_spread():
    losses = stream("student", 1000)
    assert estimate(losses, TGV, 0.9).value == estimate(losses, "tgv", 0.9).value


@pytest.mark.parametrize(
    ("losses", "why"),
    [(np.ones(1000), "tied_tail"), ((1000 / np.arange(1, 1001)) ** 1.2, "tail_too_heavy")],
)
def test_it_is_missing_with_a_reason(losses, why):
    found = estimate(losses, TGV, 0.999)
    assert np.isnan(found.value)
    assert found.status == why
