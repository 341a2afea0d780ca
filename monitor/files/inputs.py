"""Several history files as one set of named series."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Protocol

from monitor.clock import describe_time
from monitor.errors import InputError, TickError
from monitor.files.history import History, Piece
from monitor.settings.config import Config


@contextmanager
def open_histories(paths: Sequence[Path], config: Config) -> Iterator[list[History]]:
    """All are opened first, so that a fault in the last shows before the work on the first."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file is named twice, and its ticks would count twice")
    stems = [Path(path.name.removesuffix(".gz").removesuffix(".zip")).stem for path in paths]
    with ExitStack() as stack:
        histories = [stack.enter_context(History(path, config.reading, config.kind_of)) for path in paths]
        for history, path, stem in zip(histories, paths, stems, strict=True):
            if len(paths) > 1:
                history.prefix = stem if stems.count(stem) == 1 else str(path)
        yield histories


class Named(Protocol):
    name: str
    unit: str


@contextmanager
def naming_the_row(history: Named, piece: Piece) -> Iterator[None]:
    """Turn a monitor's refusal of a tick into one that says where in the file it is."""
    try:
        yield
    except TickError as error:
        when = "" if piece.times is None else f", {describe_time(int(piece.times[error.position]))}"
        place = f"{history.name}, {history.unit} {piece.lines[error.position]} ({piece.key}{when})"
        raise TickError(error.position, error.cause, place) from None
