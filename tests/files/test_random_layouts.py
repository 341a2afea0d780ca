"""A known series in a random layout comes back as it was, or is refused. Nothing else may happen."""

import csv
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from monitor import InputError
from monitor.files.formats import text
from tests.support.files import read, workbook

EXCEL_ZERO = pd.Timestamp("1899-12-30")
DATES = [
    *(lambda day, _, form=form: f"{day:{form}}" for form in ("%Y-%m-%d", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d", "%y%m%d")),
    lambda day, _: (day - EXCEL_ZERO).days,
    lambda day, _: day.value // 10**9,
    lambda day, share: day.value // (10**6 if share < 0.6 else 10**3),
]
IDS = [
    lambda i: f"C-{i:04}",
    lambda i: 10_401 + 3 * i,
    lambda i: 41_000 + i,
    lambda i: 1_200_000_000 + 17 * i,
    lambda i: 1901 + i,
    lambda i: 20_230_101 + i,
    lambda i: 202_101 + i,
]
NAMES = {"loss": ["Claim", "Paid", "Amount"], "pnl": ["Gain/Loss", "Daily P&L (USD)"], "price": ["Close", "Kurs"]}


class Layout:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.kind = list(NAMES)[seed % 3]
        choice = self.random.choice
        self.numbers = np.random.default_rng(seed)
        count = choice([12, 30, 70, 450])
        self.values = self._values(count)
        self.name = choice(NAMES[self.kind])
        self.date = choice(DATES)
        self.id = choice(IDS)
        self.days = pd.bdate_range("2021-01-13", periods=count, unit="ns") if self._maybe(0.6) else None
        self.header = [self.name] + [choice(["Date", "Trade date", "datum"])] * (self.days is not None)
        self.header += [choice(["ClaimNo", "Trade ID", "Ref", "Policy #"])] * self._maybe(0.6)
        self.header += ["Region"] * self._maybe(0.4) + ["Last"] * (self.kind == "pnl" and self._maybe(0.5))
        self.random.shuffle(self.header)
        rows = self._rows(self.values, self.days)
        rows = rows[::-1] if self.days is not None and self._maybe(0.3) else rows
        rows = [self.header, *(self._with_totals(rows) if self.kind != "price" and self._maybe(0.6) else rows)]
        self.rows = [["Report for 2021"], []] * self._maybe(0.3) + rows + self._second_table() * self._maybe(0.4)
        self.rows += [[], ["Source: made up"]] * self._maybe(0.3)

    def _maybe(self, chance):
        return self.random.random() < chance

    def _values(self, count):
        if self.kind == "loss":
            return (1000 * (1 + self.numbers.pareto(1.5, count))).round(self.random.choice([0, 2]))
        moves = self.numbers.standard_t(4, count)
        return (300 * moves if self.kind == "pnl" else 100 * np.exp(0.01 * moves.cumsum())).round(2)

    def _rows(self, values, days):
        def cell(name, i):
            if name in ("Date", "Trade date", "datum"):
                return self.date(days[i], i / len(values))
            known = {self.name: float(values[i]), "Region": "NESW"[i % 4] + " side", "Last": 50.5 + i % 7}
            return known.get(name, self.id(i))

        return [[cell(name, i) for name in self.header] for i in range(len(values))]

    def _with_totals(self, rows):
        place = self.header.index(self.name)
        others = [i for i in range(len(self.header)) if i != place]
        label_place = self.random.choice(others) if others else None
        label = self.random.choice(["", "Total", "Grand total:", "All claims", "Total 2021", "Insgesamt"])

        def total(own):
            cells = {label_place: label, place: round(sum(row[place] for row in own), 2)}
            return [[]] * has_space + [[cells.get(i, "") for i in range(len(self.header))]]

        has_space = self._maybe(0.3)
        shape = self.random.choice(["foot", "foot", "groups", "top"])
        if shape == "groups":
            groups = [rows[start : start + len(rows) // 2] for start in range(0, len(rows), len(rows) // 2)]
            return [row for own in groups for row in own + total(own)] + total(rows)
        return rows + total(rows) if shape == "foot" else total(rows) + rows

    def _second_table(self):
        count = self.random.choice([3, 25, 600])
        between = self.random.choice([[[]], [[], ["Equal weighted"]], [["Counts"]], [[], [], ["Part two"], []]])
        if self._maybe(0.3):
            return [*between, ["Year", "Firms"], *([1400 + i, 60 + i % 9] for i in range(count))]
        header = self.header if self._maybe(0.6) else ["Firms" if name == self.name else name for name in self.header]
        days = pd.bdate_range(self.random.choice(["2021-01-13", "2021-01-20"]), periods=count, unit="ns")
        return [*between, header, *self._rows(self._values(count), days)]

    def saved(self):
        if self._maybe(0.04):
            return workbook(Sheet=[[None if cell == "" else cell for cell in row] for row in self.rows])
        width = max(map(len, self.rows)) * self._maybe(0.5)
        file = io.StringIO()
        writer = csv.writer(file, delimiter=self.random.choice(",;\t"), lineterminator="\n")
        writer.writerows([*row, *[""] * (width - len(row))] for row in self.rows)
        return file.getvalue()

    def options(self):
        named = {"column": self.name} if self._maybe(0.5) else {}
        return named | {"kind": self.kind, "skip_bad_rows": self._maybe(0.3), "table": 1 if self._maybe(0.2) else None}


def is_read(seed):
    layout = Layout(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            series = read(layout.saved(), **layout.options())
    except InputError:
        return False
    assert series.tolist() == layout.values.tolist(), f"seed {seed}"
    days = series.index.tz_localize(None).tolist() if isinstance(series.index, pd.DatetimeIndex) else None
    assert days == (None if layout.days is None else layout.days.tolist()), f"seed {seed}"
    return True


@pytest.mark.parametrize(
    ("seeds", "block"), [([*range(300), 3060, 3459, 4467, 7493], text.BLOCK), (range(300, 400), 500)]
)
@pytest.mark.slow
def test_the_series_or_a_refusal(seeds, block, monkeypatch):
    monkeypatch.setattr(text.Text.blocks, "__defaults__", (block,))
    assert np.mean([is_read(seed) for seed in seeds]) > 0.5
