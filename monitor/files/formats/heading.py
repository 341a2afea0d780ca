"""Where the data start in a grid of text, and what the columns are called."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.kinds import CLOCK, DATE, GAP, NUMBER, TEXT, classify
from monitor.files.cells.numbers import is_gap, tidy
from monitor.files.formats.sections import first_table
from monitor.files.formats.table import Column, Line, check_width, filled_width, sample_length

HEAD_ROWS = 400
_FEWEST_ACROSS = 5


@dataclass(frozen=True)
class Heading:
    columns: list[Column]
    first_line: int  # of the data
    title_rows: int


def _starts_with_a_digit(cell: str) -> bool:
    return cell.strip()[:1].isdigit()


def _is_flawed_dated_row(date_cells: list[str], number_cells: list[str]) -> bool:
    if DATE in map(classify, date_cells):  # 2020-01-02,oops
        return True
    has_a_mistyped_date = _starts_with_a_digit(date_cells[0])  # 2020-13-45,101.5
    return has_a_mistyped_date and NUMBER in map(classify, number_cells)


def _is_flawed_undated_row(number_cells: list[str]) -> bool:
    filled = [cell for cell in number_cells if cell.strip()]
    texts = [cell for cell in filled if classify(cell) == TEXT]
    if not filled:
        return False
    if len(filled) > 1 and texts == filled:  # 1Y,10Y is a header, though its names start with digits
        return False
    if all(map(_starts_with_a_digit, texts)):  # 12x,3.5 has a mistyped number
        return True
    # A header starts with a name, as id,2020 does. Data start with a number, as 7,oops does.
    return classify(number_cells[0]) == NUMBER


class _Shape:
    """The usual kind of each column, among the rows that hold a number."""

    def __init__(self, rows: Sequence[list[str]]) -> None:
        numeric = [row for row in rows if NUMBER in map(classify, row)]
        if not numeric:
            raise InputError("there are no rows of numbers" + (" below the header" if len(rows) == 1 else ""))
        usual = numeric[len(numeric) // 4 :]
        self.width = Counter(map(filled_width, reversed(usual))).most_common(1)[0][0]
        self.kinds = []
        for i in range(max(map(len, usual))):
            kinds = Counter(classify(row[i]) for row in reversed(usual) if i < len(row) and not is_gap(row[i]))
            self.kinds.append(kinds.most_common(1)[0][0] if kinds else GAP)

    def _in(self, row: list[str], kind: str) -> list[str]:
        """Return the row's cells in the columns that are usually of this kind."""
        return [row[i] if i < len(row) else "" for i, usual in enumerate(self.kinds) if usual == kind]

    def is_data(self, row: list[str]) -> bool:
        dates = self._in(row, DATE)
        numbers = [classify(cell) for cell in self._in(row, NUMBER)]
        if dates:
            return DATE in map(classify, dates) and NUMBER in numbers
        return NUMBER in numbers and TEXT not in numbers

    def is_flawed_data(self, row: list[str]) -> bool:
        """Tell whether a row above the first sound one is data with a bad cell, which a header would hide."""
        date_cells = self._in(row, DATE)
        number_cells = self._in(row, NUMBER)
        if date_cells:
            return _is_flawed_dated_row(date_cells, number_cells)
        return _is_flawed_undated_row(number_cells)

    def is_labelled_data(self, row: list[str]) -> bool:
        """Tell whether a row is data with a word in place of an id, as a total has."""
        return DATE not in self.kinds and NUMBER in map(classify, self._in(row, NUMBER))

    def is_header(self, row: list[str]) -> bool:
        kinds = [classify(cell) for cell in self._in(row, DATE) + self._in(row, NUMBER)]
        return TEXT in kinds and NUMBER not in kinds and DATE not in kinds and filled_width(row) >= self.width


def _is_numbering(row: list[str]) -> bool:
    """Tell whether a row is the header that pandas writes for unnamed columns: 0, 1, 2 and so on."""
    cells = row[1:] if row[0] == "" else row
    return len(row) > 1 and cells == [str(i) for i in range(len(cells))]


def _first_data_row(rows: Sequence[list[str]], shape: _Shape) -> int:
    """Return the place of the first row of the data, which may be a flawed one."""
    start = next((i for i, row in enumerate(rows) if shape.is_data(row)), None)
    if start is None:
        raise InputError("cannot find a table of numbers; if it is there, name its --separator")
    header = _header_below(rows, start, shape)
    if header is not None:
        return header + _first_data_row(rows[header:], shape)
    if start == 0 and len(rows) > 1 and _is_numbering(rows[0]):
        return 1
    while start > 0 and shape.is_flawed_data(rows[start - 1]):
        start -= 1
    if start > 1 and shape.is_header(rows[start - 2]) and shape.is_labelled_data(rows[start - 1]):
        start -= 1
    return start


def _header_below(rows: Sequence[list[str]], start: int, shape: _Shape) -> int | None:
    """Return the header's place if the row at `start` only seems to be data, as "Rows,250" above a header does."""
    if any(map(shape.is_header, rows[:start])):
        return None
    for later in range(start + 1, min(start + 12, len(rows) - 1)):
        between = rows[start:later]
        seeming = [row for row in between if shape.is_data(row)]
        are_all_odd = all(filled_width(row) != shape.width or classify(row[0]) == TEXT for row in seeming)
        is_preamble = len(seeming) <= 3 and (len(seeming) < len(between) or are_all_odd)
        if is_preamble and shape.is_header(rows[later]) and any(map(shape.is_data, rows[later:])):
            return later
    return None


