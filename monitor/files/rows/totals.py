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
from monitor.files.cells.kinds import TEXT
from monitor.files.columns.selection import Strand
from monitor.files.formats.table import Cells, Column, Table
from monitor.files.rows.parsed import ParsedRows
from monitor.files.rows.tally import Tally

# What a row's labels say: nothing; one is empty or unlike the rest; one has a word such as "total"; one is that word.
_USUAL, _UNLIKE, _WORDED, _NAMED = range(4)
_MOST_LABELS, _USUAL_SHARE, _LONGEST_FOOT, _DEEPEST_NESTING = 4, 0.7, 100, 200
# How seldom a value may equal a sum by chance, for the sum to count as a sign.
_CHANCE_IF_UNLIKE, _CHANCE_AT_AN_END, _CHANCE_ANYWHERE = 0.05, 1e-3, 1e-4


def label_columns(table: Table, strand: Strand) -> list[Column]:
    """Where a row would say that it is a total."""
    taken = {*strand.values, *([*strand.timing.columns, strand.key] if strand.timing else ())}
    others = [column for column in table.columns[:200] if column not in taken and any(column.sample)]
    if strand.timing:
        return [column for column in others if column.is_mostly(TEXT)][:_MOST_LABELS]
    return (others[:1] + sorted(others[1:], key=lambda column: not column.is_mostly(TEXT)))[:_MOST_LABELS]


def _matching(cells: pa.Array, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern, ignore_case=True).to_numpy(zero_copy_only=False))


def marks_of(labels: list[Column], key: Column | None, cells: Cells, count: int) -> Ints:
    marks = np.zeros(count, np.int8)
    for column in labels:
        encoded = cells[column.position].cast(pa.string()).fill_null("").dictionary_encode()
        texts, sample = encoded.dictionary, pa.array(column.sample, pa.string())
        own = np.zeros(len(texts), np.int8)
        for usual in (r"\S", r"\d"):
            if _matching(sample, usual).mean() > _USUAL_SHARE:
                own[~_matching(texts, usual)] = _UNLIKE
        own[_matching(texts, rf"(^|\PL)({names.TOTAL_WORDS})(\PL|$)")] = _WORDED
        # Where the word is common, it is a company's name or a kind of claim.
        whole = rf"^\PL*((grand|sub)\PL*)?({names.TOTAL_WORDS})[^\pL\d]*$"
        if _matching(sample[:-5], whole).sum() <= (0 if column is key else len(sample) / 5):
            own[_matching(texts, whole)] = _NAMED
        marks = np.maximum(marks, own[encoded.indices.to_numpy()])
    return marks.astype(np.int64, copy=False) if labels else np.broadcast_to(np.int64(_USUAL), count)


class _Sum(NamedTuple):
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
        """That a value would lie this near the sum, if it were just another. Infinite unless it equals it."""
        spread, miss = math.sqrt(max(self.squares, 0)), abs(value - self.total)
        rounding = step * math.sqrt(self.terms) + (1e-4 * abs(self.total) if self.has_one_sign else 1e-7 * spread)
        scale = abs(self.total) * self.terms if self.has_one_sign else spread
        return max(step, 2 * miss) / scale if miss <= rounding and scale and value else math.inf


class _Suspect(NamedTuple):
    value: float
    mark: int
    line: int
    is_at_the_foot: bool
    follows_a_total: bool
    is_timed: bool
    has_its_own_time: bool  # later than that of the row above


def _step(values: Floats) -> float:
    """The unit that they are all whole multiples of."""
    for decimals in range(9):
        scaled = values * 10**decimals
        if np.abs(scaled).max(initial=0) < 1e15 and np.allclose(scaled, scaled.round(), rtol=1e-13, atol=1e-9):
            return float(np.gcd.reduce(scaled.round().astype(np.int64)) / 10**decimals)
    return 0.0


