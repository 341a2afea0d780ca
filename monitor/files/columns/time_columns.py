"""Which columns hold the time. One that has only numbers must earn it: by its name, its order and its span."""

import datetime
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from monitor.clock import DAY, EPOCH_UNITS, NO_TIME, SECOND
from monitor.compiled.arrays import Floats, Ints
from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.dates import split_date
from monitor.files.cells.epochs import ROUNDED_TO
from monitor.files.cells.kinds import CLOCK, DATE, NUMBER
from monitor.files.cells.numbers import is_gap, parse_number, tidy
from monitor.files.cells.times import TimeFormat, as_index, parse_times, style_of
from monitor.files.formats.table import Column, Table, texts_of

# What a column's name says.
_A_TIME, _PARTLY_A_TIME, _NOTHING, _SOMETHING_ELSE = range(4)
_LIKE_A_DATE = re.compile(r"\D{0,2}\d{1,4}([./年-])\d{1,2}(\1|月)\d{1,4}\D?")
_VALUE_NAMES = names.CLOSE.union(names.PRICE, *names.BY_KIND.values())
_CLOCK_LIMITS = 24, 59, 60.999999999, 999  # of the hour, minute, second and millisecond
_SEPTEMBER_2001 = 10**9 * SECOND  # smaller counts are common as ids


@dataclass(frozen=True)
class Timing:
    date: Column
    calendar: list[Column] = field(default_factory=list)  # the month and the day, where `date` is only the year
    clock: list[Column] = field(default_factory=list)  # the time of day; or its hour, minute and so on

    @property
    def columns(self) -> list[Column]:
        return [self.date, *self.calendar, *self.clock]


def _numbers(column: Column) -> Floats:
    numbers = np.array([parse_number(cell, ".", False) for cell in column.sample], float)
    return np.asarray(numbers[np.isfinite(numbers)])


def is_counter(column: Column) -> bool:
    steps = np.diff(_numbers(column))
    return len(steps) > 0 and bool((steps == 1).all()) and tidy(column.sample[0]) in ("0", "1")


def runs_like_ids(column: Column) -> bool:
    """Whole numbers that always rise, by little."""
    numbers = _numbers(column)
    steps = np.diff(numbers)
    return len(steps) > 6 and not (numbers % 1).any() and steps.min() > 0 and steps.max() <= max(numbers[0] / 20, 1)


def is_id(column: Column) -> bool:
    return bool(column.words & names.ID_PARTS) and _naming(column) == _SOMETHING_ELSE


def _naming(column: Column) -> int:
    if column.is_called(names.DATE | names.CLOCK):
        return _A_TIME
    if column.words & names.TIME_PARTS:
        return _PARTLY_A_TIME
    is_numbering = column.words & names.ID_PARTS or names.fold(column.name).endswith(("number", "nummer", "nr"))
    return _SOMETHING_ELSE if is_numbering or column.is_called(_VALUE_NAMES) else _NOTHING


def _is_surely_a_date(column: Column) -> bool:
    return column.is_called(names.SURELY_DATE) or bool(column.words & names.SURELY_DATE & names.TIME_PARTS)


def _follows_the_calendar(times: Ints) -> bool:
    """Ids do not skip weekends, keep to the ends of months, or fall on whole minutes."""
    moments = as_index(np.unique(times), False)
    if (times % DAY).any():
        return len(moments) > 3 and not (times % (60 * SECOND)).any()
    is_daily = len(moments) > 7 and np.median(np.diff(np.unique(times))) == DAY
    return bool(
        (is_daily and moments.day_of_week.max() < 5)
        or (len(moments) > 3 and (moments.is_month_start.all() or moments.is_month_end.all()))
    )


