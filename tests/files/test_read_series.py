"""One small series, saved in many ways, must always read the same."""

import gzip
import json
import subprocess

import numpy as np
import pandas as pd
import pytest

from monitor import DataWarning, InputError, read_series
from monitor.files.formats import text
from tests.support.commands import TAILMON
from tests.support.files import CELLS, CLEAN, DAYS, FRAME, LINES, VALUES, german, read, table, workbook, zipped
from tests.support.needs import data_file
from tests.support.streams import stream

SPANISH = ["ene", "feb"]

ORDINARY = {
    "clean": CLEAN,
    "newest first": LINES[0] + "".join(LINES[:0:-1]),
    "shuffled": LINES[0] + "".join(LINES[21:] + LINES[1:21]),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": table(separator="\t", header="Date\tClose", end="\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": table("Datum;Kurs €", "%d.%m.%Y", lambda v: german(v) + " €", ";").encode("cp1252"),
    "cp1251": table("Дата;Объём;Закрытие", row="{0};7;{1}").encode("cp1251"),
    "shift-jis": table("日付,出来高,終値", "%Y年%m月%d日", row="{0},7,{1}").encode("cp932"),
    "cr": table(end="\r"),
    "crcrlf": table(end="\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    "pipes": table("Date|Close", separator="|"),
    "aligned spaces": table("  Date        Close", separator="    "),
    "sep line": "sep=;\n" + table("Date;Close", separator=";"),
    "quoted": table('"Date","Close"', number="{:,.2f}".format, row='"{0}","{1}"'),
    "quoted decimal comma": table(number=german, row='{0},"{1}"'),
    "padded": table(" date , CLOSE ", row=" {0} , {1} "),
    "trailing separator": table("Date,Close,", row="{0},{1},"),
    "trailing separator below only": table(row="{0},{1},"),
    "titles": "Prices for 2023, daily\nAccount,123456\n\n" + CLEAN,
    "padded title": "Price history,\n,\n" + CLEAN,
    "dated title": "2023-03-01\nRows,40\n" + CLEAN,
    "footer": CLEAN + "\nTotal,41234.5\nSource: the exchange, 2023\n",
    "empty rows": "".join([*LINES[:5], "\n", ",\n", *LINES[5:], "\n"]),
    "two exports joined": "".join(LINES[:20] + LINES[:1] + LINES[20:]),
    "comment": "# made by a script\n" + "".join([*LINES[:9], "# halted\n", *LINES[9:]]),
    "no header": table(""),
    "units row": table("Date,Close\n,USD"),
    "three header rows": table("Price,Close,Volume\nTicker,X,X\nDate,,", row="{0},{1},5"),
    "pandas series": table(",0"),
    "row numbers": ",Date,Wert\n" + "".join(f"{i},{line}" for i, line in enumerate(LINES[1:])),
    "r row names": '"Close"\n' + "".join(LINES[1:]),
    "adjusted first": table("Date,Close,Adj. Close", row="{0},1.5,{1}"),
    "multi-line note": table("Date,Close,Note", row='{0},{1},"a\nb"'),
    "gaps": CLEAN + "2023-03-01,N/A\n2023-03-02,\n2023-03-03,.\n2023-03-06,#N/A\n2023-03-07,null\n2023-03-08,\u2013\n",
    "dollars": table(number="${:.2f}".format),
    "code": table(number="{:.2f} USD".format),
    "swiss": table(number=lambda v: f"CHF {v:,.2f}".replace(",", "'")),
    "french": table("Date;Clôture", "%d/%m/%Y", lambda v: german(v).replace(".", "\u202f"), ";"),
    "exponents": table(number="{:.6E}".format),
    "forced text": table(row='{0},="{1}"'),
    "month first": table(date="%m/%d/%Y"),
    "day first short": table(date="%d/%m/%y"),
    "year first short": table(date="%y-%m-%d"),
    "month names": table(date="%d-%b-%y"),
    "long dates": table(date="%A, %B %d, %Y", row='"{0}",{1}'),
    "spanish": table(date=lambda day: f"{day.day} de {SPANISH[day.month - 1]}. de {day.year}"),
    "yyyymmdd": table(date="%Y%m%d"),
    "midnight": table(date="%m/%d/%Y 12:00:00 AM"),
    "excel serials": table(date=lambda day: (day - pd.Timestamp("1899-12-30")).days),
    "epoch seconds": table("t,Close", date=lambda day: day.as_unit("ns").value // 10**9),
    "epoch nanoseconds": table("", date=lambda day: day.as_unit("ns").value),
    "zoned": table(date="%Y-%m-%dT02:00:00+02:00"),
    "named zone": table(date="%Y%m%d 09:00:00 Asia/Tokyo"),
    "offset and named zone": table(date="%Y-%m-%dT01:00+01:00[Europe/Paris]"),
    "calendar columns, newest first": "Year,Month,Day,Wert\n"
    + "".join(LINES[:0:-1]).replace("-0", ",").replace("-", ","),
    "calendar columns to the hour": table("Tag,Monat,Jahr,Stunde,Wert", "%d,%b,%Y,0"),
    "calendar columns and a clock": table("Year,Month,Day,Time,Wert", "%Y,%m,%d,00:00"),
    "calendar columns as numbers": FRAME.assign(year=2023, month=DAYS.month, day=DAYS.day)[::-1].to_parquet(
        index=False
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(**{"data/p.csv": CLEAN, "__MACOSX/._p.csv": "x", "README.txt": "x"}),
    "parquet": FRAME.to_parquet(),
    "parquet in gzip": gzip.compress(FRAME.to_period("D").to_parquet()),
    "xlsx": workbook(Prices=CELLS),
    "xlsx with a cover": workbook(Notes=[["Made in", 2023]], Data=[["Title"], [], *([None, *row] for row in CELLS)]),
    "xlsx of text": workbook(S=[CELLS[0], *([f"{day:%d.%m.%Y}", german(value)] for day, value in CELLS[1:])]),
    "json lines": table("", row='{{"at": "{0}", "quote": {{"close": {1}, "size": 3}}}}'),
    "json array": FRAME.reset_index().to_json(orient="records", date_format="iso", indent=1),
}


@pytest.mark.parametrize("block", [text.BLOCK, 256])
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(name, block, monkeypatch):
    monkeypatch.setattr(text.Text.blocks, "__defaults__", (block,))
    series = read(ORDINARY[name])
    assert series.tolist() == VALUES.tolist()
    assert series.index.tz_localize(None).tolist() == DAYS.tolist()


def test_real_exports():
    for name, expected in json.loads(data_file("exports/EXPECTED.json").read_text()).items():
        series = read_series(data_file(f"exports/{name}"), column=expected["value_column"])
        ends = [(series.index[i], series.iloc[i]) for i in (0, -1)]
        assert ends == [(pd.Timestamp(expected[end]["time"]), expected[end]["value"]) for end in ("first", "last")]
        assert (len(series), series.min(), series.max()) == (
            expected["n_valid"],
            expected["min_value"],
            expected["max_value"],
        )


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (
            ["(1.5)", "\u22122.5", "3.5-", "-$4.50", "($5.50)", "+6.5"],
            {},
            [-1.5, -2.5, -3.5, -4.5, -5.5, 6.5],
        ),
        (["1.23%", "-0.5 %", "(2%)"], {}, [0.0123, -0.005, -0.02]),
        (["1.5", "-25", "3%"], {"percent": True}, [0.015, -0.25, 0.03]),
        (["1,5", "-2,25", "3"], {}, [1.5, -2.25, 3]),
        (["1,234.5", "12,34,567.5"], {}, [1234.5, 1234567.5]),
        (["NaN", "0.5", "0.25"], {}, [0.5, 0.25]),
        (["1.234", "2.345"], {}, [1.234, 2.345]),
        (["1,234", "2,345"], {"decimal": "."}, [1234, 2345]),
        (["1,234"] * 500 + ["0,5"], {}, [1.234] * 500 + [0.5]),
    ],
)
def test_numbers_in_a_lone_column(cells, options, expected):
    assert read("\n".join(["loss", *cells]), **options).tolist() == expected


def test_columns_by_loose_name_or_position():
    contents = table("Date,Open,Mid  Price (USD)", row="{0},1.5,{1}")
    assert [read(contents, column).iloc[0] for column in ("mid_price", "MID PRICE (usd)", 2, "2")] == [VALUES[0]] * 4


def test_a_total_under_a_table_with_no_time_is_no_loss():
    assert read("Claim,Amount\na,1.5\nb,2.5\nTotal,4.0\n").tolist() == [1.5, 2.5]


def test_date_and_time_in_two_columns():
    for contents in (
        "Date,Time,Last\n01/13/2023,9:30 AM,1.5\n01/13/2023,1:05 PM,2.5\n",
        "<DATE>,<TIME>,<CLOSE>\n20230113,130500,2.5\n20230113,93000,1.5\n",
        "2023.01.13,09:30,1.5\n2023.01.13,13:05,2.5\n",
    ):
        assert read(contents).to_dict() == {
            pd.Timestamp("2023-01-13 09:30"): 1.5,
            pd.Timestamp("2023-01-13 13:05"): 2.5,
        }


def test_the_order_of_a_date_may_show_only_at_the_end():
    times = pd.date_range("2023-02-01", "2023-02-13 12:00", freq="10min")
    assert read("at,x\n" + "".join(f"{time:%d/%m/%Y %H:%M},1.5\n" for time in times)).index.tolist() == times.tolist()


def test_ties_keep_their_true_order_in_a_reversed_file():
    assert read("date,claim\n2023-01-03,4\n2023-01-02,3\n2023-01-02,2\n2023-01-01,1\n").tolist() == [
        1,
        2,
        3,
        4,
    ]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("frequency", ["15min", "1h"])
def test_the_end_of_daylight_saving(step, frequency):
    instants = pd.date_range("2023-10-28 22:00", periods=24, freq=frequency, tz="UTC")
    lines = [f"{time:%Y-%m-%d %H:%M},{i}.5\n" for i, time in enumerate(instants.tz_convert("Europe/Berlin"))]
    contents = "Time,Price\n" + "".join(lines[::step])
    assert read(contents, timezone="Europe/Berlin").to_dict() == {time: i + 0.5 for i, time in enumerate(instants)}
    if frequency == "15min":
        with pytest.raises(InputError, match="--timezone"):
            read(contents)


def with_line_8(line):
    return "".join([*LINES[:7], line + "\n", *LINES[8:]])


REFUSED = {
    "empty": (b"", "it is empty"),
    "header only": ("Date,Close\n", "no rows of numbers"),
    "only gaps": ("Date,Close\n2023-01-02,NA\n", "no rows of numbers"),
    "binary": (np.random.default_rng(0).bytes(5000), "binary"),
    "web page": ("<!DOCTYPE html><p>404", "web page"),
    "damaged xls": (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
    "cut csv": (CLEAN[:-12], "line 41: .*cut off"),
    "cut gzip": (ORDINARY["gzip"][:-20], "cut off"),
    "cut zip": (ORDINARY["zip"][:-30], "cut off"),
    "cut xlsx": (ORDINARY["xlsx"][:-300], "cut off"),
    "cut parquet": (ORDINARY["parquet"][:-30], "cut off"),
    "cut json": (ORDINARY["json lines"][:-9], "line 40: .*cut off"),
    "wide": ("1," * 100_000, "over the limit of 16,384"),
    "endless line": ("1" * 9_000_000, "a line is over"),
    "two files": (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
    "two sheets": (workbook(A=CELLS, B=CELLS), "--sheet"),
    "two columns": (table("Date,A,B", row="{0},{1},{1}"), "'A', 'B'. Choose with --column"),
    "day or month": ("Date,Close\n01/02/2023,1.5\n01/03/2023,1.6\n", "--dates day-first or"),
    "decimal or thousands": ("Datum;Kurs\n2023-01-02;1.234\n2023-01-03;987\n", "--decimal"),
    "bad number": (with_line_8("2023-01-10,1O0.5"), "line 8: '1O0.5' in column 'Close'"),
    "bad first number": (LINES[0] + "2023-01-01,oops\n" + "".join(LINES[1:]), "line 2: 'oops'"),
    "bad first date": (LINES[0] + "2023-01-00,1.5\n" + "".join(LINES[1:]), "line 2: '2023-01-00'"),
    "bad last date": (CLEAN + "2023-02-30,1.5\n", "line 42: '2023-02-30'"),
    "far year": (with_line_8("2300-01-10,1.5"), "line 8: '2300-01-10'"),
    "words among data": (with_line_8("holiday,1.5"), "line 8: 'holiday'"),
    "no date": (with_line_8(",1.5"), "line 8: the time is missing"),
    "infinity": (with_line_8("2023-01-10,inf"), "line 8: 'inf'"),
    "suffix": (with_line_8("2023-01-10,1.2M"), "line 8: '1.2M'"),
    "other decimal mark": (with_line_8('2023-01-10,"999,5"'), "line 8: '999,5'"),
    "unquoted thousands": (with_line_8("2023-01-10,1,000.5"), "line 8: there are 3 cells"),
    "unquoted decimal commas": (table(number=german), "must be quoted"),
    "open quote": (with_line_8('2023-01-10,"100.5'), "line 8: a quote is left open"),
    "unreadable dates": (table(date="w%Uq%d"), "--time-column none"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_cause_in_one_line(name):
    contents, message = REFUSED[name]
    with pytest.raises(InputError, match=message) as refusal:
        read(contents)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("day or month", {"dates": "day-first"}, 2),
        ("decimal or thousands", {"decimal": ","}, 2),
        ("two sheets", {"sheet": "b"}, 40),
        ("unreadable dates", {"time_column": "none"}, 40),
        ("bad number", {"skip_bad_rows": True}, 39),
        ("cut csv", {"skip_bad_rows": True}, 39),
    ],
)
def test_the_flag_that_a_refusal_names_settles_it(name, options, count):
    assert len(read(REFUSED[name][0], **options)) == count


def test_the_account():
    said = read("Title\n\n" + with_line_8("2023-01-10,x") + "2023-03-01,NA\nEnd\n", skip_bad_rows=True).attrs["read"]
    for words in (
        "'Close' (it is the close), 39 values from 2023-01-02 to 2023-02-24",
        "1 title row, 1 gap",
        "1 unreadable row",
        "1 footer row",
        "line 10",
    ):
        assert words in said


def test_pandas_objects_keep_their_index():
    zoned = FRAME.tz_localize("Asia/Tokyo")
    labelled = pd.Series([1.5, None, 2.5], list("bca"), name="x")
    pd.testing.assert_series_equal(read_series(zoned[::-1]), zoned["Close"], check_freq=False)
    pd.testing.assert_series_equal(read_series(labelled), labelled.dropna())
    assert read_series(FRAME.reset_index()[::-1]).to_dict() == FRAME["Close"].to_dict()


WALK = 100 * np.exp(np.cumsum(0.01 * stream("normal", 300)))


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        (WALK, "return", "look like prices"),
        (WALK, "loss", "wander like prices"),
        (stream("normal", 300), "return", "look like percentages"),
        (1 + 0.01 * stream("normal", 300), "price", "do not wander"),
        (WALK / np.repeat([1, 4], 150), "price", "position 150 looks like an unadjusted split"),
        (np.append(0.01 * stream("normal", 300), -99.99), "return", "code for a gap"),
    ],
)
def test_values_that_contradict_their_kind(values, kind, message):
    with pytest.warns(DataWarning, match=message):
        read_series(pd.Series(values), kind=kind)


def test_repeated_dates_are_reported_for_prices_only():
    twice = CLEAN + LINES[-1]
    assert len(read(twice.replace("Close", "Claim"))) == 41
    with pytest.warns(DataWarning, match="2023-02-24 is repeated on line 42"):
        read(twice, kind="price")


def test_several_instruments_are_not_read_as_one():
    with pytest.raises(InputError, match="one for each 'Ticker'; add --key-column"):
        read(table("Date,Ticker,Close", row="{0},A,{1}\n{0},B,7.5"), kind="price")


@pytest.mark.slow
def test_standard_input():
    command = [*TAILMON, "estimate", "-", "--kind", "price", "--json"]
    result = subprocess.run(command, input=ORDINARY["gzip"], capture_output=True, check=True)
    assert json.loads(result.stdout)["read"][0]["values"] == 40
