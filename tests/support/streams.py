"""Seeded streams, ordinary and awkward."""

import numpy as np


def _visited_by(value, values):
    values[len(values) // 3] = value
    return values


def _student(rng, n):
    return rng.standard_t(4, n)


def _runs(rng, n):
    parts = [_student(rng, n // 4), np.full(n // 2, 0.7), _student(rng, n)]
    return np.concatenate(parts)[:n]


STREAMS = {
    "student": _student,
    "ties": lambda rng, n: np.round(_student(rng, n), 1),
    "coarse_ties": lambda rng, n: np.round(_student(rng, n)),
    "constant": lambda rng, n: np.full(n, 0.3),
    "zeros": lambda rng, n: np.zeros(n),
    "constant_run": _runs,
    "zero_one": lambda rng, n: 1.0 * (rng.random(n) < np.linspace(0.01, 0.4, n)),
    "zero_one_runs": lambda rng, n: np.repeat(1.0 * (rng.random(n) < 0.3), rng.integers(1, 40, n))[:n],
    "only_gains": lambda rng, n: -np.abs(_student(rng, n)),
    "rising": lambda rng, n: np.linspace(-1, 5, n),
    "falling": lambda rng, n: np.linspace(5, -1, n),
    "sorted_heavy": lambda rng, n: np.sort(rng.pareto(2, n)),
    "sorted_heavy_falling": lambda rng, n: np.sort(rng.pareto(2, n))[::-1],
    "uniform": lambda rng, n: rng.random(n),
    "normal": lambda rng, n: rng.normal(size=n),
    "offset": lambda rng, n: 1e6 + _student(rng, n),
    "heavy": lambda rng, n: rng.pareto(1.6, n),
    "very_heavy": lambda rng, n: rng.pareto(0.5, n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "huge_loss": lambda rng, n: _visited_by(1e17, _student(rng, n)),
    "huge_gain": lambda rng, n: _visited_by(-1e17, _student(rng, n)),
    "tiny_unit": lambda rng, n: 1e-8 * _student(rng, n),
    "large_unit": lambda rng, n: 1e8 * _student(rng, n),
}


def stream(name, n, seed=0):
    return STREAMS[name](np.random.default_rng(seed), n)


def pareto(n, gamma, seed=0):
    return np.random.default_rng(seed).random(n) ** -gamma
