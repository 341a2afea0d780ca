"""Pickles of a `Reading` from release 0.1.0 name this module."""

from monitor.engine.plan import plan_for as layout_for

__all__ = ["layout_for"]
