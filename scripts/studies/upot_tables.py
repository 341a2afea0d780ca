"""Troop, Godin & Yu (2021), Appendix D: CVaR at 0.998 from 50,000 losses, with the automatic threshold."""

from pathlib import Path

import numpy as np
import pandas as pd

from monitor.oneshot import estimate_all, rank
from monitor.settings.monitor import Estimation
from studies import laws
from studies.markdown import print_table

PAPER_REPLICATIONS = 1000
N = 50_000
LEVEL = 0.998
MEASURES = "cvar_pot", "cvar_pot:method=bpot", "cvar_pot:method=upot_unguarded"
COMPARED = "upot", "bpot", "sample"


def simulate(paper: pd.Series, replications: int, rng: np.random.Generator) -> tuple[str, float, np.ndarray]:
    """The law's name, its true CVaR, and a column of findings for each replication."""
    if paper.family == "burr":
        law = laws.burr(1 / (paper["first"] * paper.second), -1 / paper.second)
        name = f"Burr({paper['first']:g}, {paper.second:g})"
        truth = law.weighted(LEVEL)
    elif paper.family == "frechet":
        law = laws.frechet(1 / paper["first"])
        name = f"Frechet({paper['first']:g})"
        truth = law.weighted(LEVEL)
    else:
        law = laws.student(paper["first"])
        name = f"half-t({paper['first']:g})"
        truth = law.weighted((1 + LEVEL) / 2)
    settings = Estimation.of({"measures": MEASURES, "levels": LEVEL, "pot_k": "tests", "interval": "paper"})
    rows = []
    for _ in range(replications):
        ranked = rank(np.abs(law.sample(N, rng)))
        upot, bpot, unguarded = estimate_all(ranked, settings)
        # Taken directly, since the package withholds it where Hill's estimate is 1 or more.
        average = ranked[: round(N * (1 - LEVEL)) + 1].mean()
        half_width = unguarded.high - unguarded.value
        withheld = upot.status != "corrected"
        rows.append([upot.value, bpot.value, average, unguarded.value, half_width, withheld, 1 - upot.k / N])
    return name, truth, np.array(rows, float).T


def run(replications: int | None, rng: np.random.Generator) -> None:
    replications = replications or PAPER_REPLICATIONS
    root = np.sqrt(replications)
    rmse_rows = []
    bias_rows = []
    losses = []
    for _, paper in pd.read_csv(Path(__file__).with_name("troop_godin_yu.csv")).iterrows():
        name, truth, found = simulate(paper, replications, rng)
        errors = found[:4] - truth
        (half_width, withheld, percentile) = found[4:]
        rmse = np.sqrt(np.nanmean(errors**2, axis=1))
        rmse_error = np.nanstd(errors**2, axis=1) / root / (2 * rmse)
        gain_error = np.nanstd(errors[1] ** 2 - errors[0] ** 2) / root / (rmse[0] + rmse[1])
        if paper.rmse_upot < paper.rmse_bpot and rmse[0] - rmse[1] > 2 * gain_error:
            losses.append(name)
        rmse_rows.append(
            [
                name,
                *(f"{rmse[i]:.2f} ± {rmse_error[i]:.2f} ({paper[f'rmse_{m}']:.2f})" for i, m in enumerate(COMPARED)),
                f"{rmse[1] - rmse[0]:.2f} ± {gain_error:.2f}",
                f"{rmse[3]:.4g}",
                f"{withheld.mean():.1%}",
            ]
        )
        covered = np.mean(np.abs(errors[3]) <= half_width)
        bias = np.nanmean(errors, axis=1)
        bias_error = np.nanstd(errors, axis=1) / root
        bias_rows.append(
            [
                name,
                f"{truth:.2f} ({paper.cvar:.2f})",
                *(f"{bias[i]:.2f} ± {bias_error[i]:.2f} ({paper[f'bias_{m}']:.2f})" for i, m in enumerate(COMPARED)),
                f"{percentile.mean():.2f} ({paper.percentile:.2f})",
                f"{covered:.2f} ± {np.sqrt(covered * (1 - covered)) / root:.2f} ({paper.coverage:.2f})",
                f"{np.nanmean(half_width):.1f}",
            ]
        )
    names = ["UPOT", "BPOT", "sample average"]
    print_table("RMSE ± its error (the paper's)", ["law", *names, "BPOT - UPOT", "unguarded", "withheld"], rmse_rows)
    print_table(
        "Bias, threshold and coverage (the paper's)",
        ["law", "CVaR", *names, "percentile", "coverage", "half-width"],
        bias_rows,
    )
    print(
        f"\n{replications} replications. UPOT is worse than BPOT by over two errors on: {', '.join(losses) or 'none'}."
    )
