"""Which columns hold the values, the time and the key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.kinds import NUMBER
from monitor.files.cells.numbers import is_gap
from monitor.files.columns.time_search import TimeSearch
from monitor.files.columns.timing import Timing, timing_of
from monitor.files.columns.traits import is_counter, is_id, runs_like_ids
from monitor.files.formats.table import Column, Table
from monitor.settings.reading import ReadOptions

_MOST_LISTED = 12


@dataclass(frozen=True)
class Strand:
    """Columns of values that share their times."""

    values: list[Column]
    timing: Timing | None
    key: Column | None


@dataclass(frozen=True)
class Selection:
    """The columns to read, and what to tell the user about the choice."""

    values: list[Column]
    key: Column | None
    strands: list[Strand]
    reason: str  # why the values' column was taken, if the user did not name it
    notes: list[str]
    warnings: list[str]


def _listed(columns: Sequence[Column]) -> str:
    labels = [repr(column.name[:40]) if column.name else str(column.position) for column in columns]
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(labels[:_MOST_LISTED]) + more


def find_column(columns: Sequence[Column], wanted: int | str) -> Column:
    """Find a column by its name, exact or loose, or else by its position from 0."""
    if isinstance(wanted, str):
        loose = names.fold(wanted) or wanted
        for matches in (
            [column for column in columns if column.name == wanted],
            [column for column in columns if wanted in column.aliases],
            [column for column in columns if names.fold(column.name) == loose],
            [column for column in columns if column.is_called(frozenset([loose]))],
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


def _named_timing(wanted: int | str, every: Sequence[Column], free: Sequence[Column]) -> Timing | None:
    """Return the timing that --time-column names: "none", one column, or a date and a clock joined by "+"."""
    if wanted == "none":
        return None
    if isinstance(wanted, str) and "+" in wanted and all(column.name != wanted for column in every):
        date, *clock = (find_column(every, name.strip()) for name in wanted.split("+"))
        return Timing(date, [], clock)
    return timing_of(find_column(every, wanted), free)


def _is_in_percent(column: Column) -> bool:
    return "%" in column.name + "".join(column.sample) or bool(column.words & names.PERCENT_PARTS)


def _named_in_part(numeric: list[Column], kind: str) -> list[list[Column]]:
    """Return the columns with a word for the kind in their names, in groups of which the more telling is first.

    A "change" is a return if it is in percent, and otherwise an amount.
    """
    plain = [column for column in numeric if not column.words & names.RUNNING_PARTS]
    tiers = [[column for column in plain if column.words & words] for words in names.PARTS_BY_KIND.get(kind, ())]
    if kind == "return":
        return [tiers[0], list(filter(_is_in_percent, tiers[1]))]
    return [[column for column in tier if kind == "log-return" or not _is_in_percent(column)] for tier in tiers]


def _has_a_negative(column: Column) -> bool:
    return any("-" in cell[:2] and not is_gap(cell) for cell in column.sample)


class _Guess(NamedTuple):
    columns: list[Column]
    reason: str
    is_loose: bool = False  # only a word of the name matched


def _guesses(numeric: list[Column], kind: str | None, is_level: bool) -> Iterator[_Guess]:
    """Yield the columns that may hold the values, the likeliest first. `is_level` says that prices would do."""
    like_the_kind = f"it is named like the kind, {kind}"
    # A column called "Claim" may hold the claims' numbers.
    named = _called(numeric, names.BY_KIND.get(kind or "", frozenset()))
    yield _Guess([column for column in named if not runs_like_ids(column)], like_the_kind)
    if kind and not is_level:
        for columns in _named_in_part(numeric, kind):
            yield _Guess(columns, like_the_kind, is_loose=True)
    for words, reason in ((names.ADJUSTED_CLOSE, "it is the adjusted close"), (names.CLOSE, "it is the close")):
        # Unless it can be negative, a close is a price, and no return or gain.
        yield _Guess([column for column in _called(numeric, words) if is_level or _has_a_negative(column)], reason)
    if is_level:
        yield _Guess(_called(numeric, names.PRICE), "it is the price")
    yield _Guess(numeric, "it is the only column of numbers")


def _called(columns: list[Column], words: frozenset[str]) -> list[Column]:
    return [column for column in columns if column.is_called(words)]


def _obvious(numeric: list[Column], kind: str | None, differences: bool, percent: bool) -> tuple[Column, str]:
    """Return the one column that plainly holds the values, and why. Raise an error if several could."""
    is_level = kind in (None, "price") or differences
    guess = next(guess for guess in _guesses(numeric, kind, is_level) if guess.columns)
    matches = guess.columns
    if len(matches) > 1:
        if all(names.fold(column.name) in names.MONTHS for column in matches):
            raise InputError("the months run across the columns. Put each date on a row, or choose one with --column")
        hint = "; a close is a price, for --kind price" if not is_level and _called(matches, names.CLOSE) else ""
        raise InputError(
            f"several columns hold numbers: {_listed(matches)}. Choose with --column, or take --all-columns{hint}"
        )
    column = matches[0]
    is_bare = not percent and "%" not in "".join(column.sample)
    if is_bare and len(numeric) > 1 and guess.is_loose and _is_in_percent(column):
        raise InputError(f"{column.label!r} is named like percentages; add --percent, or if it is not, --column")
    return column, guess.reason


def _unnamed_values(
    every: Sequence[Column], free: list[Column], options: ReadOptions, kind: str | None, differences: bool
) -> tuple[list[Column], str]:
    """Choose the columns of values where the user named none. Return them, and the reason for a lone choice."""
    numeric = [each for each in free if each.is_mostly(NUMBER)]
    numeric = [column for column in numeric if not column.is_called(names.DATE_OR_CLOCK)] or numeric
    numeric = [column for column in numeric if not is_counter(column)] or numeric
    if options.all_columns:
        # A series that starts late is all gaps at first.
        numeric += [column for column in free if column.name and all(map(is_gap, column.sample))]
    if not numeric:
        raise InputError(f"no column holds numbers; the columns are {_listed(every)}")
    if options.all_columns:
        return sorted(numeric, key=lambda column: column.position), ""
    amounts = [column for column in numeric if not _holds_ids(column)] or numeric
    column, reason = _obvious(amounts, kind, differences, options.percent)
    return [column], reason


def _holds_ids(column: Column) -> bool:
    """Tell whether a column numbers things. Its name's last word tells: "Order no" does, "Order value" does not."""
    is_named_so = is_id(column) and set(names.words_of(column.name)[-1:]) <= names.ID_PARTS
    return is_named_so and all(cell.strip().isdigit() or is_gap(cell) for cell in column.sample)


