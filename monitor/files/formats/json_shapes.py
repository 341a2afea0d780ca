"""Where a JSON document keeps its tables: as records, as objects keyed by date, or as a list for each column."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from monitor.files.cells.kinds import DATE, NUMBER, TEXT, classify

DEEPEST = 8
_LOOKED_AT = 20
_INDEX = ""  # the name of the column that an object's keys become


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _is_keyed_by_row(value: Any) -> bool:
    """Tell whether a value is an object whose keys are dates or numbers."""
    if not isinstance(value, dict) or not value:
        return False
    return all(classify(key) in (DATE, NUMBER) for key in itertools.islice(value, _LOOKED_AT))


def _holds_rows(value: Any, depth: int = 0) -> bool:
    """Tell whether there is a list of some length, or an object keyed by row, anywhere within a value."""
    if isinstance(value, list) or _is_keyed_by_row(value):
        if len(value) > 3:
            return True
        parts = value
    elif isinstance(value, dict):
        parts = value.values()
    else:
        return False
    return depth < DEEPEST and any(_holds_rows(part, depth + 1) for part in parts)


def _are_wrappers(listed: list[Any]) -> bool:
    """Tell whether the elements each hold a table, as a reply's list of series does, and are not its rows."""
    some = listed[:_LOOKED_AT]
    parts = [part for each in some if _is_nested(each) for part in (each.values() if isinstance(each, dict) else each)]
    has_own_numbers = any(
        type(part) in (int, float) or (type(part) is str and classify(part) != TEXT) for part in parts
    )
    is_mixed = {dict, list} <= set(map(type, some))
    return is_mixed or (any(map(_holds_rows, parts)) and not (has_own_numbers and len(listed) > 3))


def _is_a_table_by_row(value: dict[str, Any]) -> bool:
    """Tell whether an object has a row for each key, and does not just hold further tables."""
    if not _is_keyed_by_row(value):
        return False
    inner = list(value.values())
    return not all(map(_is_keyed_by_row, inner)) and not _are_wrappers(inner)


def _joined(path: str, name: object) -> str:
    return f"{path}.{name}" if path else str(name)


def _with_names(rows: list[Any], beside: dict[str, Any]) -> list[Any]:
    """Turn rows that are lists into records, if lists beside them give their columns' names or an index."""
    if not isinstance(rows[0], list):
        return rows
    lists = [each for name, each in beside.items() if name != "index" and isinstance(each, list)]
    headers = [each for each in lists if len(each) == len(rows[0]) and all(type(name) is str for name in each)]
    index = beside.get("index")
    if not (isinstance(index, list) and len(index) == len(rows)):
        index = None
    if not headers and not index:
        return rows
    labels = headers[0] if headers else list(map(str, range(len(rows[0]))))
    named = [dict(zip(labels, row, strict=False)) if isinstance(row, list) else {labels[0]: row} for row in rows]
    return [{_INDEX: label} | row for label, row in zip(index, named, strict=True)] if index else named


def _in_order(keys: list[str]) -> list[str]:
    """Put keys that are numbers back in order, since a writer that sorts keys puts "10" before "2"."""
    if all(map(str.isdigit, keys)) and keys == sorted(keys):
        return sorted(keys, key=lambda key: (len(key), key))
    return keys


@dataclass
class _Finder:
    """Walks a document. It gathers whole tables, and lone columns that may later be put side by side."""

    tables: list[tuple[str, list[Any]]] = field(default_factory=list)
    listed: dict[int, dict[str, list[Any]]] = field(default_factory=lambda: defaultdict(dict))  # by length and path
    keyed: dict[str, dict[str, dict[str, Any]]] = field(default_factory=lambda: defaultdict(dict))  # by parent and name

    def search(self, value: Any, path: str, beside: dict[str, Any], parent: str, depth: int) -> None:
        if not _is_nested(value) or not value or depth > DEEPEST:
            return
        if isinstance(value, list):
            if not any(map(_is_nested, value[:_LOOKED_AT])):
                self.listed[len(value)][path] = value
            elif _are_wrappers(value):
                for place, each in enumerate(value):
                    self.search(each, _joined(path, place), {}, path, depth + 1)
            else:
                self.tables.append((path, _with_names(value, beside)))
        elif not _is_a_table_by_row(value):
            for name, each in value.items():
                self.search(each, _joined(path, name), value, path, depth + 1)
        elif any(map(_is_nested, value.values())):
            rows = ((key, value[key]) for key in _in_order(list(value)))
            self.tables.append((path, [{_INDEX: key} | _as_fields(each) for key, each in rows]))
        else:
            self.keyed[parent][path.removeprefix(parent).removeprefix(".") or "value"] = value


def _as_fields(row: Any) -> dict[str, Any]:
    if isinstance(row, dict):
        return row
    return {str(place): cell for place, cell in enumerate(row if isinstance(row, list) else [row])}


def tables_in(document: Any) -> list[tuple[str, list[Any]]]:
    """Return each table in a document as its dotted path and its records."""
    finder = _Finder()
    finder.search(document, "", {}, "", 0)
    tables = dict(finder.tables)
    for parent, keyed in finder.keyed.items():
        keys = _in_order(list(dict.fromkeys(itertools.chain.from_iterable(keyed.values()))))
        rows = [{_INDEX: key} | {name: column.get(key) for name, column in keyed.items()} for key in keys]
        tables[parent or next(iter(keyed))] = rows
    for columns in finder.listed.values():
        if [path.rpartition(".")[2] for path in columns] != ["index"]:  # which belongs to rows beside it
            rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
            tables[next(iter(columns))] = rows
    return list(tables.items())
