"""Telling apart tables that stand one under another."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from monitor.errors import InputError
from monitor.files.cells.kinds import DATE, NUMBER, TEXT, classify, is_comment
from monitor.files.formats.table import Line, filled_width

_FEWEST_ROWS = 4
_LONGEST_PREAMBLE = 30


def _is_data(row: Line) -> bool:
    return any(classify(cell) in (NUMBER, DATE) for cell in row[1]) and not is_comment(row[1][0])


def _parts_tables(between: Sequence[Line]) -> bool:
    """Tell whether these rows end one table and start another. A header does, as does a title by an empty row."""
    words = [[classify(cell) for cell in row].count(TEXT) for _, row in between if not (row and is_comment(row[0]))]
    return any(words) and (max(words) > 1 or len(words) > 1)


def _sections(rows: Iterable[Line]) -> Iterator[tuple[list[Line], list[Line]]]:
    """Yield each table as its titles and header, and then the rest of it."""
    above: list[Line] = []
    body: list[Line] = []
    for is_data, run in itertools.groupby(rows, _is_data):
        own = list(run)
        if is_data or (body and not _parts_tables(own)):
            body += own
            continue
        if body:
            yield above, body
        above = own
        body = []
    if body:
        yield above, body


def _is_preamble(body: Sequence[Line]) -> bool:
    """Tell whether rows are only facts about the file, such as "Account,123456", each under its own label."""
    labels = {row[0] for _, row in body if filled_width(row) and not any(map(str.isdigit, row[0]))}
    return len(body) < _FEWEST_ROWS or (len(body) <= _LONGEST_PREAMBLE and len(labels) > 0.7 * len(body))


def _tables(rows: Iterable[Line]) -> Iterator[list[Line]]:
    """Yield each table's rows. Preambles are left out if a longer table follows them."""
    sections = _sections(rows)
    passed = []
    for above, body in sections:
        if not _is_preamble(body):
            passed = [above + body]
            break
        passed.append(above + body)
    yield from passed
    yield from (above + body for above, body in sections)


def first_table(head: Sequence[Line]) -> Sequence[Line]:
    """Return the rows up to the first table's end, so that a later one has no say in what the columns are."""
    body = next((body for _, body in _sections(head) if not _is_preamble(body)), None)
    return head if body is None else [row for row in head if row[0] <= body[-1][0]]


def numbered_table(rows: Iterable[Line], wanted: int | str) -> list[Line]:
    if not str(wanted).isdecimal() or len(str(wanted)) > 9 or not int(wanted):
        raise InputError(f"--table takes a number from 1, or all, not {wanted!r:.40}")
    count = 0
    for count, table in enumerate(_tables(rows), 1):
        if count == int(wanted):
            return table
    raise InputError(f"there is no table {wanted}; it holds {count}")
