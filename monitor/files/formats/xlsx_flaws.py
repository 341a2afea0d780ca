"""Cells of an xlsx file that calamine gives as empty, though they are no gaps: errors, and uncalculated formulas."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import TypeAlias

from defusedxml import ElementTree

from monitor.errors import InputError
from monitor.files.cells.numbers import UNSTORED
from monitor.files.formats.sheet_reader import LONGEST_CELL

Flaws: TypeAlias = dict[int, dict[int, str]]  # by a row's number and a column's position

_BLOCK = 2**22
_FORMULA_OR_ERROR = re.compile(rb"<(?:\w+:)?f[ >/]|t=[\"']e[\"']")
_CELL = re.compile(rb"<((?:\w+:)?c) ([^>]{0,200})(?<!/)>((?:[^<]*<(?!/?\1[ >])){1,8}[^<]*)</\1>")
_PLACE = re.compile(rb"\br=[\"']([A-Z]{1,3})([0-9]{1,7})")
_TYPE = re.compile(rb"\bt=[\"'](\w+)")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a part of the workbook in blocks that each end with a whole row, where there are rows."""
    rest = b""
    with archive.open(name) as part:
        while more := part.read(_BLOCK):
            if len(more) > 8 * LONGEST_CELL and b"<" not in more:
                raise InputError(f"a cell holds over {LONGEST_CELL:,} characters")
            block = rest + more
            end = block.rfind(b"row>") + 4 if b"row>" in block else len(block)
            rest = block[end:]
            yield block[:end]
    yield rest


def _position(letters: bytes) -> int:
    """Return the position from 0 of the column with these letters."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _flaws_of(archive: zipfile.ZipFile, name: str, is_uncalculated: bool) -> Flaws:
    """Find the flawed cells of one sheet.

    Some writers store 0 for every formula, and ask for a calculation on opening, which `is_uncalculated` says.
    Those zeros are flaws too, unless some formula has a real value.
    """
    found: list[tuple[bytes, str]] = []
    zeros: list[tuple[bytes, str]] = []
    for block in filter(_FORMULA_OR_ERROR.search, _blocks(archive, name)):
        for _, attributes, inside in _CELL.findall(block):
            kind = b"".join(_TYPE.findall(attributes))
            value = b"".join(_VALUE.findall(inside))
            if kind == b"e":
                found.append((attributes, value.decode(errors="replace")))
            elif _FORMULA_OR_ERROR.search(inside):
                if not value and kind != b"str":
                    found.append((attributes, UNSTORED))
                if value not in (b"", b"0"):
                    is_uncalculated = False
                if is_uncalculated:
                    zeros.append((attributes, UNSTORED))
    if is_uncalculated:
        found += zeros
    flaws: Flaws = {}
    for attributes, text in found:
        place = _PLACE.search(attributes)
        if not place:
            raise InputError(f"a cell holds {text}")
        flaws.setdefault(int(place[2]), {})[_position(place[1])] = text
    return flaws


def flaws_by_sheet(archive: zipfile.ZipFile, wanted: list[str]) -> dict[str, Flaws]:
    try:
        book = ElementTree.fromstring(_small(archive, "xl/workbook.xml"))
        links = ElementTree.fromstring(_small(archive, "xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
        is_uncalculated = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
        flaws = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            title = sheet.get("name", "")
            if title in wanted:
                link = next(value for name, value in sheet.items() if name.endswith("}id"))
                flaws[title] = _flaws_of(archive, posixpath.normpath(targets[link]).lstrip("/"), is_uncalculated)
    except InputError:
        raise
    except (KeyError, StopIteration, ValueError, ElementTree.ParseError) as error:
        raise InputError(f"the workbook is damaged ({error})") from None
    return flaws


def _small(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as part:
        return part.read(16 * _BLOCK)


def refuse_long_texts(archive: zipfile.ZipFile) -> None:
    """Read through each part that is suspiciously well packed, which raises an error at an enormous cell."""
    for info in archive.infolist():
        if info.filename.endswith(".xml") and info.file_size > max(_BLOCK, 50 * info.compress_size):
            for _ in _blocks(archive, info.filename):
                pass