class _Candidate:
    def __init__(self, column: Column, is_first: bool) -> None:
        self.column, self.naming, self.style = column, _naming(column), style_of(column.sample)
        self.is_written = self.style is not None and column.is_mostly(DATE)
        self.times = np.zeros(0, np.int64)
        if self.style:
            written = next(filter(None, map(split_date, column.sample)), None) if self.style == "text" else None
            zoned = written is not None and written.offset is not None
            readings = (
                parse_times(texts_of(column.sample), TimeFormat(self.style, order, zoned))
                for order in ("day-first", "month-first")[: 1 + self.is_written]
            )
            self.times = max((times[times != NO_TIME] for times in readings), key=len)
        steps = np.diff(self.times.astype(float))
        self.falls, self.rises = bool((steps < 0).any()), bool((steps > 0).any())
        self.usual_step = float(np.median(np.abs(steps[steps != 0]))) if steps.any() else 0.0
        self.counts = not self.is_written and _is_counting(column)
        latest = pd.Timestamp(datetime.date.today().year + 2, 1, 1).value
        self.is_believable = bool(len(self.times)) and self.times.max() < latest
        is_placed = is_first or not column.words or self.naming < _NOTHING
        self.could_be = is_placed and self.is_believable and self.falls != self.rises and len(steps) > 1
        self.could_be &= self.naming != _SOMETHING_ELSE and (self.style != "excel" or self.usual_step <= 31 * DAY)

    @property
    def is_earned(self) -> bool:
        if self.is_written or self.style is None or self.naming == _SOMETHING_ELSE:
            return self.is_written
        if _is_surely_a_date(self.column) or (self.naming == _A_TIME and self.style != "excel"):
            return True
        if (
            self.naming == _NOTHING
            and self.counts
            and self.style != "quarter"
            and any(len(word) > 1 for word in self.column.words - {"index"})
        ):
            return self.is_believable and self.style != "year" and _follows_the_calendar(self.times)
        if self.style == "text":  # YYYYMMDD, as which few other numbers would all read
            return self.is_believable
        if self.style == "excel":
            return self.could_be and _follows_the_calendar(self.times)
        if self.style == "year":
            return self.could_be and self.usual_step <= 366 * DAY
        if self.style in EPOCH_UNITS and not (self.could_be and _follows_the_calendar(self.times)):
            return self.could_be and self.times.min() >= _SEPTEMBER_2001 and (self.style == "s" or not self.counts)
        return self.could_be and (self.style != "yymmdd" or _follows_the_calendar(self.times))

    @property
    def family(self) -> str | None:
        return "epoch" if self.style in EPOCH_UNITS else "text" if self.style == "excel" else self.style

    @property
    def rank(self) -> tuple[int, ...]:
        is_in_order, varies = not (self.falls and self.rises), self.falls or self.rises
        return self.style == "year", min(self.naming, _NOTHING), not is_in_order, not varies, self.counts


def _is_counting(column: Column) -> bool:
    """By ones, without the leap that a date makes at the end of a month or a year."""
    steps = np.abs(np.diff(_numbers(column)))
    return len(steps) > 0 and bool(np.median(steps) == 1 and steps.max() < 70)


def _is_unreadable_time(column: Column) -> bool:
    """It must not pass silently, since the rows may be newest first. A rising count is as good as no time."""
    cells = [tidy(cell) for cell in column.sample if not is_gap(cell)]
    if not cells or (column.is_mostly(NUMBER) and len(_numbers(column)) and (np.diff(_numbers(column)) >= 0).all()):
        return False
    looks_so = 2 * sum(bool(_LIKE_A_DATE.fullmatch(cell)) for cell in cells) > len(cells)
    naming = _naming(column)
    return naming == _A_TIME or (looks_so and naming != _SOMETHING_ELSE and not column.is_mostly(NUMBER))


def _is_spoilt(epoch: Column, style: str, written: Column, table: Table) -> bool:
    """Whether, anywhere, an epoch time cannot be read or has lost digits that the written one beside it kept."""
    for batch in table.batches({epoch.position: None, written.position: None}):
        times, texts = parse_times(batch.cells[0], TimeFormat(style)), batch.cells[1].cast("string").fill_null("")
        is_merged = (times[1:] == times[:-1]) & (times[1:] % ROUNDED_TO == 0) & (times[1:] != NO_TIME)
        if any(texts[row] != texts[row + 1] for row in np.flatnonzero(is_merged).tolist()):
            return True
        if any(split_date(texts[row].as_py()) for row in np.flatnonzero(times == NO_TIME)[:100].tolist()):
            return True
    return False


def _parts(free: Sequence[Column], kinds: Sequence[frozenset[str]]) -> list[Column]:
    """The first column of each kind, for as long as there is one."""
    found: list[Column] = []
    for words in kinds:
        column = next((each for each in free if each.is_called(words) and each not in found), None)
        if column is None:
            break
        found.append(column)
    return found


def is_within(column: Column, most: float) -> bool:
    numbers = _numbers(column)
    return column.is_mostly(NUMBER) and bool(((numbers >= 0) & (numbers <= most)).all())


def _clock(date: Column, free: Sequence[Column]) -> list[Column]:
    def is_digits(column: Column) -> bool:
        return all(tidy(cell).isdigit() and len(tidy(cell)) <= 9 for cell in column.sample)

    parts = zip(_parts(free, names.CALENDAR[2:]), _CLOCK_LIMITS, strict=False)
    if hours := [column for column, _ in itertools.takewhile(lambda part: is_within(*part), parts)]:
        return hours
    clocks = [each for each in free if each.is_mostly(CLOCK) or (each.is_called(names.CLOCK) and is_digits(each))]
    return sorted(clocks, key=lambda column: abs(column.position - date.position - 0.1))[:1]


