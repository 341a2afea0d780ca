"""Timing for the benchmarks. Rivals take turns, so that a noisy spell slows them alike."""

import gc
import subprocess
import sys
import time
from collections.abc import Callable, Mapping

import numpy as np

TAILMON = [sys.executable, "-m", "monitor"]


def student_losses(count: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_t(4, count)


def student_prices(count: int, keys: int = 1, seed: int = 0) -> np.ndarray:
    """Return prices with a column for each key."""
    return 100 * np.exp(np.cumsum(1e-4 * student_losses(count * keys, seed).reshape(count, keys), axis=0))


def seconds(work: Callable[[], object]) -> float:
    gc.collect()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(rivals: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """The least time of each, in seconds."""
    times = [{name: seconds(work) for name, work in rivals.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in rivals}


def in_new_process(program: str) -> list[float]:
    """Run Python code that prints numbers."""
    return list(map(float, subprocess.check_output([sys.executable, "-c", program], text=True).split()))


def judged(figure: float, aim: float, at_most: bool = True) -> list[str]:
    met = figure <= aim if at_most else figure >= aim
    return [
        f"{figure:,.0f}" if figure >= 100 else f"{figure:.2f}",
        f"{'<=' if at_most else '>='} {aim:,g}",
        "yes" if met else "NO",
    ]
