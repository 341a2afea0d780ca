"""The default settings on real markets and real claims, and the command that shows it."""

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor, backtest, read_series
from monitor.cli.commands.demo import WTI
from tests.support.commands import tailmon
from tests.support.needs import arch_prices, data_table

LEVELS = 0.99, 0.995, 0.999


@pytest.fixture(scope="module")
def markets():
    banks = data_table("banks_daily.csv")
    prices = {name: arch_prices(name).to_numpy() for name in ("sp500", "nasdaq", "wti")}
    prices |= {name: banks[name].to_numpy() for name in ("GS", "MS", "TROW")}
    return {name: np.diff(np.log(each)) for name, each in prices.items()} | {
        "BMW": data_table("bmw_returns.csv")["log_return"]
    }


@pytest.mark.slow
def test_the_defaults_are_calibrated_and_score_with_the_best_baseline(markets, tmp_path):
    pd.concat([pd.DataFrame({"key": name, "return": each}) for name, each in markets.items()]).to_parquet(
        tmp_path / "in", index=False
    )
    flags = [part for level in LEVELS for part in ("--level", level)]
    result = tailmon(
        "backtest", tmp_path / "in", "--kind", "log-return", "--key-column", "key", "--compare", "--json", *flags
    )
    pooled = pd.DataFrame(result.json()["pooled"]).set_index(["method", "level"])
    ours = pooled.loc["these settings"]
    assert ((ours["breaches_over_expected"] - 1).abs() <= [0.15, 0.15, 0.25]).all()
    assert ours["independent"][0.99] >= 6
    assert len(pooled) == 15
    assert (1 / pooled["pinball_ratio"].groupby("method").mean() <= 1.01).all()


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_cvar_is_never_below_var_and_both_rise_with_the_level(markets, tail):
    for returns in markets.values():
        rows = Monitor(kind="log-return", tail=tail, levels=LEVELS).update_many(returns)
        var, cvar = (
            rows[[f"{name}_{level}" for level in LEVELS]].to_numpy()[rows["var_0.99"].notna()]
            for name in ("var", "cvar")
        )
        assert len(var) > len(returns) - 330
        assert (cvar >= var).all() and (np.diff(var) > 0).all() and (np.diff(cvar) > 0).all()


@pytest.mark.parametrize("name", ["danish_fire.csv", "soa_1991.csv"])
def test_the_defaults_for_independent_losses(name):
    for found in backtest(data_table(name).iloc[:, -1], levels=LEVELS):
        assert found.tests["binomial"].p_value > 0.01 or 0.75 < found.breaches / found.expected < 1.25


def test_a_backtest_counts_the_breaches_that_a_monitor_saw():
    rows = Monitor(kind="price").update_many(read_series(WTI))
    assert [(each.ticks, each.breaches) for each in backtest(read_series(WTI), kind="price")] == [
        (rows[f"limit_{level}"].count(), rows[f"breach_{level}"].sum()) for level in (0.99, 0.999)
    ]


def test_no_method_sees_the_loss_that_it_is_judged_on(tmp_path):
    losses = np.random.default_rng(0).normal(size=700)

    def scores(last):
        pd.DataFrame({"loss": [*losses, last]}).to_csv(tmp_path / "in.csv", index=False)
        (series,) = tailmon(
            "backtest", tmp_path / "in.csv", "--kind", "loss", "--compare", "--method", "k=0.1", "--json"
        ).json()["series"]
        return np.array([each[0]["scores"]["pinball"] * each[0]["ticks"] for each in series["methods"].values()])

    assert scores(2000.0) - scores(1000.0) == pytest.approx([0.99 * 1000] * 6)


def test_forecasts_made_elsewhere(tmp_path):
    rows = Monitor(kind="price").update_many(read_series(WTI))
    table = pd.DataFrame({"PnL": -rows["loss"], "VaR": -rows["limit_0.99"], "ES": -rows["cvar_0.99"].shift()})
    table[::-1].to_csv(tmp_path / "desk.csv")
    flags = "--kind", "pnl", "--column", "PnL", "--var-column", "VaR", "--cvar-column", "ES", "--level", 0.99
    assert "mostly negative" in tailmon("backtest", tmp_path / "desk.csv", *flags).errors
    assert "for each --level" in tailmon("backtest", tmp_path / "desk.csv", *flags[:-2]).errors
    result = tailmon("backtest", tmp_path / "desk.csv", *flags, "--negative-limits", "--out", tmp_path)
    expected = backtest(read_series(WTI), kind="price", levels=0.99)[0]
    assert (result.code, result.errors) == (0, "")
    assert expected.verdict in result.out
    assert f"{expected.tests['acerbi_szekely'].p_value:.3f}" in (tmp_path / "backtest.html").read_text()
