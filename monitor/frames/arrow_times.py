"""ISO times through Arrow's parser, which is many times faster than Python's."""

import pyarrow as pa
import pyarrow.compute as pc

# Before this, a year that nanoseconds cannot hold wraps round to another, with no error.
CHECKS_THE_YEAR = int(pa.__version__.partition(".")[0]) >= 23


def as_timestamps(texts: pa.Array, zone: str | None) -> pa.Array:
    """Parse texts as times in nanoseconds. Raise `ArrowInvalid` unless each is an ISO time or null."""
    if not CHECKS_THE_YEAR:
        ends = pc.min_max(texts).as_py()
        if ends["min"] is not None and not "1678" <= ends["min"] <= ends["max"] < "2262":
            raise pa.ArrowInvalid("a year is out of range")
    return texts.cast(pa.timestamp("ns", zone))
