"""How the engine's time and memory grow, with the six default measures."""

import numpy as np

from monitor import Monitor
from studies.markdown import print_table
from studies.timing import in_new_process, judged, race, student_losses

KEYS = 3000
SETTINGS = {"no filter": {}, "the market default": {"kind": "log-return"}}
LONG_RUN = 100_000_000
_MEMORY = """
import numpy as np, psutil
from monitor import Monitor, MonitorGroup
rng, resident = np.random.default_rng(0), lambda: psutil.Process().memory_info().rss
"""
_MANY_KEYS = f"""{_MEMORY}
group = MonitorGroup(**SETTINGS)
times = np.arange(3000).astype("datetime64[m]")
for key in range(KEYS + 100):
    before = resident() if key == 100 else key > 100 and before
    group.replay(str(key), 1e-4 * rng.standard_t(4, 3000), times)
print((resident() - before) / KEYS / 1e3)
"""
_LONG_RUN = f"""{_MEMORY}
monitor = Monitor()
for batch in range(1, 1001):
    monitor.update_many(rng.standard_t(4, {LONG_RUN // 1000}))
    if batch in (10, 1000):
        print(resident() / 1e6)
"""


def _costs(cases: dict[str, tuple[int, int, int, str]]) -> dict[str, float]:
    """Each case is a window, k, how many ticks to time, and the stream's shape. pot_k is 2k."""
    rounds = 3
    rivals = {}
    for name, (window, k, ticks, shape) in cases.items():
        count = window + rounds * ticks
        ramp = np.arange(1.0, count + 1)
        losses = {"random": student_losses(count), "rising": ramp, "falling": ramp[::-1]}[shape]
        # Far enough out that no level lies inside the data, where a sample version would be read instead.
        monitor = Monitor(window=window, k=k, pot_k=2 * k, levels=(1 - 10 / window, 1 - 1 / window), warmup=window)
        monitor.update_many(losses[:window])
        batches = iter(np.split(losses[window:], rounds))
        rivals[name] = lambda monitor=monitor, batches=batches: monitor.update_many(next(batches))
    return {name: 1e6 * spent / cases[name][2] for name, spent in race(rivals, rounds).items()}


def run() -> None:
    cost = _costs(
        {
            "window 1,000, k = 50": (1000, 50, 500_000, "random"),
            "window 1,000,000, k = 50": (10**6, 50, 500_000, "random"),
            "window 1,000,000, k = 500": (10**6, 500, 100_000, "random"),
            "window 1,000,000, k = 5,000": (10**6, 5000, 20_000, "random"),
            "window 1,000,000, k = 50,000": (10**6, 50_000, 2000, "random"),
            "rising ramp, window 1,000, k = 50": (1000, 50, 20_000, "rising"),
            "falling ramp, window 1,000, k = 50": (1000, 50, 20_000, "falling"),
            "rising ramp, window 1,000,000, k = 50": (10**6, 50, 20_000, "rising"),
        }
    )
    small, large, *_ = cost.values()
    print_table(
        "Microseconds a tick",
        ["", "time", "over the first"],
        ([n, f"{c:.2f}", f"{c / small:.1f}"] for n, c in cost.items()),
    )
    early, late = in_new_process(_LONG_RUN)
    rows = [["window 1,000,000 over window 1,000", *judged(large / small, 3)]]
    for name, settings in SETTINGS.items():
        (size,) = in_new_process(f"SETTINGS, KEYS = {settings}, {KEYS}{_MANY_KEYS}")
        rows.append([f"KB a key, of {KEYS:,} keys in one process, {name}", *judged(size, 24)])
    rows.append([f"memory after {LONG_RUN:,} ticks over that after {LONG_RUN // 100:,}", *judged(late / early, 1.05)])
    print_table("Growth", ["", "figure", "aim", "met"], rows)
