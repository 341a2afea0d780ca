"""What kind of thing one cell's text is."""

import functools

from monitor.files.cells.dates import is_clock, is_date
from monitor.files.cells.numbers import UNSTORED, is_gap, possible_marks

GAP, DATE, NUMBER, CLOCK, TEXT = range(5)


@functools.lru_cache(maxsize=2**15)
def classify(cell: str) -> int:
    if is_gap(cell):
        return GAP
    # Digits alone may be a date too, but that is for the whole column to show.
    if cell == UNSTORED or (possible_marks(cell) and not (cell.count(" ") == 2 and is_date(cell))):
        return NUMBER
    return DATE if is_date(cell) else CLOCK if is_clock(cell) else TEXT


def is_comment(cell: str) -> bool:
    return cell.startswith("#") and cell[1:2] in " #"
