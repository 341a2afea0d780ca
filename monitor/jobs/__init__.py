"""Replay, estimate and backtest over files, and their writers."""
