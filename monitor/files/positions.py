"""A file of positions: fixed or dated, with a row for each leg or a column for each."""

from dataclasses import dataclass
from pathlib import Path

from monitor.clock import NO_TIME, describe_time
from monitor.errors import InputError, SettingsError
from monitor.files.cells import names
from monitor.files.cells.kinds import TEXT
from monitor.files.formats.table import Column
from monitor.files.history import History, Piece
from monitor.settings.book import amounts
from monitor.settings.reading import ReadOptions
from monitor.words.wording import count


@dataclass(frozen=True)
class Holding:
    """The whole book, from a time on."""

    since: int  # `NO_TIME` if it is fixed
    quantities: dict[str, float]
    multipliers: dict[str, float]


def _key_column(history: History) -> Column | None:
    named = [column for column in history.columns if column.is_called(names.KEY)]
    texts = [column for column in history.columns if column.is_mostly(TEXT)]
    if not named and len(texts) > 1:
        raise InputError(f"{history.name}: several columns could name the legs; call one of them key")
    return min(
        named or texts, key=lambda column: names.fold(column.name) not in ("key", "symbol", "ticker"), default=None
    )


def _roles(history: History) -> tuple[int, int | None]:
    """Return the places of the quantity and of any multiplier, among the columns of numbers."""
    columns = history.selection.values
    sizes = [place for place, column in enumerate(columns) if column.is_called(names.MULTIPLIER)]
    others = [place for place in range(len(columns)) if place not in sizes]
    named = [place for place in others if columns[place].is_called(names.QUANTITY)]
    # Weights or amounts of money would pass for quantities.
    unnamed = [place for place in others if not columns[place].words] if len(others) == 1 else []
    if len(named or unnamed) != 1 or len(sizes) > 1:
        raise InputError(f"{history.name}: call one column quantity, and at most one multiplier")
    if any(column.is_called(names.SIDE) for column in history.columns):
        raise InputError(f"{history.name}: give a short position as a negative quantity, and drop the column of sides")
    return (named or unnamed)[0], next(iter(sizes), None)


def _by_time(history: History, pieces: list[Piece], is_long: bool) -> dict[int, dict[str, float]]:
    found: dict[int, dict[str, float]] = {}
    for piece in pieces:
        key = piece.group if is_long else piece.key
        times = [NO_TIME] * len(piece.values) if piece.times is None else piece.times.tolist()
        for time, value, line in zip(times, piece.values.tolist(), piece.lines.tolist(), strict=True):
            if key in found.setdefault(time, {}):
                when = "" if time == NO_TIME else f" on {describe_time(time)}"
                raise InputError(f"{history.name}, {history.unit} {line}: {key!r} has a second position{when}")
            found[time][key] = value
    return found


def read_positions(path: Path, options: ReadOptions) -> tuple[list[Holding], str]:
    """Return the holdings, oldest first, and what was read in words.

    Of the prices' `options`, those on dates hold here too.
    """
    with History(path, ReadOptions(all_columns=True, dates=options.dates, timezone=options.timezone)) as history:
        key = _key_column(history)
        if key:
            history.group_by(key.position)
        pieces = history.whole()
    quantity, multiplier = _roles(history) if key else (None, None)
    held = _by_time(history, [piece for piece in pieces if not key or piece.column == quantity], bool(key))
    sizes = _by_time(history, [piece for piece in pieces if piece.column == multiplier], True)
    counted = sum(map(len, held.values()))
    if key and counted < history.rows_read:
        raise InputError(
            f"{history.name}: {history.rows_read - counted:,} of its rows lack a quantity; write 0 for none"
        )
    legs = {leg for quantities in held.values() for leg in quantities}
    if key and len(held) > 1 and len(legs) == counted:
        raise InputError(
            f"{history.name}: each date should list the whole book, but no leg is on two. If the dates are those of "
            "trades or of expiries, drop that column"
        )
    try:
        holdings = [
            Holding(time, amounts(held[time], "quantity"), amounts(sizes.get(time, {}), "multiplier"))
            for time in sorted(held)
        ]
    except SettingsError as error:
        raise InputError(f"{history.name}: {error}") from None
    if not holdings:
        raise InputError(f"{history.name}: there are no quantities")
    when = (
        "fixed" if NO_TIME in held else f"on {len(held):,} dates from {describe_time(min(held))}, each the whole book"
    )
    return holdings, f"Read {history.name}: positions in {count(len(legs), 'leg')}, {when}."