class Totals:
    def __init__(self, unit: str, tally: Tally, trusts_sums: bool) -> None:
        self._unit, self._tally, self._trusts_sums = unit, tally, trusts_sums
        self._sum, self._largest = _Sum(), 0.0  # of the values kept so far
        self._starts = deque[_Sum](maxlen=_DEEPEST_NESTING)  # that sum, at each subtotal
        self._column, self._step = -1, 0.0
        self._top: tuple[int, float] | None = None  # the first value with its line, if it could be a total
        self._refusal: InputError | None = None

    def without_them(self, parts: Iterable[tuple[ParsedRows, Ints]]) -> Iterator[ParsedRows]:
        """One part behind, so as to know the foot when it comes."""
        held = None
        for rows, marks in parts:
            if held and len(rows) < _LONGEST_FOOT:
                rows, marks = ParsedRows.joined([held[0], rows]), np.concatenate([held[1], marks])
            elif held:
                yield self._sift(*held, is_last=False)
            held = (rows, marks) if len(rows) else None
        if held:
            yield self._sift(*held, is_last=True)

    def finish(self) -> None:
        """The refusal waits until now, since a second table is a better explanation."""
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
        is_first = self._column < 0
        if is_first:
            self._column = int(np.argmin([np.isnan(column).sum() for column in rows.values]))
        values = rows.values[self._column]
        values = np.where(gaps, 0.0, values) if (gaps := np.isnan(values)).any() else values
        if is_first:
            self._step = _step(values[values != 0][:200])
        filled = np.flatnonzero(~gaps) if is_last else np.zeros(0, np.int64)
        usual = filled[marks[filled] == _USUAL]
        foot = (usual[-1] + 1 if len(usual) else 0) if is_last else len(rows)
        suspects = {*np.flatnonzero(marks).tolist(), *filled[-1:].tolist()}
        if rows.times is None and self._trusts_sums:
            sums = self._sum.total + np.cumsum(values) - values
            suspects |= set(
                np.flatnonzero((np.abs(values - sums) <= 1e-4 * np.abs(sums)) & (values != 0))[:100].tolist()
            )

        kept, start = np.ones(len(rows), bool), 0
        for row in sorted(suspects):
            self._add(values[start:row])
            is_end = row >= foot or row in filled[-1:]
            suspect = _Suspect(
                float(values[row]),
                int(marks[row]),
                int(rows.lines[row]),
                is_end,
                follows_a_total=row > 0 and not kept[row - 1],
                is_timed=rows.times is not None,
                has_its_own_time=rows.times is not None and row > 0 and rows.times[row] > rows.times[row - 1],
            )
            if suspect.mark == _USUAL:
                self._doubt(suspect)
            else:
                kept[row] = not self._is_total(suspect)
            start = row + (not kept[row])
        self._add(values[start:])
        if is_first and rows.times is None and self._trusts_sums and kept[0]:
            self._top = int(rows.lines[0]), float(values[0])
        return rows if kept.all() else rows.take(kept)

    def _add(self, values: Floats) -> None:
        if len(values):
            self._sum = self._sum.plus(_Sum.of(values))
            self._largest = max(self._largest, float(values.max()), -float(values.min()))

    def _doubt(self, row: _Suspect) -> None:
        """Gains and losses often come near their own sum, so those are doubted only at the foot."""
        whole, most = self._sum, _CHANCE_AT_AN_END if row.is_at_the_foot else _CHANCE_ANYWHERE
        may_be = whole.terms > 3 and (whole.has_one_sign or (row.is_at_the_foot and not row.has_its_own_time))
        if may_be and self._trusts_sums and whole.chance_of(row.value, self._step) < most:
            self._refuse(row.line, f"{row.value:.15g} is the sum of all the values above it")
        elif may_be and self._trusts_sums and row.is_at_the_foot and whole.chance_of(2 * row.value, self._step) < most:
            self._refuse(
                row.line, f"{row.value:.15g} is half the sum of the values above it, as it would be below subtotals"
            )

    def _adds_up(self, row: _Suspect) -> bool:
        """Of everything above, or of everything since a subtotal."""
        is_expected = row.mark > _UNLIKE or bool(self._starts)
        fewest, most = (1, math.inf) if is_expected else (2, _CHANCE_IF_UNLIKE)
        groups = (self._sum.plus(start, -1) for start in (*reversed(self._starts), _Sum()))
        return any(each.terms >= fewest and each.chance_of(row.value, self._step) < most for each in groups)

    def _is_total(self, row: _Suspect) -> bool:
        whole, is_apart = self._sum, not row.has_its_own_time
        if row.is_at_the_foot and is_apart:
            is_the_mean = whole.terms > 3 and abs(row.value - whole.total / whole.terms) <= self._step
            is_summary = row.mark == _NAMED or row.follows_a_total or is_the_mean
        else:
            is_summary = row.mark == _NAMED and is_apart and (row.follows_a_total or not (whole.terms or row.is_timed))
        if is_summary or self._adds_up(row):
            self._starts.append(whole)
            self._tally.passed_over["total"] += 1
            return True
        if row.mark == _NAMED and not row.is_timed:
            self._tally.refuse(f"{self._unit} {row.line}: a row of totals stands among the data")
            return True
        if (
            row.is_at_the_foot
            and is_apart
            and self._trusts_sums
            and whole.terms > 3
            and abs(row.value) >= self._largest
        ):
            self._refuse(row.line, f"{row.value:.15g} is the largest value, and stands at the foot with an odd label")
        return False
