"""The blend beside GARCH, and TGV beside what followed. The series are those of docs/validation.md."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from monitor import Monitor, backtest
from studies import live_feeds
from studies.live_feeds import LEVELS, SETTLING
from studies.markdown import print_table

TAILS = ("lower", "upper")
TICKS_AFTER_A_BREACH = 5
PEGGED = "fx/eurchf_1h"  # its one jump outweighs all the other breaches

Market = list[tuple[str, pd.Series]]  # the kind and the values of each series


def markets() -> Iterator[tuple[str, Market]]:
    yield "daily", [("log-return", pd.Series(returns)) for returns in live_feeds.daily_returns().values()]
    for folder in live_feeds.INTRADAY:
        yield folder, [("price", prices) for prices in live_feeds.read(folder).values()]


def judged_rows(values: pd.Series, **settings: Any) -> pd.DataFrame:
    rows = Monitor(measures="var", **settings).update_many(values)
    return rows.iloc[SETTLING:].dropna(subset=["loss", "limit_0.99"])


def pinball(rows: pd.DataFrame, level: float) -> float:
    misses = rows["loss"] - rows[f"limit_{level}"]
    return float(np.maximum(level * misses, (level - 1) * misses).mean())


def repeats(rows: pd.DataFrame) -> np.ndarray:
    """Count the breaches at 99% that come soon after another, and those that were expected then."""
    breached = rows["breach_0.99"].astype(int)
    follows_one = breached.rolling(TICKS_AFTER_A_BREACH).sum().shift() > 0
    return np.array([breached[follows_one].sum(), 0.01 * follows_one.sum()])


def compare(market: Market) -> pd.DataFrame:
    """Return the blend's scores over GARCH's, and each filter's repeated breaches, for each series and tail."""
    found = []
    for kind, values in market:
        for tail in TAILS:
            blend = judged_rows(values, kind=kind, tail=tail, filter="blend")
            garch = judged_rows(values, kind=kind, tail=tail, filter="garch")
            scores = {level: pinball(blend, level) / pinball(garch, level) for level in LEVELS}
            found.append(scores | {"blend": repeats(blend), "garch": repeats(garch)})
    return pd.DataFrame(found)


def comparison_figures(compared: pd.DataFrame) -> list[str]:
    figures = [f"{compared[level].mean():.3f}" for level in LEVELS]
    for filter in ("blend", "garch"):
        breaches, expected = compared[filter].sum()
        figures.append(f"{breaches / expected:.2f}")
    return figures


def realised_spread(market: Market, filter: str, measure: str) -> float:
    """Return the realised spread beyond the 99% limit over this measure. It is a mean over the series."""
    ratios = []
    for kind, values in market:
        (found,) = backtest(values, kind=kind, filter=filter, measures=measure, levels=0.99)
        ratios.append(found.tests["tail_spread"].statistic)
    return float(np.nanmean(ratios))


def spread_figures(market: Market) -> list[str]:
    choices = itertools.product(("garch", "blend"), ("tgv:method=direct", "tgv"))
    return [f"{realised_spread(market, filter, measure):.2f}" for filter, measure in choices]


def metrics_figures() -> list[str]:
    scores = []
    for losses in live_feeds.read("metrics").values():
        blend = judged_rows(losses, drift=True, calibrate=True, filter="blend")
        garch = judged_rows(losses, drift=True, calibrate=True, filter="garch")
        scores.append([pinball(blend, level) / pinball(garch, level) for level in LEVELS])
    return [f"{score:.3f}" for score in np.mean(scores, axis=0)]


def run(*_: object) -> None:
    """The data are given, so there is nothing to replicate or to seed."""
    live_feeds.require_data()
    compared = {}
    spreads = []
    for name, market in markets():
        compared[name] = compare(market)
        spreads.append([name, *spread_figures(market)])
    floating = [("price", prices) for name, prices in live_feeds.read("fx").items() if name != PEGGED]
    spreads.append(["fx, without the franc", *spread_figures(floating)])
    compared["**all prices**"] = pd.concat(compared.values())

    rows = [[name, *comparison_figures(each)] for name, each in compared.items()]
    rows.append(["metrics, with `drift`", *metrics_figures(), "", ""])
    header = ["series", "score at 99%", "score at 99.9%", "repeats, blend", "repeats, GARCH"]
    print_table("The blend beside GARCH", header, rows)
    header = ["series", "GARCH, direct", "GARCH, default", "blend, direct", "blend, default"]
    print_table("The realised spread beyond the 99% limit, over TGV", header, spreads)
