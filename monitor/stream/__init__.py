"""Monitors: the window, the filter, alerts and snapshots. Nothing here does I/O."""
