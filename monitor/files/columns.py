"""Which columns hold the values, the time and the key."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.compiled.arrays import Floats
from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.numbers import is_gap, parse_number, tidy
from monitor.files.cells.times import style_of
from monitor.files.formats.heading import CLOCK, DATE, NUMBER, classify
from monitor.files.formats.table import Column
from monitor.settings.reading import ReadOptions

_MOST_LISTED = 12


@dataclass(frozen=True)
class Selection:
    values: list[Column]
    time: Column | None
    clock: Column | None  # the time of day, where it has a column of its own
    calendar: list[Column]  # the month, the day and so on, where `time` is only the year
    key: Column | None
    reason: str  # why the values' column was taken, if the user did not name it

    @property
    def time_columns(self) -> list[Column]:
        return [column for column in (self.time, *self.calendar, self.clock) if column]


def _listed(columns: Sequence[Column]) -> str:
    labels = [repr(column.name[:40]) if column.name else str(column.position) for column in columns]
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(labels[:_MOST_LISTED]) + more


def _is_called(column: Column, words: frozenset[str]) -> bool:
    # A unit or a zone may follow the name: "Close (USD)".
    spellings = (column.name, *column.aliases)
    return any(names.fold(part) in words for name in spellings for part in (name, name.partition("(")[0]))


def _mostly(column: Column, kind: int) -> bool:
    kinds = [classify(cell) for cell in column.sample if not is_gap(cell)]
    return 2 * kinds.count(kind) > len(kinds)


def find_column(columns: Sequence[Column], wanted: int | str) -> Column:
    """By name, exact or loose, or else by position from 0."""
    if isinstance(wanted, str):
        loose = names.fold(wanted) or wanted
        for matches in (
            [column for column in columns if column.name == wanted],
            [column for column in columns if wanted in column.aliases],
            [column for column in columns if names.fold(column.name) == loose],
            [column for column in columns if _is_called(column, frozenset([loose]))],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                choices = ", ".join(f"{column.name!r} at {column.position}" for column in matches[:_MOST_LISTED])
                raise InputError(f"{wanted!r} names several columns ({choices}); give the full name or the position")
    if str(wanted).isdecimal() and len(str(wanted)) < 9 and int(wanted) < len(columns):
        return columns[int(wanted)]
    known = "the columns are" if any(column.name for column in columns) else "there is no header, and the positions are"
    raise InputError(f"there is no column {wanted!r}; {known} {_listed(columns)}")


def _steps(column: Column) -> Floats:
    numbers = np.array([parse_number(cell, ".", False) for cell in column.sample], float)
    return np.asarray(np.diff(numbers[np.isfinite(numbers)]))


def _is_counter(column: Column) -> bool:
    steps = _steps(column)
    return len(steps) > 0 and bool((steps == 1).all()) and tidy(column.sample[0]) in ("0", "1")


def _holds_times(column: Column, first: bool) -> bool:
    style = style_of(column.sample)
    if style is None or _mostly(column, DATE) or _is_called(column, names.DATE | names.CLOCK):
        return style is not None
    if style == "text":  # YYYYMMDD
        return True
    # Other numbers pass for times only in the first column, in order, and with no name that says otherwise.
    if not first or _is_called(column, names.CLOSE.union(names.PRICE, *names.BY_KIND.values())):
        return False
    steps = _steps(column)
    in_order = len(steps) > 1 and bool((steps >= 0).all() or (steps <= 0).all())
    return in_order and (style != "excel" or bool(np.median(np.abs(steps)) <= 31))


def _calendar(free: list[Column]) -> list[Column]:
    parts = (next((column for column in free if _is_called(column, words)), None) for words in names.CALENDAR)
    return list(filter(None, itertools.takewhile(bool, parts)))


def _time_columns(
    free: list[Column], every: Sequence[Column], wanted: int | str | None
) -> tuple[Column | None, Column | None, list[Column]]:
    if wanted == "none":
        return None, None, []
    if isinstance(wanted, str) and "+" in wanted and all(column.name != wanted for column in every):
        date, _, clock = wanted.partition("+")
        return find_column(every, date.strip()), find_column(every, clock.strip()), []
    if wanted is not None:
        time = find_column(every, wanted)
    else:
        first = next((column for column in every if any(column.sample) and not _is_counter(column)), None)
        found = [column for column in free if _holds_times(column, column is first and len(every) > 1)]
        # A full date beats a year beside it, and a column that is called a date beats one that is not.
        found.sort(
            key=lambda column: (
                style_of(column.sample) == "year",
                not _is_called(column, names.DATE | names.CLOCK),
            )
        )
        # A column called a date that cannot be read must not pass silently: the rows may be newest first.
        found += [column for column in free if _is_called(column, names.DATE | names.CLOCK) and _is_suspect(column)]
        if not found:
            return None, None, []
        time = found[0]
    style = style_of(time.sample)
    calendar = _calendar(free) if style == "year" else []
    if len(calendar) != 2 and (style != "text" or any(":" in cell for cell in time.sample)):
        return time, None, calendar
    clocks = [
        column
        for column in free
        if column is not time
        and (
            _mostly(column, CLOCK)
            or (_is_called(column, names.CLOCK) and all(_is_hhmmss(cell) for cell in column.sample))
        )
    ]
    return time, min(clocks, key=lambda column: abs(column.position - time.position - 0.1), default=None), calendar


def _is_suspect(column: Column) -> bool:
    """Anything but a rising count, which is as good as no time."""
    return not all(map(is_gap, column.sample)) and not (_mostly(column, NUMBER) and (_steps(column) >= 0).all())


def _is_hhmmss(cell: str) -> bool:
    return tidy(cell).isdigit() and len(tidy(cell)) <= 6


def _obvious(numeric: list[Column], kind: str | None) -> tuple[Column, str]:
    guesses = [
        (names.BY_KIND.get(kind or "", frozenset()), f"it is named like the kind, {kind}"),
        (names.ADJUSTED_CLOSE, "it is the adjusted close"),
        (names.CLOSE, "it is the close"),
        (names.PRICE if kind in (None, "price") else frozenset(), "it is the price"),
    ]
    for words, reason in guesses:
        matches = [column for column in numeric if _is_called(column, words)]
        if len(matches) == 1:
            return matches[0], reason
        if matches:
            numeric = matches
            break
    if len(numeric) == 1:
        return numeric[0], "it is the only column of numbers"
    raise InputError(f"several columns hold numbers: {_listed(numeric)}. Choose with --column, or take --all-columns")


def select(columns: Sequence[Column], options: ReadOptions, kind: str | None) -> Selection:
    key = None if options.key_column is None else find_column(columns, options.key_column)
    values = list({column.position: column for column in (find_column(columns, c) for c in options.columns)}.values())
    taken = {column.position for column in (key, *values) if column}
    untaken = [column for column in columns if column.position not in taken]
    time, clock, calendar = _time_columns(untaken, columns, options.time_column)
    roles = [column for column in (*values, time, clock, key) if column]
    for one, other in itertools.combinations(roles[-4:] if len(values) > 16 else roles, 2):
        if one is other:
            raise InputError(f"{one.label!r} is named for two jobs; values, time and key each need a column")
    if values:
        return Selection(values, time, clock, calendar, key, "")

    free = [column for column in columns if all(column is not role for role in (*roles, *calendar))]
    numeric = [
        column for column in free if _mostly(column, NUMBER) and not _is_called(column, names.DATE | names.CLOCK)
    ]
    numeric = [column for column in numeric if not _is_counter(column)] or numeric
    if options.all_columns:
        # A series that starts late is all gaps at first.
        numeric += [column for column in free if column.name and all(map(is_gap, column.sample))]
    if not numeric:
        raise InputError(f"no column holds numbers; the columns are {_listed(columns)}")
    if options.all_columns:
        return Selection(sorted(numeric, key=lambda column: column.position), time, clock, calendar, key, "")
    column, reason = _obvious(numeric, kind)
    return Selection([column], time, clock, calendar, key, reason)
