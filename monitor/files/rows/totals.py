"""Rows of totals among the values. A total that is taken for a claim becomes the largest by far.

One that adds up and is labelled apart is passed over. With only one of those signs, it is refused.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.errors import InputError
from monitor.files.cells import names
from monitor.files.cells.arrays import distinct_texts
from monitor.files.cells.kinds import TEXT
from monitor.files.columns.selection import Strand
from monitor.files.formats.table import Cells, Column, Table
from monitor.files.rows.parsed import ParsedRows
from monitor.files.rows.tally import Tally

# A row's mark, which is the most that any of its labels says.
_USUAL = 0
_UNLIKE = 1  # a label is empty, or unlike the rest
_WORDED = 2  # a label has a word such as "total" in it
_NAMED = 3  # a label is that word

_MOST_LABELS = 4
_USUAL_SHARE = 0.7
_LONGEST_FOOT = 100
_DEEPEST_NESTING = 200
# How seldom a value may equal a sum by chance, for the sum to count as a sign.
_CHANCE_IF_UNLIKE = 0.05
_CHANCE_AT_AN_END = 1e-3
_CHANCE_ANYWHERE = 1e-4


def label_columns(table: Table, strand: Strand) -> list[Column]:
    """Return the columns in which a row would say that it is a total."""
    taken: set[Column | None] = set(strand.values)
    if strand.timing:
        taken.update(strand.timing.columns, [strand.key])
    others = [column for column in table.columns[:200] if column not in taken and any(column.sample)]
    if strand.timing:
        return [column for column in others if column.is_mostly(TEXT)][:_MOST_LABELS]
    # The first column, and then those of text before the rest.
    return (others[:1] + sorted(others[1:], key=lambda column: not column.is_mostly(TEXT)))[:_MOST_LABELS]


def _matching(cells: pa.Array, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern, ignore_case=True).to_numpy(zero_copy_only=False))


def marks_of(labels: list[Column], key: Column | None, cells: Cells, count: int) -> Ints:
    """Return each row's mark, which says how much its labels look like those of a total."""
    marks = np.zeros(count, np.int8)
    for column in labels:
        texts, places = distinct_texts(cells[column.position])
        sample = pa.array(column.sample, pa.string())
        own = np.zeros(len(texts), np.int8)
        # Keys are names, so one that lacks the others' digit is not odd.
        for usual in (r"\S",) if column is key else (r"\S", r"\d"):
            if _matching(sample, usual).mean() > _USUAL_SHARE:
                own[~_matching(texts, usual)] = _UNLIKE
        own[_matching(texts, rf"(^|\PL)({names.TOTAL_PATTERN})(\PL|$)")] = _WORDED
        # Where the word is common, it is a company's name or a kind of claim.
        whole = rf"^\PL*((grand|sub)\PL*)?({names.TOTAL_PATTERN})[^\pL\d]*$"
        if _matching(sample[:-5], whole).sum() <= (0 if column is key else len(sample) / 5):
            own[_matching(texts, whole)] = _NAMED
        marks = np.maximum(marks, own[places])
    return marks.astype(np.int64, copy=False) if labels else np.broadcast_to(np.int64(_USUAL), count)


class _Sum(NamedTuple):
    """The sum of some values, with what it takes to judge whether another equals it by chance."""

    total: float = 0.0
    squares: float = 0.0
    terms: float = 0  # other than zero
    negatives: float = 0

    @classmethod
    def of(cls, values: Floats) -> "_Sum":
        return cls(
            float(values.sum()),
            float(np.einsum("i,i", values, values)),
            int(np.count_nonzero(values)),
            int(np.count_nonzero(values < 0)),
        )

    def plus(self, other: "_Sum", sign: int = 1) -> "_Sum":
        return _Sum(*(own + sign * theirs for own, theirs in zip(self, other, strict=True)))

    @property
    def has_one_sign(self) -> bool:
        return self.negatives in (0, self.terms)

    def chance_of(self, value: float, step: float) -> float:
        """Return the chance that just another value would lie this near the sum, or infinity unless it equals it.

        `step` is the unit to which the values were rounded.
        """
        spread = math.sqrt(max(self.squares, 0))
        miss = abs(value - self.total)
        if self.has_one_sign:
            leeway = 1e-4 * abs(self.total)
            scale = abs(self.total) * self.terms
        else:
            leeway = 1e-7 * spread
            scale = spread
        is_equal = miss <= step * math.sqrt(self.terms) + leeway
        if not (is_equal and scale and value):
            return math.inf
        return max(step, 2 * miss) / scale


