import numpy as np
import pandas as pd

from monitor import Monitor
from tests.support.markets import prices_of


def test_the_surge_is_the_recent_size_of_moves_over_their_long_mean():
    """No move is large enough to be clipped."""
    sizes = np.random.default_rng(0).uniform(1e-4, 3e-4, 6000) * np.interp(range(6000), [5000, 5800], [1, 1.8])
    prices = prices_of(sizes * (-1) ** np.arange(6000), pd.date_range("2024", periods=6000, freq="min"))
    moves = pd.Series(sizes[1:])
    expected = moves.ewm(alpha=1 / 30, adjust=False).mean() / moves.expanding().mean()
    surge = Monitor(kind="price", season="none").update_many(prices)["surge"].to_numpy()[1:]
    assert np.isnan(surge[:249]).all()
    np.testing.assert_allclose(surge[500:], expected[500:], rtol=2e-3)
    assert surge[-1] > 1.5


def test_losses_and_untimed_prices_have_no_surge():
    values = 1 + np.random.default_rng(0).random(600)
    assert "surge" not in Monitor(kind="loss").update_many(values)
    assert Monitor(kind="price").update_many(values)["surge"].isna().all()
