"""A streaming monitor of extreme risk. The names in `__all__` are the public interface; all else is private."""

import importlib
from typing import TYPE_CHECKING, Any

from monitor.errors import DataWarning, InputError, MonitorError, SettingsError, SnapshotError

if TYPE_CHECKING:
    from monitor.backtesting.assessment import Backtest, backtest_forecasts
    from monitor.backtesting.forecasts import backtest
    from monitor.estimators.registry import register_distortion
    from monitor.files.series import read_series
    from monitor.interface.alerts import Alert
    from monitor.interface.book import Book
    from monitor.interface.group import MonitorGroup
    from monitor.interface.monitor import Monitor
    from monitor.interface.results import Reading, Replay
    from monitor.oneshot import Estimate, estimate

__version__ = "0.3.0"

__all__ = [
    "Alert",
    "Backtest",
    "Book",
    "DataWarning",
    "Estimate",
    "InputError",
    "Monitor",
    "MonitorError",
    "MonitorGroup",
    "Reading",
    "Replay",
    "SettingsError",
    "SnapshotError",
    "backtest",
    "backtest_forecasts",
    "estimate",
    "read_series",
    "register_distortion",
]

# Imported on first use, so that `tailmon --help` does not wait for pandas and Numba.
_HOMES = {
    "Alert": "interface.alerts",
    "Backtest": "backtesting.assessment",
    "Book": "interface.book",
    "Estimate": "oneshot",
    "Monitor": "interface.monitor",
    "MonitorGroup": "interface.group",
    "Reading": "interface.results",
    "Replay": "interface.results",
    "backtest": "backtesting.forecasts",
    "backtest_forecasts": "backtesting.assessment",
    "estimate": "oneshot",
    "read_series": "files.series",
    "register_distortion": "estimators.registry",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'monitor' has no attribute {name!r}")
        return getattr(importlib.import_module(f"monitor.{_HOMES[name]}"), name)
