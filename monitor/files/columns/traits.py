"""What a column's name and first cells say of it."""

from enum import IntEnum

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.files.cells import names
from monitor.files.cells.kinds import NUMBER
from monitor.files.cells.numbers import parse_number, tidy
from monitor.files.formats.table import Column

_VALUE_NAMES = names.CLOSE.union(names.PRICE, *names.BY_KIND.values())


class Naming(IntEnum):
    """What a column's name says that it holds, from the most like a time to the least."""

    A_TIME = 0
    PARTLY_A_TIME = 1
    NOTHING = 2
    SOMETHING_ELSE = 3


def naming_of(column: Column) -> Naming:
    if column.is_called(names.DATE_OR_CLOCK):
        return Naming.A_TIME
    if column.words & names.TIME_PARTS:
        return Naming.PARTLY_A_TIME
    is_numbering = column.words & names.ID_PARTS or names.fold(column.name).endswith(("number", "nummer", "nr"))
    if is_numbering or column.is_called(_VALUE_NAMES):
        return Naming.SOMETHING_ELSE
    return Naming.NOTHING


def is_id(column: Column) -> bool:
    """Tell whether a column is named like an id, and not like a time."""
    return bool(column.words & names.ID_PARTS) and naming_of(column) == Naming.SOMETHING_ELSE


def numbers_in(column: Column) -> Floats:
    """Return those of a column's first cells that are plain numbers."""
    numbers = np.array([parse_number(cell, ".") for cell in column.sample], float)
    return np.asarray(numbers[np.isfinite(numbers)])


def is_within(column: Column, most: float) -> bool:
    """Tell whether a column holds numbers from 0 to `most`."""
    numbers = numbers_in(column)
    return column.is_mostly(NUMBER) and bool(((numbers >= 0) & (numbers <= most)).all())


def is_counter(column: Column) -> bool:
    """Tell whether a column just numbers the rows, from 0 or 1."""
    steps = np.diff(numbers_in(column))
    return len(steps) > 0 and bool((steps == 1).all()) and tidy(column.sample[0]) in ("0", "1")


def counts_by_ones(column: Column) -> bool:
    """Tell whether a column mostly steps by one, without the leap that a date makes at the end of a month or year."""
    steps = np.abs(np.diff(numbers_in(column)))
    return len(steps) > 0 and bool(np.median(steps) == 1 and steps.max() < 70)


def runs_like_ids(column: Column) -> bool:
    """Tell whether a column holds whole numbers that always rise, and by little."""
    numbers = numbers_in(column)
    steps = np.diff(numbers)
    if len(steps) <= 6 or (numbers % 1).any():
        return False
    return bool(steps.min() > 0 and steps.max() <= max(numbers[0] / 20, 1))
