"""Rows that give no tick: a footer, a repeated header, a fault, or the start of another table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.compiled.arrays import Flags, Ints
from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.kinds import NUMBER, TEXT, classify, is_comment
from monitor.files.cells.numbers import is_gap, tidy
from monitor.files.columns.selection import Strand
from monitor.files.formats.table import Column
from monitor.files.rows.tally import Tally

_LONGEST_FOOTER = 100
_MOST_SUMMARIES = 5
_MOST_STRAYS = 200_000
_FEWEST_IN_ORDER = 4
_FEWEST_OVERLAPPING = 2


class Stray(NamedTuple):
    """A row that gives no tick."""

    row: int  # in its batch
    line: int
    texts: dict[Column, str]
    cause: str  # empty if it could be a gap
    code: str  # the value that could not be read, if that is the cause


@dataclass
class _Run:
    """All that stands between two good rows."""

    goods_before: int
    line: int = 0  # of its first row that is not empty
    has_empty: bool = False
    has_title: bool = False
    has_words: bool = False  # a row of several
    repeats_header: bool = False
    has_new_header: bool = False
    has_data_below_words: bool = False
    word: str = ""  # the last that stood alone
    prose: int = 0
    summaries: int = 0  # a number with no time
    faults: int = 0
    first_fault: tuple[str, str] | None = None

    @property
    def unread(self) -> int:
        return self.prose + self.summaries + self.faults


class _Order:
    """Follows the times up to their first turn.

    If that comes at a break in the rows, and the times then go over old ground, another table has started.
    """

    def __init__(self) -> None:
        self.turned_at: int | None = None  # after so many rows
        self._count = 0
        self._first = 0
        self._last = np.zeros(0, np.int64)
        self._direction = 0
        self._last_break = -1, 0, 0  # how many rows came before it, the last one's time, and the next one's line
        self._ground: tuple[int, int, int] | None = None  # the span so far, and the line where it was left
        self._overlapping = 0

    def restart_in(self, times: Ints, lines: Ints, follows_a_break: Ints) -> int | None:
        """Take the next good rows, and return the line where another table started, if one did.

        `follows_a_break` lists the places of those rows that come after a break.
        """
        if self.turned_at is None and len(times):
            times = self._follow(times, lines, follows_a_break)
        if not self._ground:
            return None
        low, high, line = self._ground
        self._overlapping += int(np.count_nonzero((times >= low) & (times < high)))
        return line if self._overlapping >= _FEWEST_OVERLAPPING else None

    def _follow(self, times: Ints, lines: Ints, follows_a_break: Ints) -> Ints:
        """Look for the first turn among these times, and return the times from there on."""
        if not self._count:
            self._first = int(times[0])
        before = np.concatenate([self._last if self._count else times[:1], times[:-1]])
        if not self._direction and (times != before).any():
            first_change = (times != before).argmax()
            self._direction = 1 if times[first_change] > before[first_change] else -1
        against = times < before if self._direction > 0 else times > before
        turn = int(against.argmax()) if against.any() else len(times)
        breaks_so_far = follows_a_break[follows_a_break <= min(turn, len(times) - 1)]
        if len(breaks_so_far):
            place = int(breaks_so_far[-1])
            self._last_break = self._count + place, int(before[place]), int(lines[place])
        if turn < len(times):
            self.turned_at = self._count + turn
            rows_before, last, line = self._last_break
            # A table that runs the other way turns only with its second row.
            if rows_before >= max(_FEWEST_IN_ORDER, self.turned_at - 1):
                self._ground = min(self._first, last), max(self._first, last), line
        self._count += len(times)
        self._last = times[-1:].copy()
        return times[turn:]


class Strays:
    """Judges each run of rows that give no tick: it is passed over, counted as faults, or starts another table."""

    def __init__(self, unit: str, strand: Strand, labels: list[Column], tally: Tally, is_one_table: bool) -> None:
        self._unit = unit
        self._strand = strand
        self._tally = tally
        self._is_one_table = is_one_table
        self._date = strand.timing.date if strand.timing else None
        self._label = self._date or next(iter(labels), None)
        self._run = _Run(0)
        self._order = _Order()
        self._count = 0
        self._ends_idle = False

    def see(self, times: Ints | None, lines: Ints, idle: Flags, empty: Flags, strays: Iterable[Stray]) -> None:
        """Take one batch. The `idle` rows hold no value, and those of them that are `empty` hold nothing at all."""
        start = self._tally.good
        places = np.flatnonzero(idle)
        goods_before = start + places - np.arange(len(places))
        self._tally.good += len(idle) - len(places)
        restart = None
        if times is not None and not self._strand.key and not self._is_one_table:
            good = ~idle if len(places) else slice(None)
            breaks = goods_before - start
            if self._ends_idle:  # the last batch ended in a break
                breaks = np.insert(breaks, 0, 0)
            restart = self._order.restart_in(times[good], lines[good], breaks)
        self._ends_idle = bool(idle[-1:].any())

        with_empty = set(np.unique(goods_before[empty[places]]).tolist())
        self._run.has_empty |= self._run.goods_before in with_empty
        for stray in strays:
            self._move_to(int(goods_before[np.searchsorted(places, stray.row)]), with_empty)
            self._take(stray)
        self._move_to(self._tally.good, with_empty)
        if restart:
            raise self._another_table(restart, "the times start again, so another table starts here")

    def finish(self) -> None:
        """Judge the run at the end of the file, which may be a footer."""
        run = self._run
        if run.has_data_below_words and (run.repeats_header or run.has_words) and not self._is_one_table:
            raise self._another_table(run.line)
        if run.faults or run.unread > _LONGEST_FOOTER or run.summaries > _MOST_SUMMARIES:
            self._refuse(run)
        else:
            self._tally.passed_over["footer"] += run.unread

    def _another_table(self, line: int, cause: str = "another table starts here") -> InputError:
        return InputError(
            f"{self._unit} {line}: {cause}. Choose one with --table 1, --table 2 and so on, or, if they are parts of "
            "one series, with --table all"
        )

    def _move_to(self, goods_before: int, with_empty: set[int]) -> None:
        """If good rows have come since the present run, judge that run and start the next."""
        run = self._run
        if goods_before == run.goods_before:
            return
        self._run = _Run(goods_before, has_empty=goods_before in with_empty)
        if not (run.goods_before and self._parts_tables(run)):
            self._refuse(run)
        elif not self._is_one_table:
            raise self._another_table(run.line)
        elif run.faults:
            self._refuse(run)
        else:
            self._tally.passed_over["title"] += run.unread

    def _parts_tables(self, run: _Run) -> bool:
        """Tell whether a run ends one table and starts another."""
        if self._unit in ("position", "record"):
            return False
        # Where the times run in order, they show whether what follows is more of the same.
        turned_at = self._order.turned_at
        has_order = self._date is not None and (turned_at is None or turned_at >= run.goods_before)
        if run.repeats_header:
            return run.has_new_header or run.has_title or run.prose > 0 or (run.has_empty and not has_order)
        return run.has_new_header or (run.has_title and run.has_empty and (self._date is None or self._is_one_table))

    def _refuse(self, run: _Run) -> None:
        if run.first_fault:
            self._tally.refuse(*run.first_fault, run.unread)

    def _take(self, stray: Stray) -> None:
        """Count a row as empty, a comment or a repeated header, or else add it to the present run."""
        run = self._run
        passed_over = self._tally.passed_over
        texts = stray.texts
        self._count += 1
        if self._count > max(_MOST_STRAYS, self._tally.good):
            first = run.first_fault[0] if run.first_fault else f"one is on {self._unit} {stray.line}"
            raise InputError(f"over {_MOST_STRAYS:,} rows hold no data: {first}")
        filled = {column: text for column, text in texts.items() if not is_gap(text)}
        if not filled and "JSON" not in stray.cause:
            if stray.cause:
                passed_over["empty"] += 1
            return
        if any(map(is_comment, filled.values())):
            if stray.cause:
                passed_over["comment"] += 1
            return
        run.line = run.line or stray.line
        if stray.cause and filled and all(tidy(text) in column.aliases for column, text in filled.items()):
            passed_over["repeated header"] += 1
            run.repeats_header = True
            return
        self._note_words(run, filled)
        if not stray.cause:
            return
        run.first_fault = run.first_fault or (f"{self._unit} {stray.line}: {stray.cause}", stray.code)
        self._count_unread(run, filled)

    def _count_unread(self, run: _Run, filled: dict[Column, str]) -> None:
        """Count an unreadable row as a fault in the data, as prose, or as a summary such as a total."""
        telling = filled.get(self._date or self._strand.values[0], "")
        is_prose = classify(telling) == TEXT and (not telling[0].isdigit() or re.search(r"[^\W\d]{4}", telling))
        lacks_its_date = self._date and filled and not telling
        is_total = not self._date and any(names.fold(text) in names.TOTAL for text in filled.values())
        if self._unit == "position" or not (is_prose or is_total or lacks_its_date):
            run.faults += 1
            run.has_data_below_words |= run.has_words or run.repeats_header
        elif is_prose or NUMBER not in map(classify, filled.values()):
            run.prose += 1
        else:
            run.summaries += 1

    def _note_words(self, run: _Run, filled: dict[Column, str]) -> None:
        """Note what a row of words alone may be: a title, or the header of another table."""
        if not filled or any(classify(text) != TEXT for text in filled.values()):
            return
        label = filled.get(self._label, "") if self._label else ""
        has_value = any(column in filled for column in self._strand.values)
        run.has_new_header |= has_value and (run.has_empty or run.has_title or self._is_like_a_name(label))
        if self._label is None and len(filled) == 1:  # in a lone column, a title and a name are just two words
            (word,) = filled.values()
            run.has_new_header = run.has_new_header or run.word not in ("", word)
            run.word = word
        run.has_words |= len(filled) > 1
        run.has_title |= len(filled) == 1 and (self._label is not None or run.has_empty)

    def _is_like_a_name(self, text: str) -> bool:
        """Tell whether a text in the column of dates or labels reads like that column's name."""
        if self._label is None:
            return False
        if tidy(text) in self._label.aliases or names.fold(text) in names.DATE:
            return True
        is_a_word_among_ids = bool(text) and not _has_digit(text) and _has_digit(self._label.sample[0])
        return not self._date and is_a_word_among_ids


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
