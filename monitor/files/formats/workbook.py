"""Spreadsheets: xlsx, xlsb, xls and ods."""

import datetime
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO, Any

from monitor.errors import InputError
from monitor.files.cells.names import fold
from monitor.files.cells.numbers import number_as_text
from monitor.files.formats import sheet_reader
from monitor.files.formats.grid import grid_table
from monitor.files.formats.table import Line, Table, worth_reading
from monitor.files.formats.xlsx_flaws import Flaws, flaws_by_sheet, refuse_long_texts
from monitor.settings.reading import ReadOptions

_LONGEST_SECONDS = 120


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return number_as_text(value)
    return str(value)


def _unpacked(book: bytes, sheets: list[int], stack: ExitStack) -> IO[bytes]:
    """Run `sheet_reader.py` on a workbook, and return the file that holds what it wrote."""
    parts = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    command = [sys.executable, "-P", sheet_reader.__file__, *map(str, sheets)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RUST_BACKTRACE": "0"}
    try:
        done = subprocess.run(
            command, input=book, stdout=parts, stderr=subprocess.PIPE, env=environment, timeout=_LONGEST_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"the workbook takes over {_LONGEST_SECONDS} s to unpack; save it as CSV") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        if "memory" in said.lower() or "limit" in said or not said:
            raise InputError(
                f"the workbook needs over {sheet_reader.MOST_MEMORY >> 30} GiB of memory, as a cell far from the rest "
                "can cause; save it as CSV"
            )
        if "password" in said.lower():
            raise InputError("the workbook has a password; save a copy with none")
        cause = said.splitlines()[-1].rpartition("Error: ")[2][:200]
        raise InputError(f"it is no workbook, or is damaged or cut off ({cause})" if "\n" in said else said)
    parts.seek(0)
    return parts


class _Sheet:
    """One sheet's rows, which lie in a file from where that now stands. Making this moves the file past them."""

    def __init__(self, parts: IO[bytes], flaws: Flaws) -> None:
        self._parts = parts
        self._start = parts.tell()
        self._flaws = flaws
        while pickle.load(parts):
            pass

    def _stored_rows(self) -> Iterator[Line]:
        place = self._start
        while True:
            self._parts.seek(place)
            some = pickle.load(self._parts)
            place = self._parts.tell()
            if not some:
                return
            yield from ((number, list(map(_text, row))) for number, row in some)

    def rows(self) -> Iterator[Line]:
        if not self._flaws:
            return self._stored_rows()
        rows = dict(self._stored_rows())
        for number, flaws in self._flaws.items():
            row = rows.setdefault(number, [])
            row += [""] * (max(flaws) + 1 - len(row))
            for position, text in flaws.items():
                row[position] = text
        return iter(sorted(rows.items()))


def _sheets(stream: IO[bytes], name: str | None, stack: ExitStack) -> tuple[dict[str, _Sheet], int]:
    """Return the named sheet or those in view, by title, and how many sheets there are in all."""
    archive = stack.enter_context(zipfile.ZipFile(stream)) if zipfile.is_zipfile(stream) else None
    if archive:
        refuse_long_texts(archive)
    stream.seek(0)
    book = stream.read()
    listed: dict[str, tuple[int, bool]] = pickle.load(_unpacked(book, [], stack))
    titles = [title for title, (_, is_in_view) in listed.items() if is_in_view]
    if name is not None:
        titles = [name] if name in listed else [title for title in listed if fold(title) == fold(name)][:1]
        if not titles:
            raise InputError(f"there is no sheet {name!r}; the sheets are {', '.join(map(repr, listed))}")
    if not titles:
        raise InputError("it has no sheet in view")
    parts = _unpacked(book, [listed[title][0] for title in titles], stack)
    flaws = flaws_by_sheet(archive, titles) if archive and "xl/workbook.xml" in archive.namelist() else {}
    return {title: _Sheet(parts, flaws.get(title, {})) for title in titles}, len(listed)


def workbook_table(stream: IO[bytes], options: ReadOptions, suits: Callable[[Table], bool], stack: ExitStack) -> Table:
    """Open the sheet that the options name, or else the only one with a table that suits."""
    sheets, count = _sheets(stream, options.sheet, stack)
    tables = {}
    refusals = []
    for title, sheet in sheets.items():
        try:
            tables[title] = grid_table(sheet.rows, options.table)
        except InputError as error:
            refusals.append(error)
    if not tables:
        raise refusals[0]
    titles = worth_reading(tables)
    titles = [title for title in titles if suits(tables[title])] or titles
    if len(titles) > 1:
        raise InputError(f"several sheets hold a table ({', '.join(map(repr, titles))}); choose one with --sheet")
    if count > 1 and options.sheet is None:
        tables[titles[0]].notes.append(f"The sheet is {titles[0]!r}.")
    return tables[titles[0]]
