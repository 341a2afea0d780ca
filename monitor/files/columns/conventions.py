"""Settling how a table writes its numbers and times, or saying that it cannot be told."""

import itertools
from collections.abc import Iterator

import pyarrow as pa

from monitor.errors import InputError
from monitor.files.cells.kinds import NUMBER, classify
from monitor.files.cells.numbers import decimal_mark, depends_on_mark, is_gap, tidy
from monitor.files.cells.time_formats import TimeFormat, date_order, is_zoned, style_of
from monitor.files.formats.table import Column, Table
from monitor.settings.reading import ReadOptions


def _whole(table: Table, column: Column) -> Iterator[list[str]]:
    """Yield all of a column's cells, a batch at a time, if they are text."""
    for batch in table.batches({column.position: None}):
        if pa.types.is_string(batch.cells[0].type):
            yield batch.cells[0].fill_null("").to_pylist()


def _mark_of_the_table(table: Table) -> str | None:
    """Return the decimal mark that the first cells of the first columns need, if they need one."""
    return decimal_mark(cell for column in table.columns[:50] for cell in column.sample if classify(cell) == NUMBER)


def decimal_for(table: Table, column: Column, options: ReadOptions) -> str:
    """Return a column's decimal mark. Its first cells nearly always tell; else the rest of it, or the other columns."""
    mark = options.decimal or decimal_mark(column.sample)
    if mark:
        return mark
    doubtful = next(filter(depends_on_mark, column.sample), None)  # such as 1.234 or 1,234

    # In a comma-separated file a bare point is decimal, unless quoted cells beside it say otherwise.
    may_be_a_point = doubtful is None or "." in doubtful
    opens_with_a_gap = bool(column.sample) and is_gap(column.sample[0])
    if table.separator == "," and may_be_a_point and not opens_with_a_gap and _mark_of_the_table(table) != ",":
        return "."

    for cells in _whole(table, column):
        mark = decimal_mark(cells)
        if mark:
            return mark
        doubtful = doubtful or next(filter(depends_on_mark, cells), None)
    mark = _mark_of_the_table(table)
    if mark:
        return mark
    if doubtful is None:
        return "."

    has_whole_numbers = any(tidy(cell).lstrip("-").isdigit() for cell in column.sample)
    may_group_with_points = table.separator == ";" or (table.separator != "," and has_whole_numbers)
    if "." in doubtful and not may_group_with_points:
        return "."
    raise InputError(
        f"in column {column.label!r}, {doubtful.strip()!r} could have a decimal mark or a thousands separator, "
        "and no other cell tells. Name the decimal mark with --decimal . or --decimal ,"
    )


def time_format_for(table: Table, column: Column, options: ReadOptions) -> TimeFormat:
    """Return how a column writes its times, or raise an error if that cannot be told."""
    style = style_of(column.sample)
    if style is None:
        example = next((cell for cell in column.sample if not is_gap(cell)), "")
        raise InputError(
            f"cannot read column {column.label!r} as times ({example.strip()[:40]!r}). Name another with "
            "--time-column, or use --time-column none if the rows are oldest first"
        )
    zoned = is_zoned(column.sample, style)
    if style != "text":
        return TimeFormat(style, zoned=zoned)
    if all(tidy(cell)[:4].isdigit() for cell in itertools.filterfalse(is_gap, column.sample)):
        return TimeFormat(style, "year-first", zoned)
    return TimeFormat(style, options.dates or date_order(_whole(table, column), column.label), zoned)
