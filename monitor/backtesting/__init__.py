"""Tests of forecasts against the losses that followed. docs/backtesting.md gives their sources."""
