"""Rows that could be read, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from monitor.compiled.arrays import Floats, Ints


@dataclass
class ParsedRows:
    """Some rows of a table, with NaN for each gap."""

    lines: Ints
    values: list[Floats]  # for each chosen column
    times: Ints | None
    keys: Ints | None  # places in `RowReader.keys`

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, which: Any) -> Self:
        times, keys = (None if part is None else part[which] for part in (self.times, self.keys))
        return type(self)(self.lines[which], [column[which] for column in self.values], times, keys)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        def join(arrays: Sequence[Any]) -> Any:
            return None if arrays[0] is None else np.concatenate(arrays)

        values = [join(columns) for columns in zip(*(part.values for part in parts), strict=True)]
        return cls(
            join([p.lines for p in parts]),
            values,
            join([p.times for p in parts]),
            join([p.keys for p in parts]),
        )