def _header_rows(above: Sequence[Line], shape: _Shape) -> list[list[str]]:
    """Return the unbroken block of rows nearest the data, up to the first row that is only a title."""
    header: list[list[str]] = []
    margin = next(i for i, kind in enumerate(shape.kinds) if kind != GAP)
    line_below = None
    for line, row in reversed(above):
        if set("".join(row)) <= set("-=+ "):  # a rule under the names
            line_below = None
            continue
        is_apart = line_below not in (None, line + 1)
        is_one_cell = filled_width(row) <= margin + 1 and shape.width > margin + 1
        if header and (is_apart or is_one_cell):
            break
        if is_one_cell and len(above) == 1:
            break
        cells = [tidy(cell) for cell in row]
        cells[0] = cells[0].lstrip("# ")
        header.insert(0, cells)
        line_below = line
    return header


def _align(header: list[list[str]], data: Sequence[Line], shape: _Shape) -> list[list[str]]:
    """Make a header that is narrower than the data fit them, drop it if it is only a title, or raise an error."""
    widest = max(map(len, header), default=shape.width)
    if widest >= shape.width:
        return header
    first = [row[0].strip() for _, row in data[:3]]
    has_row_numbers = first == ["1", "2", "3"][: len(first)]
    has_unnamed_dates = shape.kinds[0] == DATE and names.fold(header[-1][0]) not in names.DATE_OR_CLOCK
    if widest == shape.width - 1 and (has_row_numbers or has_unnamed_dates):  # as R writes its rows' names
        return [["", *row] for row in header]
    if widest == 1:
        return []
    cause = "a separator within a cell, such as a decimal comma or a thousands separator, must be quoted"
    if CLOCK in shape.kinds:
        cause = "a space within a date and its time, or in a name, parts them. Save it as CSV"
    raise InputError(f"line {data[0][0]}: the header names {widest} columns but the rows have {shape.width}; {cause}")


def _refuse_dates_across(above: Sequence[Line], shape: _Shape) -> None:
    if DATE in shape.kinds:
        return
    for line, row in above:
        years = [int(cell) for cell in map(tidy, row) if cell.isdecimal() and len(cell) == 4 and "1800" < cell < "2100"]
        are_years = {abs(later - year) for year, later in itertools.pairwise(years)} == {1}
        count = len(years) if are_years else list(map(classify, row)).count(DATE)
        if count >= max(_FEWEST_ACROSS, filled_width(row) / 2):
            raise InputError(f"line {line}: the dates run across the columns. Transpose it, so that each has a row")


def _names(header: list[list[str]]) -> list[str]:
    """Name each column from the header row that tells them apart best, and from the others where it does not."""

    def merit(numbered: tuple[int, list[str]]) -> tuple[int, bool, int]:
        number, row = numbered
        return len(set(row) - {""}), any(names.fold(cell) in names.DATE_OR_CLOCK for cell in row), number

    _, best = max(enumerate(header), key=merit)
    repeats = Counter(best)
    first_filling = 0 if best[0] and repeats[best[0]] > 1 else 1  # else the first column's label is its own
    chosen = []
    for i, name in enumerate(best):
        stack = [row[i] for row in header if row[i]]
        if len(header) > 1 and (repeats[name] > 1 or not name):
            # A merged cell above leaves blanks to its right.
            filled = (next(filter(None, reversed(row[first_filling : i + 1])), "") for row in header[:-1])
            name = " ".join(dict.fromkeys(filter(None, [*filled, header[-1][i]])))
        chosen.append(next((cell for cell in stack if names.fold(cell) in names.DATE), name))
    return chosen


def _is_a_total_under_the_header(rows: Sequence[Line], place: int, shape: _Shape) -> bool:
    """Tell whether this row holds a number and stands apart below a header. Then it is no header itself."""
    line_above, row_above = rows[place - 1]
    line, row = rows[place]
    if not shape.is_header(row_above) or line <= line_above + 1:
        return False
    return NUMBER in map(classify, row) and not names.DATE & set(map(names.fold, row))


def find_heading(head: Sequence[Line], is_one_table: bool = False) -> Heading:
    """Find the columns and the first line of data, from the first rows of a file."""
    rows = [(line, row) for line, row in (head if is_one_table else first_table(head)) if filled_width(row)]
    if not rows:
        raise InputError("it is empty")
    check_width(max(len(row) for _, row in rows))
    rows = rows[: 2 * sample_length(max(len(row) for _, row in rows))]
    grid = [row for _, row in rows]
    shape = _Shape(grid)
    start = _first_data_row(grid, shape)
    if start > 1 and _is_a_total_under_the_header(rows, start - 1, shape):
        start -= 1
    _refuse_dates_across(rows[: start + 1], shape)
    data = rows[start:][: sample_length(shape.width)]
    header = _align(_header_rows(rows[:start], shape), data, shape)

    samples = [row for _, row in data if shape.is_data(row)]
    width = max(shape.width, *map(filled_width, header or samples))
    header = [(row + [""] * width)[:width] for row in header]
    columns = [
        Column(
            i,
            name,
            tuple(row[i] for row in header if row[i]),
            [row[i] if i < len(row) else "" for row in samples],
        )
        for i, name in enumerate(_names(header) if header else [""] * width)
    ]
    return Heading(columns, data[0][0], start - len(header))
