"""JSON Lines, or a JSON document. A nested field is a column named by its dotted path."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import msgspec

from monitor.errors import InputError
from monitor.files.cells.kinds import NUMBER
from monitor.files.cells.numbers import number_as_text
from monitor.files.formats.json_shapes import DEEPEST, tables_in
from monitor.files.formats.table import (
    Batch,
    Column,
    Table,
    Wanted,
    batch_of,
    check_width,
    sample_length,
    worth_reading,
)
from monitor.files.formats.text import LONGEST_LINE, Text

LARGEST_DOCUMENT = 2**28
_MOST_PARTS = 10_000_000
_RECORDS_FOR_NAMES = 5000
_BATCH_RECORDS = 2**15
_MOST_TABLES = 1000
_MOST_LISTED = 8

# Each with its number: a record's cells, or what is wrong with it.
_Records: TypeAlias = Callable[[], Iterator[tuple[int, dict[str, str] | str]]]


def _flatten(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """Yield the dotted path and the text of each plain value within a JSON value."""
    if isinstance(value, dict | list):
        if depth >= DEEPEST:
            return
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        for name, inner in parts:
            yield from _flatten(inner, f"{path}.{name}" if path else str(name), depth + 1)
    elif value is None:
        yield path, ""
    elif isinstance(value, bool | str):
        yield path, str(value)
    else:
        yield path, number_as_text(value)


def _decode(line: bytes) -> Any:
    try:
        return msgspec.json.decode(line)
    except msgspec.DecodeError:
        # Python writes a gap as NaN, which JSON does not have.
        return msgspec.json.decode(line.replace(b"NaN", b"null"))


def _is_whole(line: bytes) -> bool:
    with suppress(msgspec.DecodeError, RecursionError):
        return isinstance(_decode(line), dict | list)
    return False


def _has_a_record_a_line(text: Text) -> bool:
    lines = [line for line in text.start(LONGEST_LINE).split(b"\n", 100)[:100] if line.strip()][:3]
    if len(lines) < 2:
        return False
    only_the_first_is_cut = len(lines) > 2 and all(map(_is_whole, lines[1:]))
    return _is_whole(lines[0]) or only_the_first_is_cut


def _table(records: _Records, unit: str) -> Table:
    first = itertools.islice(records(), _RECORDS_FOR_NAMES)
    sample = [record for _, record in first if record and isinstance(record, dict)]
    paths = list(dict.fromkeys(itertools.chain.from_iterable(sample)))
    if not paths:
        raise InputError("there are no records")
    check_width(len(paths))
    sample = sample[: sample_length(len(paths))]
    columns = [
        Column(i, path, (path, path.rpartition(".")[2]), [record.get(path, "") for record in sample])
        for i, path in enumerate(paths)
    ]

    def batches(wanted: Wanted) -> Iterator[Batch]:
        remaining = records()
        while some := list(itertools.islice(remaining, _BATCH_RECORDS)):
            rows = [
                (n, [cells.get(paths[i], "") for i in wanted] if isinstance(cells, dict) else []) for n, cells in some
            ]
            batch = batch_of(rows, range(len(wanted)), len(wanted))
            batch.faults = {i: fault for i, (_, fault) in enumerate(some) if isinstance(fault, str)}
            yield batch

    return Table(columns, batches, unit)


def _lines(text: Text) -> Iterator[tuple[int, dict[str, str] | str]]:
    for number, line in enumerate(itertools.chain.from_iterable(block.splitlines() for block in text.blocks()), 1):
        try:
            yield number, dict(_flatten(_decode(line))) if line.strip() else {}
        except (msgspec.DecodeError, RecursionError) as error:
            yield number, f"it is not a JSON record, or is cut off: {error}"


def _document(text: Text) -> Any:
    whole = text.start(LARGEST_DOCUMENT + 1)
    if len(whole) > LARGEST_DOCUMENT or whole.count(b"[") + whole.count(b"{") > _MOST_PARTS:
        raise InputError(
            f"a JSON document may have {LARGEST_DOCUMENT >> 20} MiB, and {_MOST_PARTS:,} lists and objects; "
            "write a record on each line instead"
        )
    try:
        return _decode(whole)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"it is not valid JSON, or is cut off: {error}") from None


def _listed_table(records: list[Any]) -> Table:
    return _table(lambda: ((number, dict(_flatten(each))) for number, each in enumerate(records, 1)), "record")


def _tables_of_numbers(found: list[tuple[str, list[Any]]]) -> dict[str, Table]:
    """Make a table of each list of records, by its path, and keep those that have a column of numbers."""
    tables = {}
    for path, records in found:
        has_fields = any(dict(_flatten(record)) for record in records)
        if has_fields:
            table = _listed_table(records)
            if any(column.is_mostly(NUMBER) for column in table.columns):
                tables[path] = table
    return tables


def _named(which: int | str, every: list[str], listed: list[str]) -> list[str]:
    """Return the paths that --table stands for: a whole path, a part of one, or a number among those listed."""
    if which in every:
        return [str(which)]
    if str(which).isdecimal():
        return [path for number, path in enumerate(listed, 1) if str(number) == str(which)]
    return [path for path in every if f".{which}." in f".{path}."]


def _chosen(found: list[tuple[str, list[Any]]], which: int | str | None, suits: Callable[[Table], bool]) -> Table:
    if len(found) > _MOST_TABLES:
        raise InputError(f"it holds over {_MOST_TABLES:,} tables; write a record on each line, with a key")
    tables = _tables_of_numbers(found)
    if not tables:
        raise InputError("it holds no list of numbers or records, and no object keyed by date")
    paths = worth_reading(tables)
    listed = ", ".join(map(repr, paths[:_MOST_LISTED]))
    if len(paths) > _MOST_LISTED:
        listed += " and more"
    if which is None:
        paths = [path for path in paths if suits(tables[path])] or paths
    else:
        paths = _named(which, list(tables), paths)
        if not paths:
            raise InputError(f"there is no table {which!r}; the tables are {listed}")
    if len(paths) > 1:
        raise InputError(f"it holds several tables ({listed}); choose one with --table")
    table = tables[paths[0]]
    if len(tables) > 1:
        table.notes.append(f"The table is {paths[0]!r}.")
    return table


def json_table(text: Text, which: int | str | None, suits: Callable[[Table], bool]) -> Table:
    """Open JSON Lines, or the table in a document that `which` names, or else the only one there that suits."""
    if _has_a_record_a_line(text):
        table = _table(lambda: _lines(text), "line")
    else:
        document = _document(text)
        table = _chosen(tables_in(document) or [("", [document])], which, suits)
    text.notes += table.notes
    table.notes = text.notes  # which may still grow
    return table
