"""El Methni & Stupfler (2017), Tables 3-5: relative mean squared errors with k by the stable stretch."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.oneshot import estimate_all, rank
from monitor.settings.monitor import Estimation
from studies import laws
from studies.markdown import print_table

PAPER_REPLICATIONS = 5000
LEVELS = 0.99, 0.995, 0.999
TABLES = {
    3: ("CTE", "cvar:", lambda t: 1),
    4: ("DP(1/3)", f"dual_power:alpha={1 / 3},", lambda t: 3 * (1 - t) ** 2),
    5: ("PH(2/3)", "proportional_hazard:", lambda t: 2 / 3 * t ** (-1 / 3)),
}
LAWS = {"frechet": laws.frechet, "burr1": lambda g: laws.burr(g, -1), "burr2": lambda g: laws.burr(g, -2)}
CELLS = list(itertools.product(TABLES, ("ae", "pl"), LEVELS))


def squared_errors(law: laws.Law, n: int, replications: int, rng: np.random.Generator) -> np.ndarray:
    measures = [f"{start}method={method}" for _, start, _ in TABLES.values() for method in ("ae", "pl")]
    settings = Estimation.of({"measures": measures, "levels": LEVELS, "k": "stable"})
    truth = np.array([law.weighted(level, TABLES[table][2]) for table, _, level in CELLS])
    values = [[found.value for found in estimate_all(rank(law.sample(n, rng)), settings)] for _ in range(replications)]
    return (np.array(values) / truth - 1) ** 2


def run(replications: int | None, rng: np.random.Generator) -> None:
    replications = replications or PAPER_REPLICATIONS
    paper = pd.read_csv(Path(__file__).with_name("el_methni_stupfler.csv"), index_col=[0, 1, 2, 3])
    texts = {}
    ratios = []
    differing = 0
    for inverse_gamma, column in itertools.product((6, 5, 4), paper.columns):
        family, n = column.split("_")
        errors = squared_errors(LAWS[family](1 / inverse_gamma), int(n), replications, rng)
        for (table, method, level), own in zip(CELLS, errors.T, strict=True):
            row = table, inverse_gamma, level, method
            ours = np.nanmean(own)
            error = np.nanstd(own) / np.sqrt(len(own))
            theirs = paper.loc[row, column]
            # The paper's figure has a Monte Carlo error of its own.
            differs = abs(ours - theirs) > 3 * error * np.sqrt(1 + replications / PAPER_REPLICATIONS)
            texts[row, column] = f"{ours:.4f} ± {error:.4f} ({theirs:.4f}){'*' * int(differs)}"
            ratios.append(ours / theirs)
            differing += differs
    for table, (name, _, _) in TABLES.items():
        rows = [
            [f"1/{row[1]}", row[2], row[3].upper(), *(texts[row, column] for column in paper.columns)]
            for row in paper.index
            if row[0] == table
        ]
        names = [f"{law} n={n}" for law in ("Frechet", "Burr -1", "Burr -2") for n in (100, 300)]
        print_table(
            f"Table {table}, {name}: our relative MSE ± its error (the paper's)",
            ["gamma", "level", "", *names],
            rows,
        )
    low, middle, high = np.quantile(ratios, [0, 0.5, 1])
    print(f"\n{replications} replications. {differing} of {len(ratios)} cells (*) differ by over three errors.")
    print(f"Ours over the paper's: median {middle:.2f}, from {low:.2f} to {high:.2f}.")
