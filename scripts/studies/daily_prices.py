"""The default settings beside the usual methods, on the three series of daily prices in the `arch` package."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from monitor import Monitor, backtest_forecasts
from studies import arch_garch
from studies.markdown import print_table

LEVELS = (0.99, 0.999)
DEFAULTS = "these settings"  # what `tailmon backtest` calls the method on trial
LABELS = {DEFAULTS: "the defaults", "sample quantile": "historical simulation"}


def daily_prices() -> pd.DataFrame:
    """Return the three series as one table with the columns key, date and price."""
    try:
        from arch.data import nasdaq, sp500, wti
    except ModuleNotFoundError:
        raise SystemExit("This needs the series of the arch package. Run: pip install arch") from None
    series = {
        "S&P 500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "WTI": wti.load()["DCOILWTICO"],
    }
    prices = pd.concat(series, names=["key", "date"]).dropna()
    return prices.rename("price").reset_index()


def compare_methods(prices: pd.DataFrame) -> dict[str, Any]:
    """Run `tailmon backtest --compare` on a table of prices, and return the JSON that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "prices.csv")
        prices.to_csv(file, index=False)
        command = [sys.executable, "-m", "monitor", "backtest", str(file), "--compare", "--json"]
        command += ["--kind", "price", "--key-column", "key"]
        for level in LEVELS:
            command += ["--level", str(level)]
        return json.loads(subprocess.check_output(command))


def print_each_series(results: dict[str, Any]) -> None:
    rows = []
    for series in results["series"]:
        for backtest in series["methods"][DEFAULTS]:
            level = f"{backtest['level']:.1%}"
            days = f"{backtest['ticks']:,}"
            rows.append([series["key"], level, days, backtest["breaches"], f"{backtest['expected']:.1f}"])
    print_table("The defaults on each series", ["series", "level", "days judged", "breaches", "expected"], rows)


def print_pooled(results: dict[str, Any]) -> None:
    rows = []
    for pooled in results["pooled"]:
        rows.append(
            [
                f"{pooled['level']:.1%}",
                LABELS.get(pooled["method"], pooled["method"]),
                f"{pooled['breaches_over_expected']:.2f}",
                f"{pooled['pinball_ratio']:.3f}",
                pooled["better"],
                pooled["worse"],
            ]
        )
    header = [
        "level",
        "method",
        "breaches over expected",
        "pinball score over the defaults'",
        "series significantly better",
        "series significantly worse",
    ]
    print_table("Each method on the three series together", header, rows)


def beside_arch(prices: pd.DataFrame) -> pd.DataFrame:
    """Judge the models of `arch` on the days that the defaults are judged on. There is a row for each series too."""
    found = []
    for _, series in prices.groupby("key"):
        rows = Monitor(kind="price", levels=LEVELS).update_many(series["price"]).iloc[1:]
        first = int(np.argmax(rows["limit_0.99"].notna()))
        for name, model in arch_garch.MODELS.items():
            limits = arch_garch.limits(rows["loss"], first, LEVELS, model)
            for level in LEVELS:
                ours = backtest_forecasts(rows["loss"], var=rows[f"limit_{level}"], level=level)
                theirs = backtest_forecasts(rows["loss"], var=limits[level], level=level)
                score = theirs.scores["pinball"] / ours.scores["pinball"]
                found.append([level, name, theirs.breaches, theirs.expected, score])
    return pd.DataFrame(found, columns=["level", "method", "breaches", "expected", "score"])


def print_arch(judged: pd.DataFrame) -> None:
    rows = []
    for (level, method), own in judged.groupby(["level", "method"]):
        ratio = own["breaches"].sum() / own["expected"].sum()
        rows.append([f"{level:.1%}", method, f"{ratio:.2f}", f"{own['score'].mean():.3f}"])
    header = ["level", "method", "breaches over expected", "pinball score over the defaults'"]
    print_table("The models of the arch package", header, rows)


def run(*_: object) -> None:
    """Print the tables. The data are given, so there is nothing to replicate or to seed."""
    prices = daily_prices()
    results = compare_methods(prices)
    print_each_series(results)
    print_pooled(results)
    print_arch(beside_arch(prices))
