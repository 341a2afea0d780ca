"""One small series, and ways to save it."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd

from monitor import read_series

DAYS = pd.bdate_range("2023-01-02", periods=40)
VALUES = (1000 + 3.25 * np.arange(-15, 25) + np.tile([0.1, 0.07], 20)).round(2)


def table(header="Date,Close", date="%Y-%m-%d", number="{:.2f}".format, separator=",", end="\n", row="{0}{s}{1}"):
    dates = DAYS.strftime(date) if isinstance(date, str) else map(date, DAYS)
    lines = [row.format(day, number(value), s=separator) for day, value in zip(dates, VALUES, strict=True)]
    return end.join([header] * bool(header) + lines) + end


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    saved = io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def read(contents, *column, **options):
    return read_series(io.BytesIO(contents.encode() if isinstance(contents, str) else contents), *column, **options)


CLEAN = table()
FRAME = pd.DataFrame({"Close": VALUES}, DAYS)
LINES = CLEAN.splitlines(True)
CELLS = [["Date", "Close"], *zip(DAYS.to_pydatetime(), VALUES, strict=True)]