def timing_of(date: Column, free: Sequence[Column]) -> Timing:
    """With the columns that complete it."""
    free, style = [column for column in free if column is not date], style_of(date.sample)
    if style == "year":
        calendar = _parts(free, names.CALENDAR[:2])
        rest = [column for column in free if column not in calendar]
        return Timing(date, calendar, _clock(date, rest) if len(calendar) == 2 else [])
    if style == "text":
        is_a_day = not any(each.clock or each.offset is not None for each in map(split_date, date.sample) if each)
    else:
        is_a_day = style in ("excel", "yymmdd") and not (_numbers(date) % 1).any()
    return Timing(date, [], _clock(date, free) if is_a_day else [])


def _blocks(dates: list[_Candidate], every: Sequence[Column]) -> list[list[Column]]:
    """Where each series has a date column of its own, each block's columns, that one first. Otherwise none."""
    filled = [column for column in every if any(column.sample) or column.name]
    places = [place for place, column in enumerate(filled) if any(column is each.column for each in dates)]
    if len(places) < 2:
        return []
    if places[-1] == len(filled) - 1:  # each date stands after its values
        filled, places = filled[::-1], [len(filled) - 1 - place for place in reversed(places)]
    blocks = [filled[start:end] for start, end in itertools.pairwise([*places, len(filled)])]
    widths = {sum(column.is_mostly(NUMBER) for column in block[1:]) for block in blocks}
    heads = [block[0] for block in blocks]
    are_named_alike = len({tuple(names.words_of(head.aliases[-1])) if head.aliases else () for head in heads}) == 1
    are_spaced = all(every[head.position - 1] not in filled for head in heads[1:])
    are_epochs = dates[0].family == "epoch"  # a bar may have a time for its start and one for its end
    are_paired = all(any((head.words - names.TIME_PARTS) & each.words for each in rest) for head, *rest in blocks)
    is_so = (are_named_alike and bool(heads[0].words)) or (
        not are_epochs and (len(widths) == 1 or are_spaced or are_paired)
    )
    return blocks if is_so and min(widths) else []


class TimeSearch:
    """What the free columns offer. `notes` and `warnings` tell the user of what was close."""

    def __init__(self, table: Table, free: Sequence[Column]) -> None:
        every = table.columns
        first = next((column for column in every if any(column.sample) and not is_counter(column)), None)
        candidates = [
            _Candidate(column, column is first or table.unit == "record") for column in free if len(every) > 1
        ]
        earned = sorted((each for each in candidates if each.is_earned), key=lambda each: each.rank)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.timelike = [each.column for each in candidates if each.is_earned]  # so no values
        self._own: dict[int, Timing] = {}  # by a column's position
        self._common: Timing | None = None
        if not earned:
            self._do_without(candidates, free)
            return
        best = earned[0]
        alike = [each for each in earned if each.family == best.family]
        for block in _blocks(alike, every):
            timing = timing_of(block[0], [column for column in block if column in free])
            self._own |= dict.fromkeys((column.position for column in block), timing)
            self.timelike += timing.columns
        written = next((each for each in earned if each.is_written), None)
        if written and best.style in EPOCH_UNITS and _is_spoilt(best.column, best.style, written.column, table):
            self.notes.append(f"The times are from {written.column.label!r}, since {best.column.label!r} is spoilt.")
            best = written
        elif not self._own and len(alike) > 1 and alike[1].is_written and alike[1].naming <= best.naming:
            self.notes.append(f"The times are from {best.column.label!r}; --time-column names another.")
        self._common = timing_of(best.column, free)
        self.timelike += self._common.columns

    def timing_for(self, values: Column) -> Timing | None:
        return self._own.get(values.position, self._common)

    def _do_without(self, candidates: list[_Candidate], free: Sequence[Column]) -> None:
        for each in candidates:
            label = repr(each.column.label)
            if each.could_be and each.falls:
                raise InputError(
                    f"the numbers in {label} fall, and could be times or ids. Name it with --time-column if it holds "
                    "times, or use --time-column none if the rows are oldest first"
                )
            if each.could_be or (each.naming == _A_TIME and each.column.is_mostly(NUMBER)):
                self.timelike.append(each.column)
                self.notes.append(f"The numbers in {label} were not taken for times; if they are, add --time-column.")
            elif is_id(each.column) and len(steps := np.diff(_numbers(each.column))) > 3 and (steps < 0).all():
                self.warnings.append(f"there are no times, and {label} falls: the rows may be newest first.")
        if unreadable := next(filter(_is_unreadable_time, free), None):
            if style_of(unreadable.sample):
                raise InputError(
                    f"{unreadable.label!r} is named like a time, but its numbers do not run like one. Name it with "
                    "--time-column if it is, or use --time-column none if the rows are oldest first"
                )
            self._common, self.notes = Timing(unreadable), []
            self.timelike.append(unreadable)
