"""One stream, run on its own."""

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Codes, Floats, Ints
from monitor.engine.plan import Plan
from monitor.engine.state import Stream
from monitor.engine.stream import drive, new_stream

NO_TIMES: Ints = np.empty(0, np.int64)


class Engine:
    def __init__(self, layout: Plan, stream: Stream | None = None) -> None:
        self.layout, self.stream = layout, stream or new_stream(layout)

    @property
    def size(self) -> int:
        return self.stream.measures.sample.n

    @property
    def last_time(self) -> int:
        return self.stream.gate.last_time

    def run(self, values: Floats, times: Ints) -> tuple[Floats, Codes]:
        n = len(values)
        out, codes = np.empty((self.layout.number_count, n)), np.empty((n, self.layout.code_count), np.uint8)
        times = np.array(times) if len(times) else np.full(n, NO_TIME)
        drive((np.full(n, self.stream.address), np.array(values), times, out, codes), range(n), lambda _: self.stream)
        return out, codes
