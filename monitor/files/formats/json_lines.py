"""JSON Lines, or one JSON array of records. A nested field is a column named by its dotted path."""

import itertools
from collections.abc import Iterator
from typing import Any

import msgspec

from monitor.errors import InputError
from monitor.files.cells.numbers import native
from monitor.files.formats.table import Batch, Column, Table, Wanted, batch_of, check_width, sample_length
from monitor.files.formats.text import Text

_DEEPEST = 8
_RECORDS_FOR_NAMES = 5000
_BATCH_RECORDS = 2**15


def _flatten(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for name, inner in (value.items() if isinstance(value, dict) else enumerate(value)) if depth < _DEEPEST else ():
            yield from _flatten(inner, f"{path}.{name}" if path else str(name), depth + 1)
    elif isinstance(value, bool | str) or value is None:
        yield path, "" if value is None else str(value)
    else:
        yield path, native(value)


def _decode(line: bytes) -> Any:
    try:
        return msgspec.json.decode(line)
    except msgspec.DecodeError:
        # Python writes a gap as NaN, which JSON does not have.
        return msgspec.json.decode(line.replace(b"NaN", b"null"))


def json_table(text: Text, head: str) -> Table:
    first_line = head.strip().partition("\n")[0].strip()
    is_array = first_line[0] == "[" and (first_line[1:].lstrip()[:1] in ("{", "[", "") or first_line[-1] != "]")

    def records() -> Iterator[tuple[int, dict[str, str] | str]]:
        """A record's cells, or what is wrong with it."""
        if is_array:
            try:
                whole = _decode(b"".join(text.blocks()))
            except (msgspec.DecodeError, RecursionError) as error:
                raise InputError(f"it is not valid JSON, or is cut off: {error}") from None
            yield from ((number, dict(_flatten(record))) for number, record in enumerate(whole, 1))
            return
        lines = itertools.chain.from_iterable(block.splitlines() for block in text.blocks())
        for number, line in enumerate(lines, 1):
            try:
                yield number, dict(_flatten(_decode(line))) if line.strip() else {}
            except (msgspec.DecodeError, RecursionError) as error:
                yield number, f"it is not a JSON record, or is cut off: {error}"

    first = list(itertools.islice(records(), _RECORDS_FOR_NAMES))
    sample = [record for _, record in first if record and isinstance(record, dict)]
    paths = list(dict.fromkeys(itertools.chain.from_iterable(sample)))
    if not paths:
        raise InputError("there are no records; JSON Lines has one whole record on each line")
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

    return Table(columns, batches, "record" if is_array else "line", notes=text.notes)
