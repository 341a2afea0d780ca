"""Settling how a table writes its numbers and times, or saying that it cannot be told."""

import itertools
from collections.abc import Iterator

import pyarrow as pa

from monitor.errors import InputError
from monitor.files.cells.kinds import NUMBER, classify
from monitor.files.cells.numbers import decimal_mark, depends_on_mark, is_gap, tidy
from monitor.files.cells.times import TimeFormat, date_order, is_zoned, style_of
from monitor.files.formats.table import Column, Table
from monitor.settings.reading import ReadOptions


def _whole(table: Table, column: Column) -> Iterator[list[str]]:
    for batch in table.batches({column.position: None}):
        if pa.types.is_string(batch.cells[0].type):
            yield batch.cells[0].fill_null("").to_pylist()


def decimal_for(table: Table, column: Column, options: ReadOptions) -> str:
    """The column's first cells nearly always tell; then the other columns; then the whole of this one."""
    if mark := options.decimal or decimal_mark(column.sample):
        return mark
    doubtful = next(filter(depends_on_mark, column.sample), None)
    if table.separator == "," and (doubtful is None or "." in doubtful) and not any(map(is_gap, column.sample[:1])):
        # In a comma-separated file a bare point is decimal, unless quoted cells beside it say otherwise.
        beside = (cell for other in table.columns[:50] for cell in other.sample if classify(cell) == NUMBER)
        if decimal_mark(beside) != ",":
            return "."
    for cells in _whole(table, column):
        if mark := decimal_mark(cells):
            return mark
        doubtful = doubtful or next(filter(depends_on_mark, cells), None)
    beside = (cell for other in table.columns[:50] for cell in other.sample if classify(cell) == NUMBER)
    if (mark := decimal_mark(beside)) or doubtful is None:
        return mark or "."
    whole_numbers = any(tidy(cell).lstrip("-").isdigit() for cell in column.sample)
    if "." in doubtful and (table.separator == "," or (table.separator != ";" and not whole_numbers)):
        return "."
    raise InputError(
        f"in column {column.label!r}, {doubtful.strip()!r} could have a decimal mark or a thousands separator, "
        "and no other cell tells. Name the decimal mark with --decimal . or --decimal ,"
    )


def time_format_for(table: Table, column: Column, options: ReadOptions) -> TimeFormat:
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
