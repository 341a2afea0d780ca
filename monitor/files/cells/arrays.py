"""A column of cells of any Arrow type, seen as text."""

import pyarrow as pa

from monitor.compiled.arrays import Ints


def as_texts(cells: pa.Array) -> pa.Array:
    """Return the cells as text, with an empty text for each null."""
    return cells.cast(pa.string()).fill_null("")


def distinct_texts(cells: pa.Array) -> tuple[pa.Array, Ints]:
    """Return the distinct texts, and each cell's place among them, so that a text need be parsed only once."""
    encoded = as_texts(cells).dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()