def select(table: Table, options: ReadOptions, kind: str | None, differences: bool) -> Selection:
    """Give the table's columns their jobs, by the options where those say, and otherwise by names and contents."""
    every = table.columns
    key = None if options.key_column is None else find_column(every, options.key_column)
    values = list(dict.fromkeys(find_column(every, name) for name in options.columns))
    reason = ""
    taken = {key, *values}
    free = [column for column in every if column not in taken]
    search = TimeSearch(table, free) if options.time_column is None else None
    named = None if options.time_column is None else _named_timing(options.time_column, every, free)
    roles = list(values)
    if named:
        roles += named.columns
    if key:
        roles.append(key)
    if len(set(roles)) < len(roles):
        twice = max(roles, key=roles.count)
        raise InputError(f"{twice.label!r} is named for two jobs; values, time and key each need a column")
    if not values:
        taken = {*roles, *(search.timelike if search else ())}
        left = [column for column in free if column not in taken]
        values, reason = _unnamed_values(every, left, options, kind, differences)

    strands: dict[Column | None, Strand] = {}  # by the column of dates
    for column in values:
        timing = search.timing_for(column) if search else named
        date = timing.date if timing else None
        strands.setdefault(date, Strand([], timing, key)).values.append(column)
    notes, warnings = (search.notes, search.warnings) if search else ([], [])
    return Selection(values, key, list(strands.values()), reason, notes, warnings)
