"""Losses for which a plain window is a poor model, though calibration makes the count of breaches right."""

import numpy as np


def in_threes(count):
    """Each loss comes three times in a row, so a breach is nearly always repeated."""
    return np.repeat(np.random.default_rng(0).standard_t(4, count // 3), 3)


def steadily_growing(count):
    """The scale doubles within a window's length, so the window's own limit is always too low."""
    return np.random.default_rng(0).normal(size=count) * 2 ** (np.arange(count) / 900)
