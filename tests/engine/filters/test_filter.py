import numpy as np
import pandas as pd
import pytest

from monitor import Monitor, estimate
from tests.support.streams import stream

RETURNS = 0.01 * stream("student", 3000, seed=2)
FILTERS = pytest.mark.parametrize("filter", ["ewma", "garch", "blend"])


def test_ewma_agrees_with_pandas_and_scales_the_plain_estimates():
    squares = pd.Series(RETURNS**2)
    seeded = pd.concat([pd.Series(squares[:20].mean(), [19]), squares[20:]])
    volatility = seeded.ewm(alpha=0.06, adjust=False).mean() ** 0.5
    rows = Monitor(filter="ewma", measures=("var", "tail_moment:power=2")).update_many(RETURNS)
    np.testing.assert_allclose(rows["volatility"][19:], volatility, rtol=1e-12)
    standard = (RETURNS[20:] / volatility.to_numpy()[:-1])[-1000:]
    last = rows.iloc[-1]
    assert last["var_0.99"] == pytest.approx(estimate(standard).value * last["volatility"])
    assert last["tail_moment:power=2_0.99"] == pytest.approx(
        estimate(standard, "tail_moment").value * last["volatility"] ** 2
    )


@FILTERS
@pytest.mark.parametrize("start", [0, 5, 1200])
@pytest.mark.parametrize("length", [90, 400, 30_000])
@pytest.mark.parametrize("first_move", [0.01, -0.3])
def test_months_of_unchanged_prices(filter, start, length, first_move):
    def run(returns):
        return Monitor(kind="price", filter=filter).update_many(50 * np.exp(np.cumsum([0, *returns])))

    halted = run([*RETURNS[:start], *[0] * length, first_move, *RETURNS[start:]])
    assert not np.isinf(halted.select_dtypes("number")).any(axis=None)
    assert not (halted["volatility"] <= 0).any()
    assert "unchanged_run" in halted["status"][start + length]
    after, live = (rows.iloc[start + 300 - len(RETURNS) :] for rows in (halted, run(RETURNS)))
    assert (after["limit_0.99"] / live["limit_0.99"].to_numpy()).between(0.7, 1.5).all()


@FILTERS
def test_a_peg_that_breaks_alerts_and_the_limits_follow(filter):
    returns = np.concatenate([1e-7 * RETURNS[:1500], [-0.2], RETURNS[1500:]])
    found = Monitor(kind="return", filter=filter).replay(returns)
    assert [alert.severity for alert in found.alerts if alert.tick == 1501] == ["critical"]
    assert found.estimates["limit_0.99"][1600:].between(0.01, 0.2).all()
    assert found.estimates["breach_0.99"][1501:].sum() < 30


@FILTERS
def test_one_wild_value_does_not_blind_the_monitor(filter):
    spiked = RETURNS.copy()
    spiked[1500] = 1e17
    clean, after = (Monitor(filter=filter).update_many(values)["limit_0.99"][1620:] for values in (RETURNS, spiked))
    assert (after / clean).between(0.7, 1.5).all()