class _Suspect(NamedTuple):
    """A row that may be a total."""

    value: float
    mark: int
    line: int
    is_at_the_foot: bool
    follows_a_total: bool
    is_timed: bool
    has_its_own_time: bool  # later than that of the row above


def _step(values: Floats) -> float:
    """Return the unit of which the values are all whole multiples, or 0 if there is none."""
    for decimals in range(9):
        scaled = values * 10**decimals
        if np.abs(scaled).max(initial=0) < 1e15 and np.allclose(scaled, scaled.round(), rtol=1e-13, atol=1e-9):
            return float(np.gcd.reduce(scaled.round().astype(np.int64)) / 10**decimals)
    return 0.0


class Totals:
    """Keeps the running sum of one column, and takes out or refuses the rows that are totals."""

    def __init__(self, unit: str, tally: Tally, trusts_sums: bool) -> None:
        self._unit = unit
        self._tally = tally
        self._trusts_sums = trusts_sums
        # Of the values kept so far.
        self._sum = _Sum()
        self._largest = 0.0
        self._starts = deque[_Sum](maxlen=_DEEPEST_NESTING)  # that sum, at each subtotal
        self._column = -1  # the one with the fewest gaps, once rows have come
        self._step = 0.0
        self._top: tuple[int, float] | None = None  # the first value with its line, if it could be a total
        self._refusal: InputError | None = None

    def without_them(self, parts: Iterable[tuple[ParsedRows, Ints]]) -> Iterator[ParsedRows]:
        """Yield the rows that are no totals. It runs one part behind, so as to know the foot when it comes."""
        held = None
        for rows, marks in parts:
            if held and len(rows) < _LONGEST_FOOT:
                rows = ParsedRows.joined([held[0], rows])
                marks = np.concatenate([held[1], marks])
            elif held:
                yield self._sift(*held, is_last=False)
            held = (rows, marks) if len(rows) else None
        if held:
            yield self._sift(*held, is_last=True)

    def finish(self) -> None:
        """Raise an error for a row that looked like a total. It waited, since a second table would explain more."""
        if self._top and not self._refusal:
            line, value = self._top
            rest = self._sum.plus(_Sum.of(np.array([value])), -1)
            if rest.terms > 3 and rest.chance_of(value, self._step) < _CHANCE_AT_AN_END:
                self._refuse(line, f"{value:.15g} is the sum of all the values below it")
        if self._refusal:
            raise self._refusal

    def _refuse(self, line: int, cause: str) -> None:
        self._refusal = self._refusal or InputError(
            f"{self._unit} {line}: {cause}, so it looks like a total; remove it"
        )

    def _sift(self, rows: ParsedRows, marks: Ints, is_last: bool) -> ParsedRows:
        """Go through a part's suspects in order, adding up the values between, and return the rows that stay."""
        is_first = self._column < 0
        if is_first:
            self._column = int(np.argmin([np.isnan(column).sum() for column in rows.values]))
        values = rows.values[self._column]
        gaps = np.isnan(values)
        if gaps.any():
            values = np.where(gaps, 0.0, values)
        if is_first:
            self._step = _step(values[values != 0][:200])

        # The foot is the file's last value, and all below the last row with a usual label.
        foot = len(rows)
        last_value: list[int] = []
        if is_last:
            filled = np.flatnonzero(~gaps)
            usual = filled[marks[filled] == _USUAL]
            foot = int(usual[-1]) + 1 if len(usual) else 0
            if len(filled) - np.searchsorted(filled, foot) > _LONGEST_FOOT:
                foot = len(rows)  # so many rows are data with labels of another style
            last_value = filled[-1:].tolist()
        judges_by_sums = rows.times is None and self._trusts_sums
        suspects = {*np.flatnonzero(marks).tolist(), *last_value}
        if judges_by_sums:
            suspects.update(self._near_the_sum_above(values))

        kept = np.ones(len(rows), bool)
        start = 0
        for row in sorted(suspects):
            self._add(values[start:row])
            suspect = _Suspect(
                float(values[row]),
                int(marks[row]),
                int(rows.lines[row]),
                is_at_the_foot=row >= foot or row in last_value,
                follows_a_total=row > 0 and not kept[row - 1],
                is_timed=rows.times is not None,
                has_its_own_time=rows.times is not None and row > 0 and rows.times[row] > rows.times[row - 1],
            )
            start = row
            if suspect.mark == _USUAL:
                self._refuse_if_a_sum(suspect)
            elif self._is_total(suspect):
                kept[row] = False
                start = row + 1
        self._add(values[start:])
        if is_first and judges_by_sums and kept[0]:
            self._top = int(rows.lines[0]), float(values[0])
        return rows if kept.all() else rows.take(kept)

    def _near_the_sum_above(self, values: Floats) -> list[int]:
        sums = self._sum.total + np.cumsum(values) - values
        is_near = (np.abs(values - sums) <= 1e-4 * np.abs(sums)) & (values != 0)
        return list(np.flatnonzero(is_near)[:100].tolist())

    def _add(self, values: Floats) -> None:
        if len(values):
            self._sum = self._sum.plus(_Sum.of(values))
            self._largest = max(self._largest, float(values.max()), -float(values.min()))

    def _refuse_if_a_sum(self, row: _Suspect) -> None:
        """Refuse a row with a usual label if it equals the sum above too closely for chance."""
        whole = self._sum
        if not self._trusts_sums or whole.terms <= 3:
            return
        # Gains and losses often come near their own sum, so those are suspected only at the foot.
        if not whole.has_one_sign and (row.has_its_own_time or not row.is_at_the_foot):
            return
        most = _CHANCE_AT_AN_END if row.is_at_the_foot else _CHANCE_ANYWHERE
        if whole.chance_of(row.value, self._step) < most:
            self._refuse(row.line, f"{row.value:.15g} is the sum of all the values above it")
        elif row.is_at_the_foot and whole.chance_of(2 * row.value, self._step) < most:
            cause = f"{row.value:.15g} is half the sum of the values above it, as it would be below subtotals"
            self._refuse(row.line, cause)

    def _adds_up(self, row: _Suspect) -> bool:
        """Tell whether a row is the sum of everything above it, or of everything since a subtotal."""
        is_expected = row.mark > _UNLIKE or bool(self._starts)
        fewest = 1 if is_expected else 2
        most = math.inf if is_expected else _CHANCE_IF_UNLIKE
        groups = (self._sum.plus(start, -1) for start in (*reversed(self._starts), _Sum()))
        return any(each.terms >= fewest and each.chance_of(row.value, self._step) < most for each in groups)

    def _is_total(self, row: _Suspect) -> bool:
        """Tell whether a row with an unusual label is to be left out, and count or refuse it."""
        whole = self._sum
        is_apart = not row.has_its_own_time
        ends_the_table = row.is_at_the_foot and is_apart
        if ends_the_table:
            is_the_mean = whole.terms > 3 and abs(row.value - whole.total / whole.terms) <= self._step
            is_summary = row.mark == _NAMED or row.follows_a_total or is_the_mean
        else:
            heads_the_table = not whole.terms and not row.is_timed
            is_summary = row.mark == _NAMED and is_apart and (row.follows_a_total or heads_the_table)
        if is_summary or self._adds_up(row):
            self._starts.append(whole)
            self._tally.passed_over["total"] += 1
            return True
        if row.mark == _NAMED and not row.is_timed:
            self._tally.refuse(f"{self._unit} {row.line}: a row of totals stands among the data")
            return True
        if ends_the_table and self._trusts_sums and whole.terms > 3 and abs(row.value) >= self._largest:
            self._refuse(row.line, f"{row.value:.15g} is the largest value, and stands at the foot with an odd label")
        return False
