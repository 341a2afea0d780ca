"""Some of a replay's keys, run here or in a process of their own."""

import multiprocessing
import signal
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from monitor.compiled.arrays import Ints
from monitor.engine import columns
from monitor.engine.plan import plans_for
from monitor.engine.single import NO_TIMES, Engine
from monitor.files.history import Piece
from monitor.files.inputs import naming_the_row
from monitor.jobs.estimates_file import Outcome, Shape, encode
from monitor.jobs.trace import Trace
from monitor.settings.keyed import KeyedSettings
from monitor.stream import ticks
from monitor.stream.alerts import alerts_from


@dataclass
class Task:
    name: str  # of the file
    unit: str
    pieces: list[tuple[int, Piece]]  # each with its place in the chunk
    shape: Shape
    most_points: int


@dataclass
class Product:
    """Output, with what it sorts by: the time, or else the line, and then the piece's place."""

    rows: pa.Table
    has_loss: Any
    times: Ints
    places: Ints
    alerts: list[tuple[int, int, bytes]]


class Shard:
    def __init__(self, settings: KeyedSettings) -> None:
        self._settings = settings
        self._series: dict[str, list[tuple[Engine, Trace]]] = {}

    def run(self, task: Task) -> Product:
        outcomes, times, places, alerts = [], [], [], []
        for place, piece in task.pieces:
            if piece.key not in self._series:
                ticks.check_key(piece.key)
                layouts = plans_for(self._settings[piece.key])
                self._series[piece.key] = [(Engine(layout), Trace(piece.key, layout)) for layout in layouts]
            moments, order = (NO_TIMES, piece.lines) if piece.times is None else (piece.times, piece.times)
            for engine, trace in self._series[piece.key]:
                with naming_the_row(task, piece):
                    ticks.check_batch(engine, piece.values, moments, None)
                out, codes = engine.run(piece.values, moments)
                outcome = Outcome(piece, engine.layout, out, codes, alerts_from(out, engine.layout, piece.key, moments))
                trace.add(outcome, task.most_points)
                outcomes.append(outcome)
                times.append(order)
                places.append(np.full(len(order), place))
                fired = zip(order[out[columns.RULE] >= 0].tolist(), outcome.alerts, strict=True)
                alerts += [(time, place, msgspec.json.encode(alert.to_dict()) + b"\n") for time, alert in fired]
        has_loss = ~np.isnan(np.concatenate([outcome.out[columns.LOSS] for outcome in outcomes]))
        return Product(encode(outcomes, task.shape), has_loss, np.concatenate(times), np.concatenate(places), alerts)

    def submit(self, task: Task) -> Future[Product]:
        done: Future[Product] = Future()
        done.set_result(self.run(task))
        return done

    def traces(self) -> Sequence[Trace]:
        return [trace for pairs in self._series.values() for _, trace in pairs]

    def close(self) -> None:
        pass


_own: list[Shard] = []  # in a child process, its shard


def _start_child(settings: KeyedSettings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    _own.append(Shard(settings))


def _run_in_child(task: Task) -> Product:
    return _own[0].run(task)


def _traces_in_child() -> Sequence[Trace]:
    return _own[0].traces()


class RemoteShard:
    def __init__(self, settings: KeyedSettings) -> None:
        # Not forked, since Arrow has threads running.
        self._child = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_child, (settings,))

    def submit(self, task: Task) -> Future[Product]:
        return self._child.submit(_run_in_child, task)

    def traces(self) -> Sequence[Trace]:
        return self._child.submit(_traces_in_child).result()

    def close(self) -> None:
        self._child.shutdown(cancel_futures=True)
