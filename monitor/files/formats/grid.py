"""A table from rows of text, as a sheet has them, or one table among several in a text file."""

import itertools
from collections.abc import Callable, Iterator

from monitor.files.formats.heading import HEAD_ROWS, find_heading
from monitor.files.formats.sections import numbered_table
from monitor.files.formats.table import BATCH_CELLS, Batch, Line, Table, Wanted, batch_of, filled_width
from monitor.settings.reading import ALL_TABLES


def grid_table(rows: Callable[[], Iterator[Line]], which: int | str | None, separator: str = "") -> Table:
    """Make a table from a function that yields its rows afresh.

    A sheet has no `separator`. Its cells cannot shift, so a note beside the table is harmless, and is cut off.
    """
    notes = []
    unit = "line" if separator else "row"
    if which is not None and which != ALL_TABLES:
        chosen = numbered_table(rows(), which)
        line, first = next(row for row in chosen if filled_width(row[1]))
        rows = chosen.__iter__
        opening = " ".join(filter(None, map(str.strip, first)))
        notes.append(f"Table {which} is on {unit}s {line} to {chosen[-1][0]}, and opens with {opening[:60]!r}.")
    heading = find_heading(list(itertools.islice(rows(), HEAD_ROWS)), is_one_table=bool(notes))
    width = len(heading.columns)

    def batches(wanted: Wanted) -> Iterator[Batch]:
        remaining = itertools.dropwhile(lambda row: row[0] < heading.first_line, rows())
        while some := list(itertools.islice(remaining, BATCH_CELLS // width)):
            if not separator:
                some = [(number, row[:width]) for number, row in some]
            yield batch_of(some, wanted, width)

    return Table(heading.columns, batches, unit, separator, heading.title_rows, notes)
