"""Running history files through monitors, a chunk at a time, on as many cores as pay."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa

from monitor.engine.plan import shared_columns
from monitor.errors import InputError
from monitor.files.history import History, OutOfOrder, Piece
from monitor.jobs.estimates_file import EstimatesFile
from monitor.jobs.shards import Product, RemoteShard, Shard, Task
from monitor.jobs.trace import Trace
from monitor.settings.keyed import KeyedSettings
from monitor.stream.group import MOST_KEYS
from monitor.stream.live import compile_for

_POINTS_IN_ALL, _MOST_POINTS, _FEWEST_POINTS = 500_000, 10_000, 200
_TICKS_A_PROCESS = 250_000  # fewer would not repay starting one


def _shards(
    settings: KeyedSettings, jobs: int, first: Sequence[Piece], share: float, files: int
) -> list[Shard | RemoteShard]:
    """Judged from the first chunk, which is this share of the input."""
    ticks = sum(len(piece.values) for piece in first) / max(share, 1e-9)
    count = min(jobs, len(first) * files, int(ticks / _TICKS_A_PROCESS))
    if count < 2:
        return [Shard(settings)]
    compile_for(settings)  # once, and not in each
    return [RemoteShard(settings) for _ in range(count)]


def _write(products: Sequence[Product], estimates: EstimatesFile, alerts: IO[bytes]) -> None:
    times, places, has_loss = (
        np.concatenate([getattr(each, name) for each in products]) for name in ("times", "places", "has_loss")
    )
    order = np.lexsort((places, times))
    estimates.write(pa.concat_tables(each.rows for each in products).take(order[has_loss[order]]))
    fired = sorted((alert for each in products for alert in each.alerts), key=lambda alert: alert[:2])
    alerts.writelines(line for _, _, line in fired)


def _run(
    histories: Sequence[History],
    settings: KeyedSettings,
    estimates: EstimatesFile,
    alerts: IO[bytes],
    jobs: int,
    on_progress: Callable[[float], None],
) -> list[Trace]:
    numbers: dict[str, int] = {}
    shards: list[Shard | RemoteShard] = []
    pending: deque[tuple[float, list[Future[Product]]]] = deque()

    def drain(keep: int) -> None:
        while len(pending) > keep:
            share, futures = pending.popleft()
            _write([future.result() for future in futures], estimates, alerts)
            on_progress(share)

    with ExitStack() as stack:
        for done, history in enumerate(histories):
            for pieces in filter(None, history.chunks()):
                share = (done + history.progress) / len(histories)
                shards = shards or [
                    stack.enter_context(closing(each))
                    for each in _shards(settings, jobs, pieces, share, len(histories))
                ]
                dealt: dict[int, list[tuple[int, Piece]]] = {}
                for place, piece in enumerate(pieces):
                    dealt.setdefault(numbers.setdefault(piece.key, len(numbers)) % len(shards), []).append(
                        (place, piece)
                    )
                if len(numbers) > MOST_KEYS:
                    raise InputError(f"there are over {MOST_KEYS:,} keys; is --key-column the right column?")
                shape, points = (
                    estimates.shape_for(pieces),
                    min(max(_POINTS_IN_ALL // len(numbers), _FEWEST_POINTS), _MOST_POINTS),
                )
                pending.append(
                    (
                        share,
                        [
                            shards[i].submit(Task(history.name, history.unit, own, shape, points))
                            for i, own in dealt.items()
                        ],
                    )
                )
                drain(keep=2 * (len(shards) - 1))  # the shards work on while this process writes
        drain(keep=0)
        return sorted((trace for shard in shards for trace in shard.traces()), key=lambda trace: numbers[trace.key])


def replay_files(
    histories: Sequence[History],
    settings: KeyedSettings,
    paths: tuple[Path, Path],
    parquet: bool,
    jobs: int,
    on_progress: Callable[[float], None],
) -> list[Trace]:
    """Write the estimates and the alerts to `paths`. The output does not depend on `jobs`."""
    zoned = any(history.zoned for history in histories)
    while True:
        with (
            suppress(OutOfOrder),
            closing(EstimatesFile(paths[0], parquet, ["tick", *shared_columns(settings)], zoned)) as estimates,
            paths[1].open("wb") as alerts,
        ):
            return _run(histories, settings, estimates, alerts, jobs, on_progress)
