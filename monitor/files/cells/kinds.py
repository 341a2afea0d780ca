"""What kind of thing one cell's text is."""

import functools

from monitor.files.cells.dates import is_clock, is_date
from monitor.files.cells.numbers import UNSTORED, is_gap, possible_marks

GAP = "gap"
DATE = "date"
NUMBER = "number"
CLOCK = "clock"
TEXT = "text"


@functools.lru_cache(maxsize=2**15)
def classify(cell: str) -> str:
    """Return the cell's kind. Digits alone are a number; only their whole column can show them to be dates."""
    if is_gap(cell):
        return GAP
    if cell == UNSTORED:
        return NUMBER
    if possible_marks(cell):
        is_spaced_date = cell.count(" ") == 2 and is_date(cell)  # "13 01 2023" is no number with its digits grouped
        return DATE if is_spaced_date else NUMBER
    if is_date(cell):
        return DATE
    return CLOCK if is_clock(cell) else TEXT


def is_comment(cell: str) -> bool:
    """Return whether the cell opens a comment. "# note" does, and "#N/A" does not."""
    return cell == "#" or cell.startswith(("# ", "##"))
