"""CSV and its kin."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from monitor.errors import InputError
from monitor.files.cells.kinds import GAP, TEXT, classify
from monitor.files.cells.numbers import GAP_SPELLINGS
from monitor.files.formats.grid import grid_table
from monitor.files.formats.heading import HEAD_ROWS, find_heading
from monitor.files.formats.table import Batch, Line, Table, Wanted, batch_of, check_width, filled_width
from monitor.files.formats.text import Text
from monitor.settings.reading import ALL_TABLES

_ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", _ONE_COLUMN, " ")  # in order of preference
_CUT_OFF = "the last line stops short, so the file looks cut off"


def _rows(text: str, separator: str, first_line: int = 1) -> Iterator[Line]:
    """Yield each row's first line and its cells. This is slower than Arrow's parser, but takes rows of any shape."""
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline="\n"), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            next_line = first_line + reader.line_num
            spans_lines = next_line > line + 1
            if spans_lines and any(cell.count(separator) > 1 and cell.count("\n") > 1 for cell in row):
                raise csv.Error("it swallows the rows below")
            yield line, row
            line = next_line
    except csv.Error as error:
        raise InputError(f"line {line}: a quote is left open, or a cell is far too long ({error})") from None


def _merit(lines: list[str], separator: str) -> tuple[float, bool]:
    """Rate a separator: how much of the text then reads as numbers and times, and whether a header is as wide."""
    rows = []
    with suppress(InputError):  # an open quote is reported later, with its line
        for _, row in _rows("\n".join(lines), separator):
            if filled_width(row):
                rows.append(row[:200])
    middle = len(rows) // 2
    body = rows[middle:]
    split_rows = [row for row in body if len(row) > 1]
    if not body or (separator != _ONE_COLUMN and len(split_rows) < len(body) / 2):
        return 0, False

    readable = 0
    total = 0
    for cell in itertools.chain.from_iterable(body):
        size = sum(map(str.isalnum, cell))
        total += size
        if classify(cell) != TEXT:
            readable += size
    width = max(map(filled_width, body))
    rows_of_words = [row for row in rows[: middle + 1] if set(map(classify, row)) - {GAP} == {TEXT}]
    has_header = any(len(row) >= width for row in rows_of_words[-3:])
    return round(readable / max(total, 1), 1), has_header


def _separator(head: str) -> str:
    """Return the separator that the first lines declare, or else the one that suits them best."""
    if declared := re.match(r'"?sep=(.)', head):
        return declared[1]
    lines = head.split("\n")
    check_width(max(line.count(mark) for line in lines[:5] for mark in ",;\t") + 1)
    last_whole_line = lines[-2] if len(lines) > 1 else lines[0]
    lines = lines[:120] if len(last_whole_line) < 2000 else lines[:12]
    merits = {separator: _merit(lines, separator) for separator in _SEPARATORS}
    # Almost any text has numbers between its spaces, so spaces separate only where nothing else does.
    if any(merit[0] >= 0.2 for separator, merit in merits.items() if separator != " "):
        del merits[" "]
    return max(merits, key=merits.__getitem__)


def _quick_cells(block: bytes, separator: str, width: int, wanted: Wanted) -> list[pa.Array] | None:
    """Parse a block with Arrow. Return None unless every line is one row of the full width."""
    labels = [str(i) for i in range(width)]
    as_wished = {labels[i]: kind or pa.string() for i, kind in wanted.items()}
    as_text = {labels[i]: pa.string() for i in wanted}
    for types in (as_wished, as_text):
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=labels, block_size=2**19),
                arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=GAP_SPELLINGS),
            )
        except pa.ArrowInvalid:
            continue
        if b'"' in block and len(table) != _count_lines(block):
            return None  # a quoted cell holds a line break
        return [column.combine_chunks() for column in table.columns]
    return None


def _count_lines(block: bytes) -> int:
    line_ends = block.count(b"\n")
    return line_ends if block.endswith(b"\n") else line_ends + 1


def _blocks_from(text: Text, first_line: int) -> Iterator[bytes]:
    line = 1
    for block in text.blocks():
        start = 0
        while line < first_line and start < len(block):
            start = block.find(b"\n", start) + 1 or len(block)
            line += 1
        if start < len(block):
            yield block[start:]


def _every_row(text: Text, separator: str) -> Iterator[Line]:
    line = 1
    for block in text.blocks():
        yield from _rows(block.decode(), separator, line)
        line += block.count(b"\n")


def delimited_table(text: Text, separator: str | None, which: int | str | None) -> Table:
    """Open CSV or the like. `which` names one of several tables that stand one under another."""
    head = text.head()
    mark = separator or _separator(head)
    if which not in (None, ALL_TABLES):
        table = grid_table(lambda: _every_row(text, mark), which, mark)
        table.notes += text.notes
        return table
    # The last row of the head may be cut within a quote.
    head_rows = list(itertools.islice(_rows("\n".join(head.split("\n")[:HEAD_ROWS]), mark), HEAD_ROWS))
    heading = find_heading(head_rows)
    width = len(heading.columns)
    usual_length = Counter(len(row) for line, row in head_rows if line >= heading.first_line).most_common(1)[0][0]
    padded = any(cell != cell.lstrip() for column in heading.columns for cell in column.sample)
    suits_arrow = mark != " " and usual_length == width and not padded and f'{mark} "' not in head

    def batches(wanted: Wanted) -> Iterator[Batch]:
        line = heading.first_line
        with ThreadPoolExecutor(1) as parser:
            started = (
                (block, parser.submit(_quick_cells, block, mark, width, wanted) if suits_arrow else None)
                for block in _blocks_from(text, line)
            )
            # One block ahead, so that Arrow parses it while the one before is checked and used.
            for (block, parsing), _ in itertools.pairwise(itertools.chain(started, [(b"", None)])):
                cells = parsing.result() if parsing else None
                if cells:
                    batch = Batch(cells, np.arange(line, line + len(cells[0])))
                    line += len(cells[0])
                else:
                    rows = list(_rows(block.decode(), mark, line))
                    batch = batch_of(rows, wanted, width)
                    line += block.count(b"\n")
                    is_short = len(rows[-1][1]) < min(width, usual_length)
                    if not block.endswith(b"\n") and (is_short or block.count(b'"') % 2):
                        batch.faults[len(rows) - 1] = _CUT_OFF
                yield batch

    return Table(heading.columns, batches, "line", mark, heading.title_rows, text.notes)
