"""On every tick, the engine agrees with a version that starts from scratch."""

import math

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor
from tests.support import slow
from tests.support.streams import STREAMS, stream


def assert_row_matches(row, expected, where):
    for column, value in expected.items():
        found = row[column]
        tolerance = 1e-6 if "_pot" in column else 1e-9
        if math.isfinite(value):
            # pytest.approx would cost as much as the slow version itself.
            assert abs(found - value) <= max(tolerance * abs(value), 1e-300), (where, column)
        else:
            assert found == value or (math.isnan(found) and math.isnan(value)), (where, column)
            assert column.rpartition("_")[0] in row["status"] or ";" not in row["status"]
            assert not row["status"].startswith("ok")


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.slow
def test_every_tick_of_a_count_window(name):
    losses = stream(name, 520)
    window = 200
    levels = (0.8, 0.99, 0.999)
    rows = Monitor(window=window, k=0.1, pot_k=0.15, levels=levels, warmup=100, rho=-1).update_many(losses)
    assert (rows["status"][:99] == "warming_up").all()
    for t, row in enumerate(rows.to_dict("records")[99:], 99):
        held = losses[max(0, t + 1 - window) : t + 1]
        y = slow.falling(held)
        k = slow.tail_size(y, len(held) // 10, 0.25)
        pot_k = slow.tail_size(y, len(held) * 15 // 100, 0.5)
        if (y[0] <= 0 == y[len(held) // 10] and losses[:t].max() > 0) or not k:
            assert [row[f"var_{level}"] for level in levels] == [
                y[int(slow.expected_above(len(y), level))] for level in levels
            ]
            continue
        assert (row["k"], row["pot_k"]) == (k, pot_k)
        assert_row_matches(row, slow.default_measures(held, k, pot_k, levels, -1), t)


@pytest.mark.parametrize("name", ["student", "heavy", "huge_loss"])
@pytest.mark.slow
def test_every_tick_at_the_default_settings(name):
    losses = stream(name, 1700, seed=5)
    rows = Monitor().update_many(losses)
    for t, row in enumerate(rows.to_dict("records")[249:], 249):
        held = losses[max(0, t - 999) : t + 1]
        if (t + 1) % 250 == 0:
            rho = slow.adaptive_rho(slow.falling(held))
        expected = slow.default_measures(held, len(held) // 20, len(held) // 10, (0.99, 0.999), rho)
        assert_row_matches(row, expected, t)
    if name == "heavy":
        assert rows["status"].str.contains("cvar_pot: corrected").sum() > 500


@pytest.mark.parametrize("name", ["student", "ties", "falling", "huge_loss"])
def test_every_tick_of_a_duration_window(name):
    rng = np.random.default_rng(3)
    hours = rng.exponential(3, 900).round()
    hours[[400, 700]] = 24 * 25, 24 * 90  # gaps that push out most of the window, and all of it
    series = pd.Series(stream(name, 900), pd.Timestamp("2020-01-01") + pd.to_timedelta(hours.cumsum(), "h"))
    rows = Monitor(window="30d", k=0.1, pot_k=0.15, levels=0.995, warmup=50, rho=-1).update_many(series)
    sizes = series.rolling("30D").count().astype(int)
    assert sizes.iloc[700] == 1
    for t, (row, n) in enumerate(zip(rows.to_dict("records"), sizes, strict=True)):
        if t >= 49 and n < 14:
            assert row["status"] == "too_few_losses"
        elif t >= 49 and n >= 60:
            expected = slow.default_measures(series.iloc[t + 1 - n : t + 1], n // 10, n * 15 // 100, [0.995], -1)
            assert_row_matches(row, expected, t)


@pytest.mark.parametrize("p", [0, 0.5, 2, 2.5])
@pytest.mark.parametrize("name", ["normal", "ties", "huge_loss", "rising", "constant_run"])
def test_running_pair_sums(name, p):
    losses = stream(name, 700)
    rows = Monitor(window=200, k=20, levels=0.99, measures=f"tgv:p={p}").update_many(losses)
    compared = 0
    for t in range(199, 700):
        y = slow.falling(losses[t - 199 : t + 1])
        gamma = slow.moment_estimate(y, 20)[0]
        expected = slow.pair_spread(y[:20], p) * 10**gamma if p * gamma < 1 else np.nan
        assert rows[f"tgv:p={p}_0.99"][t] == pytest.approx(expected, rel=1e-9, abs=1e-300, nan_ok=True), t
        compared += np.isfinite(expected)
    assert compared > 100


@pytest.mark.parametrize("giant", [1e17, -1e17, 1e100])
def test_a_huge_value_leaves_no_trace(giant):
    losses = stream("student", 1500)
    visited = losses.copy()
    visited[300] = giant
    clean, after = (Monitor(rho=-1).update_many(values)[1301:] for values in (losses, visited))
    pd.testing.assert_frame_equal(clean, after, rtol=1e-11, atol=0)
