"""Several history files as one set of named series."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from monitor.clock import describe_time
from monitor.engine.batch.ticks import Ticks
from monitor.engine.keys import Keys
from monitor.errors import InputError, TickError
from monitor.files.history import History, Piece, stem_of
from monitor.settings.config import Config
from monitor.settings.monitor import Settings


@contextmanager
def open_histories(
    paths: Sequence[Path], config: Config, kind_of: Callable[[str], tuple[str, bool]] | None = None
) -> Iterator[list[History]]:
    """Open all the files at once, so that a fault in the last shows before the work on the first."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file is named twice, and its ticks would count twice")
    stems = list(map(stem_of, paths))
    with ExitStack() as stack:
        histories = [stack.enter_context(History(path, config.reading, kind_of or config.kind_of)) for path in paths]
        for history, path, stem in zip(histories, paths, stems, strict=True):
            history.spellings = histories[0].spellings
            if len(paths) > 1:
                history.prefix = stem if stems.count(stem) == 1 else str(path)
        yield histories


@contextmanager
def naming_the_row(history: History, pieces: Sequence[Piece]) -> Iterator[None]:
    """Turn a refusal of one of these pieces' ticks into one that says where in the file it is."""
    try:
        yield
    except TickError as error:
        position = error.position
        for piece in pieces:
            if position < len(piece.values):
                break
            position -= len(piece.values)
        when = "" if piece.times is None else f", {describe_time(int(piece.times[position]))}"
        place = f"{history.name}, {history.unit} {piece.lines[position]} ({piece.key}{when})"
        raise TickError(position, error.cause, place) from None


def checked_ticks(keys: Keys, history: History, pieces: Sequence[Piece]) -> Ticks:
    """Return the pieces as one batch, or raise an error that names the first row which the keys cannot take."""
    ticks = Ticks.of_series([(piece.key, piece.values, piece.times) for piece in pieces])
    with naming_the_row(history, pieces):
        keys.check(ticks)
    return ticks


def check_alone(settings: Settings, history: History, piece: Piece) -> Ticks:
    """Check and return a piece as the first ticks of a key with these settings."""
    return checked_ticks(Keys(lambda _: settings, 1, ""), history, [piece])
