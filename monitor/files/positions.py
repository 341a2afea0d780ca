"""A file of positions: fixed or dated, with a row for each leg or a column for each."""

from collections.abc import Collection
from pathlib import Path

from monitor.clock import NO_TIME, describe_time
from monitor.errors import InputError, SettingsError
from monitor.files.cells import names
from monitor.files.cells.kinds import TEXT
from monitor.files.findings.account import describe_passed_over
from monitor.files.formats.table import Column
from monitor.files.history import History, Piece
from monitor.settings.book import BookConfig
from monitor.settings.positions import MOVES, PLAIN, UNITS, Trade, Unit, trade_of
from monitor.settings.reading import ReadOptions
from monitor.words.wording import count

# The columns that are named as the fields of a position, each with the values that show that it is meant so.
_OF_TERMS: dict[str, Collection[str]] = {"unit": UNITS, "moves": MOVES, "currency": (), "proxy": ()}
_AMOUNT = frozenset({"amount"})
_COLUMNS_OF_UNITS = {"weight": frozenset({"weight", "weights"}), "money": frozenset({"money", "value", "exposure"})}


def _terms_columns(history: History) -> dict[str, Column]:
    return {names.fold(column.name): column for column in history.columns if names.fold(column.name) in _OF_TERMS}


def _terms_by_line(history: History, has_currency: bool) -> dict[int, dict[str, str]]:
    """Return what each line says of its position beside the numbers. `has_currency` is whether the book has one."""
    found: dict[int, dict[str, str]] = {}
    for field, column in _terms_columns(history).items():
        texts = history.texts_by_line(column)
        if _OF_TERMS[field]:
            texts = {line: text.lower() for line, text in texts.items()}
            if not any(text in _OF_TERMS[field] for text in texts.values()):
                continue  # it means something else, as a unit of barrels does
        if field == "currency" and not has_currency and len(set(texts.values())) == 1:
            continue  # that is then the book's
        for line, text in texts.items():
            found.setdefault(line, {})[field] = text
    return found


def _key_column(history: History) -> Column | None:
    named = [column for column in history.columns if column.is_called(names.KEY)]
    of_terms = _terms_columns(history).values()
    texts = [column for column in history.columns if column.is_mostly(TEXT) and column not in of_terms]
    if not named and len(texts) > 1:
        raise InputError(f"{history.name}: several columns could name the legs; call one of them key")
    return min(
        named or texts, key=lambda column: names.fold(column.name) not in ("key", "symbol", "ticker"), default=None
    )


def _refuse_a_leg_in_the_header(history: History, key: Column) -> None:
    """A first row with no number looks like a second row of the header, and its leg would be left out."""
    if len(key.aliases) > 1 and names.fold(key.aliases[-1]) not in names.KEY:
        raise InputError(
            f"{history.name}: the row of {key.aliases[-1]!r} lacks a quantity; write 0 for none. "
            "If it is a second row of the header, remove it"
        )


def _roles(history: History, unit: Unit | None, states_units: bool) -> tuple[int, int | None]:
    """Return the places of the quantity and of any multiplier, among the columns of numbers."""
    columns = history.selection.values
    sizes = [place for place, column in enumerate(columns) if column.is_called(names.MULTIPLIER)]
    others = [place for place in range(len(columns)) if place not in sizes]
    named = [place for place in others if columns[place].is_called(names.QUANTITY)]
    if unit or states_units:
        words = _AMOUNT | _COLUMNS_OF_UNITS.get(unit or "", names.QUANTITY)
        named = [place for place in others if columns[place].is_called(words)] or (others if len(others) == 1 else [])
    # Weights or amounts of money would pass for quantities.
    unnamed = [place for place in others if not columns[place].words] if len(others) == 1 else []
    if len(named or unnamed) != 1 or len(sizes) > 1:
        raise InputError(
            f"{history.name}: call one column quantity, and at most one multiplier. "
            "For other amounts, call it amount and give their unit, as with --unit money or --unit weight"
        )
    if any(column.is_called(names.SIDE) for column in history.columns):
        raise InputError(f"{history.name}: give a short position as a negative quantity, and drop the column of sides")
    return (named or unnamed)[0], next(iter(sizes), None)


def _by_time(history: History, pieces: list[Piece], is_long: bool) -> dict[int, dict[str, tuple[float, int]]]:
    """Return each number with its line, by time and then by key."""
    found: dict[int, dict[str, tuple[float, int]]] = {}
    for piece in pieces:
        key = piece.group if is_long else piece.key
        times = [NO_TIME] * len(piece.values) if piece.times is None else piece.times.tolist()
        for time, value, line in zip(times, piece.values.tolist(), piece.lines.tolist(), strict=True):
            if key in found.setdefault(time, {}):
                when = "" if time == NO_TIME else f" on {describe_time(time)}"
                raise InputError(f"{history.name}, {history.unit} {line}: {key!r} has a second position{when}")
            found[time][key] = value, line
    return found


def _describe(history: History, holdings: list[Trade], book: BookConfig) -> str:
    first = holdings[0].since
    when = "fixed"
    if first != NO_TIME:
        when = f"on {len(holdings):,} dates from {describe_time(first)}, each the whole book"
    legs = {leg for trade in holdings for leg in trade.quantities}
    units = {trade.terms.get(leg, PLAIN).unit for trade in holdings for leg in trade.quantities}
    amounts = " and ".join(unit for unit in UNITS if unit in units)
    sentences = [f"Read {history.name}: positions in {count(len(legs), 'leg')}, {when}; by {amounts}."]
    if book.accounts.currency:
        sentences.append(f"The book is in {book.accounts.currency}.")
    passed_over = history.account()["passed_over"]
    if passed_over:
        sentences.append(describe_passed_over(passed_over))
    return " ".join(sentences)


def read_positions(path: Path, options: ReadOptions, book: BookConfig) -> tuple[list[Trade], str]:
    """Return the book's positions at each time, oldest first, and what was read in words.

    Of the prices' `options`, those on dates hold here too.
    """
    with History(path, ReadOptions(all_columns=True, dates=options.dates, timezone=options.timezone)) as history:
        key = _key_column(history)
        if key:
            _refuse_a_leg_in_the_header(history, key)
            history.group_by(key.position)
        pieces = history.whole()
        terms = _terms_by_line(history, bool(book.accounts.currency)) if key else {}
    states_units = any("unit" in each for each in terms.values())
    quantity, multiplier = _roles(history, book.unit, states_units) if key else (None, None)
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
    usual = {"unit": book.unit} if book.unit else {}
    holdings = []
    for time in sorted(held):
        positions = {}
        for leg, (amount, line) in held[time].items():
            stated = usual | terms.get(line, {})
            positions[leg] = {"amount": amount, **stated} if stated else amount
        try:
            trade = trade_of(positions, {leg: size for leg, (size, _) in sizes.get(time, {}).items()})
            for leg, own in trade.terms.items():
                book.accounts.check(leg, own)
        except SettingsError as error:
            raise InputError(f"{history.name}: {error}") from None
        trade.since = time
        holdings.append(trade)
    if not holdings:
        raise InputError(f"{history.name}: there are no quantities")
    return holdings, _describe(history, holdings, book)
