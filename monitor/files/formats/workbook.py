"""Excel workbooks (.xlsx)."""

import datetime
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import IO, Any

from monitor.errors import InputError
from monitor.files.cells.names import fold
from monitor.files.cells.numbers import native
from monitor.files.formats.heading import HEAD_ROWS, find_heading
from monitor.files.formats.table import BATCH_CELLS, Batch, Row, Table, Wanted, batch_of


@contextmanager
def _guarded() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which do not touch values
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # and it raises whatever its XML parser meets
            raise InputError(f"the workbook is damaged ({error})") from None


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return native(value)
    return "" if value is None else str(value)


def _sheet_table(sheet: Any) -> Table:
    sheet.reset_dimensions()  # some writers state them wrongly, which would cut the data short

    def rows() -> Iterator[Row]:
        return ((number, list(map(_text, row))) for number, row in enumerate(sheet.iter_rows(values_only=True), 1))

    with _guarded():
        heading = find_heading(list(itertools.islice(rows(), HEAD_ROWS)))
    width = len(heading.columns)

    def batches(wanted: Wanted) -> Iterator[Batch]:
        remaining = itertools.islice(rows(), heading.first_line - 1, None)
        while True:
            with _guarded():
                some = list(itertools.islice(remaining, BATCH_CELLS // width))
            if not some:
                return
            # Cells cannot shift in a sheet, so a note beside the table is harmless.
            yield batch_of([(number, row[:width]) for number, row in some], wanted, width)

    return Table(heading.columns, batches, title_rows=heading.title_rows)


def workbook_table(stream: IO[bytes], name: str | None, suits: Callable[[Table], bool], stack: ExitStack) -> Table:
    """The named sheet, or else the only one with a table that suits."""
    import openpyxl  # slow to import

    with _guarded():
        book = stack.enter_context(closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)))
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        title = name if name in sheets else next((title for title in sheets if fold(title) == fold(name)), None)
        if title is None:
            raise InputError(f"there is no sheet {name!r}; the sheets are {', '.join(map(repr, sheets))}")
        return _sheet_table(sheets[title])

    tables, refusal = {}, InputError("it has no sheet in view")
    for title, sheet in reversed(sheets.items()):
        try:
            if sheet.sheet_state == "visible":
                tables[title] = _sheet_table(sheet)
        except InputError as error:
            refusal = error
    if not tables:
        raise refusal
    titles = [title for title in sheets if title in tables]
    # A cover or a summary may hold a number or two.
    titles = [title for title in titles if len(tables[title].columns[0].sample) > 3] or titles
    titles = [title for title in titles if suits(tables[title])] or titles
    if len(titles) > 1:
        raise InputError(f"several sheets hold a table ({', '.join(map(repr, titles))}); choose one with --sheet")
    if len(sheets) > 1:
        tables[titles[0]].notes.append(f"The sheet is {titles[0]!r}.")
    return tables[titles[0]]
