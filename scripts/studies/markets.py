"""Who would be paged for a whole market? One real market is replayed, and so are simulated ones of many keys."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.jobs.rehearsal import Paging
from studies import live_feeds
from studies.markdown import print_table
from studies.paging import MONTH, rehearsed

FALLS = {
    "building: 0.5%, 1.3%, 3.3% and 8% in a row": [0.005, 0.013, 0.033, 0.08],
    "steady: ten of 0.5%": [0.00513] * 10,
    "slow: 5% in an hour": [0.0513 / 60] * 60,
    "slow: 5% in two hours": [0.0513 / 120] * 120,
    "slow: 5% in four hours": [0.0513 / 240] * 240,
    "slow: 5% in eight hours": [0.0513 / 480] * 480,
    "slow: 10% in eight hours": [0.1054 / 480] * 480,
}
CALM_MINUTES = 5 * 1440
_FACTOR_SHARE = 0.3  # of each key's variance
_WARM_UP = 300

Shock = Callable[[int, np.ndarray], None]  # it changes the returns of the key with this number


def moves(rng: np.random.Generator, count: int) -> np.ndarray:
    """Student's t with four degrees of freedom, with a variance of 1."""
    return rng.standard_t(4, count) / np.sqrt(2)


def market(
    keys: int, ticks: int, gap: str, volatility: float, rng: np.random.Generator, shock: Shock | None = None
) -> Iterator[tuple[str, pd.Series]]:
    """Yield each key with its prices. The keys share a factor."""
    times = pd.date_range("2026-01-05", periods=ticks, freq=gap)
    factor = np.sqrt(_FACTOR_SHARE) * moves(rng, ticks)
    for number in range(keys):
        returns = volatility * (factor + np.sqrt(1 - _FACTOR_SHARE) * moves(rng, ticks))
        if shock:
            shock(number, returns)
        yield f"k{number}", pd.Series(100 * np.exp(np.cumsum(returns)), times)


def pages_for_fall(losses: list[float], rng: np.random.Generator) -> bool:
    """Tell whether these losses page before they are over. Noise is laid over them, but leaves their sum as it is."""

    def shock(_: int, returns: np.ndarray) -> None:
        returns[CALM_MINUTES:] -= returns[CALM_MINUTES:].mean() + np.array(losses)

    ((key, prices),) = market(1, CALM_MINUTES + len(losses), "min", 5e-4, rng, shock)
    start = prices.index[CALM_MINUTES].value
    paging = rehearsed({key: prices})
    return any(each.pages and (each.opened >= start or each.resolved is None) for each in paging.incidents)


def with_one_crash(keys: int, ticks: int, gap: str, volatility: float, rng: np.random.Generator) -> Paging:
    """Rehearse a healthy market in which the first key loses 20% in its last ten ticks."""

    def shock(number: int, returns: np.ndarray) -> None:
        if number == 0:
            returns[-10:] += np.log(0.8) / 10

    return rehearsed(market(keys, ticks, gap, volatility, rng, shock))


def real_episodes(*flags: str) -> list[dict]:
    with tempfile.TemporaryDirectory() as out:
        file = live_feeds.DATA / "desk" / "us24_5min.csv.gz"
        command = [sys.executable, "-m", "monitor", "replay", file, "--kind", "price", "--all-columns", "--out", out]
        subprocess.run([*command, *flags], check=True, capture_output=True)
        return list(map(json.loads, (Path(out) / "episodes.jsonl").read_text().splitlines()))


def _real_market() -> None:
    times = pd.read_csv(live_feeds.DATA / "desk" / "us24_5min.csv.gz", index_col=0, parse_dates=True).index
    months = (times[-1] - times[0]) / MONTH
    rows = []
    for flags in (["--calendar", "XNYS"], ["--calendar", "XNYS", "--pages-per-month", "3"], []):
        episodes = real_episodes(*flags)
        pages = sum(each["pages"] for each in episodes)
        closures = sum(each["kind"] == "silent_feed" for each in episodes)
        on_the_day = sum(each["opened"].startswith("2025-10-10") for each in episodes)
        rows.append([" ".join(flags) or "none", f"{pages / months:.1f}", str(closures), str(on_the_day)])
    print_table("24 US shares", ["flags", "pages a month", "episodes of silence", "episodes on 10 October"], rows)


def _healthy_markets(rng: np.random.Generator) -> None:
    rows = []
    for keys, ticks, gap, volatility in (
        (200, 45_000, "1min", 5e-4),
        (10_000, 9000, "5min", 1e-3),
        (10_000, 2500, "1h", 4e-3),
    ):
        paging = with_one_crash(keys, ticks, gap, volatility, rng)
        months = (ticks - _WARM_UP) * pd.Timedelta(gap) / MONTH
        crash_pages = any("k0" in each.keys and each.resolved is None for each in paging.episodes)
        years = f"{paging.bar / (12 * MONTH.total_seconds()):,.0f}"
        rows.append([f"{keys:,}", gap, f"{months:.1f}", f"{paging.pages / months:.1f}", years, str(crash_pages)])
    print_table("Healthy markets", ["keys", "ticks", "months", "pages a month", "bar in years", "a crash pages"], rows)


def run(replications: int | None, rng: np.random.Generator) -> None:
    seeds = replications or 200
    rows = [
        [name, f"{sum(pages_for_fall(losses, rng) for _ in range(seeds))} of {seeds}"] for name, losses in FALLS.items()
    ]
    print_table("Falls after five calm days of minutes", ["fall", "runs that page"], rows)
    _real_market()
    _healthy_markets(rng)
