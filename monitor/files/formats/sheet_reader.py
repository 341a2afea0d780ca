"""A program that unpacks a workbook's sheets. It runs apart, since a small file can make the library abort.

The workbook comes on standard input. With no arguments it writes each sheet's name and whether it is in view; with
sheets' numbers, their rows. It writes a pickle for each part.
"""

import io
import itertools
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import python_calamine as calamine

MOST_MEMORY = 2**31
LONGEST_CELL = 2**17
_CELLS_AT_ONCE = 2**15


def _write(part: object) -> None:
    pickle.dump(part, sys.stdout.buffer)


def _numbered_rows(sheet: calamine.CalamineSheet, first_column: int) -> Iterator[tuple[int, list[Any]]]:
    """Yield each row with its number. Of a run of empty rows, only the first is given."""
    margin = [""] * first_column
    follows_empty_row = False
    for number, row in enumerate(sheet.iter_rows(), 1):
        is_empty = row.count("") == len(row)
        if not (is_empty and follows_empty_row):
            yield number, margin + row
        follows_empty_row = is_empty


def _write_sheet(sheet: calamine.CalamineSheet) -> None:
    """Write a sheet's rows in lists of a few at a time, and then an empty list."""
    if sheet.start and sheet.end:
        rows = _numbered_rows(sheet, sheet.start[1])
        rows_at_once = 1 + _CELLS_AT_ONCE // (sheet.end[1] + 1)
        while some := list(itertools.islice(rows, rows_at_once)):
            if any(type(cell) is str and len(cell) > LONGEST_CELL for _, row in some for cell in row):
                sys.exit(f"a cell holds over {LONGEST_CELL:,} characters")
            _write(some)
    _write([])


def main() -> None:
    with suppress(ImportError, ValueError, OSError):  # not on Windows, and not above a limit that is already set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    if len(sys.argv) == 1:
        grids = (each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet)
        _write(
            {
                each.name: (book.sheet_names.index(each.name), each.visible == calamine.SheetVisibleEnum.Visible)
                for each in grids
            }
        )
    for number in sys.argv[1:]:
        _write_sheet(book.get_sheet_by_index(int(number)))


if __name__ == "__main__":
    main()
