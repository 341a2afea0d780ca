"""What decoding gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.errors import Rejection


@dataclass
class Arrivals:
    """Ticks as columns, with the records that they came from."""

    keys: list[str] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    stamped: list[bool] = field(default_factory=list)  # the time is only the record's
    records: list[Any] = field(default_factory=list)
    elements: list[int | None] = field(default_factory=list)  # each one's place in its message's list, if it has one
    passed_over: int = 0  # messages and elements that were not wanted

    def append(self, key: str, value: float, time: int, record: Any) -> None:
        self.keys.append(key)
        self.values.append(value)
        self.times.append(time)
        self.stamped.append(False)
        self.records.append(record)
        self.elements.append(None)


class Rejected(NamedTuple):
    record: Any
    rejection: Rejection
    key: str | None = None
    element: int | None = None
