"""How often the default 95% intervals hold the true value, with the default k."""

import itertools
from collections.abc import Callable

import numpy as np

from monitor.oneshot import estimate_all, rank
from monitor.settings.monitor import DEFAULT_MEASURES, Estimation
from studies import laws
from studies.markdown import print_table

REPLICATIONS = 2000
LEVELS = (0.99, 0.999)
LAWS = [
    *(family(gamma) for family in (laws.pareto, laws.frechet) for gamma in (0.25, 0.5)),
    laws.burr(0.25, -1),
    laws.burr(0.5, -2),
    laws.student(4),
    laws.student(2.5),
]
TRUTHS: dict[str, Callable[[laws.Law, float], float]] = {
    "var": laws.Law.var,
    "xes": laws.Law.xes,
    "cvar": laws.Law.weighted,
    "var_pot": laws.Law.var,
    "cvar_pot": laws.Law.weighted,
    "tgv": laws.Law.gini,
    "var:method=bias_reduced,rho=-1": laws.Law.var,
    "cvar:method=ae": laws.Law.weighted,
    "cvar:method=sample": laws.Law.weighted,
    "cvar_composite": laws.Law.weighted,
    "expectile": laws.Law.expectile,
    "xes:method=asymptotic,beta=1": laws.Law.xes,
    "dual_power": lambda law, level: law.weighted(level, lambda t: 2 * (1 - t)),
    "stop_loss": lambda law, level: (1 - level) * (law.weighted(level) - law.var(level)),
    "tail_moment:power=1.2": lambda law, level: law.weighted(level, power=1.2),
    "tgv:method=indirect": laws.Law.gini,
    "gini_shortfall": lambda law, level: law.weighted(level) + 0.5 * law.gini(level),
}


def run(replications: int | None, rng: np.random.Generator) -> None:
    replications = replications or REPLICATIONS
    settings = Estimation.of({"measures": list(TRUTHS), "levels": LEVELS, "interval": "default"})
    rows = []
    least = 1.0
    usual = len(DEFAULT_MEASURES)
    for law in LAWS:
        truth = np.array([true(law, level) for true, level in itertools.product(TRUTHS.values(), LEVELS)])
        for n in (1000, 5000):
            samples = (estimate_all(rank(law.sample(n, rng)), settings) for _ in range(replications))
            ends = np.array([[(found.low, found.high) for found in sample] for sample in samples])
            # An estimate that is missing counts as a miss.
            covered = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0).reshape(-1, len(LEVELS))
            worst = usual + covered[usual:].min(axis=1).argmin()
            cells = (" / ".join(f"{100 * share:.0f}" for share in pair) for pair in covered[:usual])
            rows.append([law.name, n, *cells, f"{100 * covered[worst].min():.0f} ({list(TRUTHS)[worst]})"])
            if law.name.startswith(("Pareto", "Frechet")):
                least = min(least, covered.min())
    header = ["law", "n", *DEFAULT_MEASURES, f"least of {len(TRUTHS) - usual} others"]
    print_table("Coverage in percent, at 0.99 / 0.999", header, rows)
    print(f"\n{replications} replications, so an error of {np.sqrt(0.95 * 0.05 / replications):.1%} near 95%.")
    print(f"The least on Pareto and Frechet is {least:.1%}.")
