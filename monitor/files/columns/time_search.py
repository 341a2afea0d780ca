"""Finding a table's columns of times, where the user has named none."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from monitor.clock import EPOCH_UNITS, NO_TIME
from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.arrays import as_texts
from monitor.files.cells.dates import split_date
from monitor.files.cells.epochs import repeated_rows
from monitor.files.cells.kinds import NUMBER
from monitor.files.cells.numbers import is_gap, tidy
from monitor.files.cells.time_formats import TimeFormat, style_of
from monitor.files.cells.times import parse_times
from monitor.files.columns.time_candidates import Candidate
from monitor.files.columns.timing import Timing, timing_of
from monitor.files.columns.traits import Naming, is_counter, is_id, naming_of, numbers_in
from monitor.files.formats.table import Column, Table

_LIKE_A_DATE = re.compile(r"\D{0,2}\d{1,4}([./年-])\d{1,2}(\1|月)\d{1,4}\D?")


class TimeSearch:
    """The times that the free columns offer. `notes` and `warnings` tell the user of what was close."""

    def __init__(self, table: Table, free: Sequence[Column]) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._own: dict[int, Timing] = {}  # by a column's position, where each series has its own dates
        self._common: Timing | None = None

        candidates = _candidates(table, free)
        credible = [each for each in candidates if each.is_credible]
        self.timelike = [each.column for each in credible]  # these cannot be the values
        if credible:
            self._choose_among(sorted(credible, key=lambda each: each.rank), table, free)
        else:
            self._do_without(candidates, free)

    def timing_for(self, values: Column) -> Timing | None:
        return self._own.get(values.position, self._common)

    def _choose_among(self, credible: list[Candidate], table: Table, free: Sequence[Column]) -> None:
        """Choose the times of each series, and those that the rest share. The candidates come best first."""
        best = credible[0]
        same_family = [each for each in credible if each.family == best.family]
        self._give_each_series_its_own(same_family, table, free)

        as_text = next((each for each in credible if each.is_date_text), None)
        if as_text and best.style in EPOCH_UNITS and _is_spoilt(best.column, best.style, as_text.column, table):
            self.notes.append(f"The times are from {as_text.column.label!r}, since {best.column.label!r} is spoilt.")
            best = as_text
        elif _has_a_close_rival(same_family) and not self._own:
            self.notes.append(f"The times are from {best.column.label!r}; --time-column names another.")
        self._common = timing_of(best.column, free)
        self.timelike += self._common.columns

    def _give_each_series_its_own(self, candidates: list[Candidate], table: Table, free: Sequence[Column]) -> None:
        """Pair the columns of a table that runs date, price, date, price. Any other table is left as it is."""
        for block in _blocks(candidates, table.columns):
            timing = timing_of(block[0], [column for column in block if column in free])
            self._own |= dict.fromkeys((column.position for column in block), timing)
            self.timelike += timing.columns

    def _do_without(self, candidates: list[Candidate], free: Sequence[Column]) -> None:
        """Make sure that it is safe to take the rows as oldest first, and say what came close to being times."""
        for each in candidates:
            label = repr(each.column.label)
            if each.could_be and each.falls:
                raise InputError(
                    f"the numbers in {label} fall, and could be times or ids. Name it with --time-column if it holds "
                    "times, or use --time-column none if the rows are oldest first"
                )
            if each.could_be or (each.naming == Naming.A_TIME and each.column.is_mostly(NUMBER)):
                self.timelike.append(each.column)
                self.notes.append(f"The numbers in {label} were not taken for times; if they are, add --time-column.")
            elif is_id(each.column) and _always_falls(each.column):
                self.warnings.append(f"there are no times, and {label} falls: the rows may be newest first.")

        unreadable = next(filter(_is_unreadable_time, free), None)
        if unreadable is None:
            return
        if style_of(unreadable.sample):
            raise InputError(
                f"{unreadable.label!r} is named like a time, but its numbers do not run like one. Name it with "
                "--time-column if it is, or use --time-column none if the rows are oldest first"
            )
        # Taking it for the time brings on an error that shows one of its cells.
        self._common = Timing(unreadable)
        self.notes = []
        self.timelike.append(unreadable)


def _candidates(table: Table, free: Sequence[Column]) -> list[Candidate]:
    if len(table.columns) <= 1:
        return []
    first = next((column for column in table.columns if any(column.sample) and not is_counter(column)), None)
    has_no_order = table.unit == "record"  # so any field of a JSON record counts as the first
    return [Candidate(column, is_first=has_no_order or column is first) for column in free]


def _always_falls(column: Column) -> bool:
    steps = np.diff(numbers_in(column))
    return len(steps) > 3 and bool((steps < 0).all())


def _is_unreadable_time(column: Column) -> bool:
    """Tell whether a column seems meant as times. It must not pass silently, since the rows may be newest first."""
    cells = [tidy(cell) for cell in column.sample if not is_gap(cell)]
    if not cells:
        return False
    is_numeric = column.is_mostly(NUMBER)
    numbers = numbers_in(column)
    if is_numeric and len(numbers) and (np.diff(numbers) >= 0).all():
        return False  # a rising count is as good as no time
    naming = naming_of(column)
    like_dates = [cell for cell in cells if _LIKE_A_DATE.fullmatch(cell)]
    looks_like_dates = len(like_dates) > len(cells) / 2 and not is_numeric
    return naming == Naming.A_TIME or (looks_like_dates and naming != Naming.SOMETHING_ELSE)


def _is_spoilt(epoch: Column, style: str, written: Column, table: Table) -> bool:
    """Tell whether, anywhere, an epoch time cannot be read or has lost digits that the written one beside it kept."""
    for batch in table.batches({epoch.position: None, written.position: None}):
        times = parse_times(batch.cells[0], TimeFormat(style))
        texts = as_texts(batch.cells[1])
        _, merged = repeated_rows(times)
        if any(texts[row] != texts[row + 1] for row in merged.tolist()):
            return True
        unread = np.flatnonzero(times == NO_TIME)[:100]
        if any(split_date(texts[row].as_py()) for row in unread.tolist()):
            return True
    return False


def _blocks(dates: list[Candidate], every: Sequence[Column]) -> list[list[Column]]:
    """Where each series has a column of dates of its own, return each series' columns, with that one first."""
    filled = [column for column in every if any(column.sample) or column.name]
    date_columns = {each.column for each in dates}
    if filled and filled[-1] in date_columns:  # each date stands after its values
        filled.reverse()
    starts = [place for place, column in enumerate(filled) if column in date_columns]
    if len(starts) < 2:
        return []
    blocks = [filled[start:end] for start, end in itertools.pairwise([*starts, len(filled)])]
    widths = {sum(1 for column in block[1:] if column.is_mostly(NUMBER)) for block in blocks}
    if 0 in widths:
        return []

    heads = [block[0] for block in blocks]
    spellings = {tuple(names.words_of(head.aliases[-1])) if head.aliases else () for head in heads}
    if len(spellings) == 1 and heads[0].words:
        return blocks
    if dates[0].family == "epoch":
        return []  # a bar may have a time for its start and one for its end
    are_as_wide = len(widths) == 1
    are_spaced = all(every[head.position - 1] not in filled for head in heads[1:])
    are_paired = all(_shares_a_word(block[0], block[1:]) for block in blocks)
    return blocks if are_as_wide or are_spaced or are_paired else []


def _shares_a_word(date: Column, values: list[Column]) -> bool:
    """Tell whether a column of dates is named after one of these, as "Gold date" is after "Gold price"."""
    return any((date.words - names.TIME_PARTS) & column.words for column in values)


def _has_a_close_rival(candidates: list[Candidate]) -> bool:
    """Tell whether the second best candidate holds dates, and is named as much like a time as the best."""
    if len(candidates) < 2:
        return False
    best, second = candidates[:2]
    return second.is_date_text and second.naming <= best.naming  # a lower naming is more like a time
