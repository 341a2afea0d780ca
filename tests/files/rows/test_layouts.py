"""Layouts that invite a misreading: totals, stacked tables, ids, several date columns, and codes for a gap."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from monitor import DataWarning, InputError, read_series
from tests.support.commands import tailmon
from tests.support.files import CLEAN, DAYS, LINES, VALUES, read, table, workbook
from tests.support.needs import data_file

TRUE_CAUSES = {
    "suspended_zero_close_gbk.csv": "--gap-code 0",
    "era_dates_sjis.csv": "as times \\('R5.2.13",
    "roc_dates.csv": "as times \\('112/02/13",
    "stacked_tables.csv": "line 19: another table",
    "stacked_tables_dated.csv": "line 16: another table",
    "broker_sections.csv": "another table",
    "printed_frame.txt": "a space within a date and its time",
    "day_by_month_grid.csv": "months run across",
    "dates_across.csv": "dates run across",
    "html_as_xls.xls": "HTML",
    "tabs_and_spaces.txt": "line 17",
}
ADVICE = {"--gap-code 0": {"gap_codes": 0}, "--table 1": {"table": 1}}


def test_the_layouts_of_real_files():
    for name, case in json.loads(data_file("layouts/EXPECTED.json").read_text()).items():
        path = data_file(f"layouts/{case['file']}")
        options = case["args"]
        if case["file"] in TRUE_CAUSES:
            assert case["may_refuse"]
            with pytest.raises(InputError, match=TRUE_CAUSES[case["file"]]) as refusal:
                read_series(path, **options)
            if not (advice := [more for flag, more in ADVICE.items() if flag in str(refusal.value)]):
                continue
            options = options | advice[0]
        series = read_series(path, **options)
        times = series.index.tz_localize(None) if isinstance(series.index, pd.DatetimeIndex) else [None]
        ends = [{"time": times[i] and times[i].isoformat(), "value": series.iloc[i]} for i in (0, -1)]
        assert (len(series), ends) == (case["count"], [case["first"], case["last"]]), name


CLAIMS = [1200.5, 310.25, 8800.0, 47.75, 950.1, 15000.0, 620.4, 77.0]
TOTAL = round(sum(CLAIMS), 2)


def claims(*foot, header="Ref,Claim"):
    return "\n".join([header, *(f"C-{i},{value}" for i, value in enumerate(CLAIMS)), *foot]) + "\n"


@pytest.mark.parametrize(
    "foot",
    [
        [f",{TOTAL}"],
        [f"All of them,{TOTAL:.0f}"],
        ["Total,5"],
        ["", f"Sum of claims,{TOTAL}", "Largest,15000", "Count,8"],
    ],
)
def test_a_labelled_total_is_passed_over_and_counted(foot):
    series = read(claims(*foot))
    assert (series.tolist(), "total row" in series.attrs["read"]) == (CLAIMS, True)


@pytest.mark.parametrize("flags", [["--key-column", "name"], []], ids=["keys", "labels"])
def test_a_long_run_of_names_without_a_digit_is_no_foot_of_totals(flags, tmp_path):
    gains = np.random.default_rng(0).normal(size=8000)
    gains[6000] = 50
    path = tmp_path / "gains.csv"
    pd.DataFrame({"name": np.repeat(["sp500", "nasdaq"], [5000, 3000]), "gain": gains}).to_csv(path, index=False)
    result = tailmon("estimate", path, "--kind", "pnl", "--column", "gain", "--measure", "var", "--json", *flags)
    counts = [sample["estimates"][0]["n"] for sample in result.json()["samples"]]
    assert sum(counts) == 8000


def test_a_total_that_bears_a_date_and_one_in_a_frame():
    dated = "".join(f"2023-01-{day:02},Fire,{value}\n" for day, value in enumerate(CLAIMS, 1))
    assert read(f"Date,Cause,Claim\n{dated}2023-01-31,Total,{TOTAL}\n").tolist() == CLAIMS
    assert read_series(pd.Series([*CLAIMS, TOTAL], [*"abcdefgh", "Total"])).tolist() == CLAIMS


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (claims(f"C-8,{TOTAL}"), "line 10: 27006 is the sum of all the values above"),
        ("\n".join(map(str, ["Claim", TOTAL, *CLAIMS])), "line 2: .* below it"),
        (claims(",99999"), "line 10: 99999 is the largest value"),
    ],
)
def test_what_may_be_a_total_is_refused_even_when_rows_may_be_skipped(contents, cause):
    with pytest.raises(InputError, match=cause):
        read(contents, skip_bad_rows=True)
    assert len(read(contents, table="all")) == 9


def test_ordinary_values_are_not_taken_for_totals():
    numbers = np.random.default_rng(0)
    for _ in range(60):
        for values in (
            numbers.poisson(2, 30),
            500 * numbers.integers(1, 20, 30),
            numbers.integers(-5, 6, 30),
            numbers.pareto(0.7, 30),
        ):
            assert read_series(values).tolist() == values.tolist()
    kinds = "".join(f"C-{i},{'Total loss' if i % 3 else 'Partial'},{value}\n" for i, value in enumerate(CLAIMS))
    assert read(f"Ref,Kind,Claim\n{kinds}").tolist() == CLAIMS


STACKED = f"Closes\n{CLEAN}\nCounts\n" + table("Date,Firms", number=lambda _: 7)


def test_each_stacked_table_can_be_chosen():
    for options in ({}, {"skip_bad_rows": True}):
        with pytest.raises(InputError, match=r"line 44: another table .* --table 1"):
            read(STACKED, **options)
    assert read(STACKED, table=1).tolist() == VALUES.tolist()
    second = read(STACKED, "Firms", table=2)
    assert (set(second), "lines 44 to 85, and opens with 'Counts'" in second.attrs["read"]) == ({7}, True)
    with pytest.raises(InputError, match="no table 3; it holds 2"):
        read(STACKED, table=3)


def test_pages_of_one_series_can_be_joined():
    pages = "".join([*LINES[:20], "\nPage 2\n", LINES[0], *LINES[20:]])
    assert read(pages, table="all").tolist() == VALUES.tolist()


def test_one_instrument_under_another_is_not_sorted_into_it():
    with pytest.raises(InputError, match=r"line 42: the times start again.*--key-column"):
        read(CLEAN + table("", row="{0},7.5"), kind="price")


def with_bad_rows(count):
    return "".join([*LINES[:3], *(f"{line[:10]},1O0\n" for line in LINES[3 : 3 + count]), *LINES[3 + count :]])


def test_skipping_is_advised_for_few_rows_warned_of_for_more_and_refused_for_many():
    for count, is_advised in ((2, True), (6, False)):
        with pytest.raises(InputError, match="line 4") as refusal:
            read(with_bad_rows(count))
        assert ("--skip-bad-rows" in str(refusal.value)) == is_advised
    with pytest.warns(DataWarning, match="6 rows cannot be read, 15%"):
        assert len(read(with_bad_rows(6), skip_bad_rows=True)) == 34
    with pytest.raises(InputError, match="too many to pass over"):
        read(with_bad_rows(15), skip_bad_rows=True)


@pytest.mark.parametrize("header", ["Date,AAA,Date,BBB", "AAA date,AAA,BBB date,BBB", "Date,AAA,Date.1,BBB"])
def test_each_series_has_its_own_dates(header, tmp_path):
    later = DAYS + pd.Timedelta(days=100)
    rows = [f"{f'{DAYS[i]:%F},{i}.5' if i < 9 else ','},{later[i]:%F},{VALUES[i]}" for i in range(40)]
    (tmp_path / "two.csv").write_text("\n".join([header, *rows]))
    assert read_series(tmp_path / "two.csv", "BBB").to_dict() == dict(zip(later, VALUES, strict=True))
    tailmon("replay", tmp_path / "two.csv", "--kind", "loss", "--all-columns", "--out", tmp_path / "out")
    found = pd.read_csv(tmp_path / "out/estimates.csv", parse_dates=["time"]).groupby("key")["time"].agg(list)
    assert found.to_dict() == {"AAA": list(DAYS[:9]), "BBB": list(later)}


SECONDS = DAYS.as_unit("s").asi8.tolist()


@pytest.mark.parametrize("rounded", ["1.68E+09", "1680000000"])
def test_a_rounded_epoch_far_down_loses_to_the_date_beside_it(rounded):
    days = pd.date_range("2022-01-01", periods=440, unit="s")
    rows = [
        f"{second if i < 430 else rounded},{day:%F},1.5"
        for i, (second, day) in enumerate(zip(days.asi8, days, strict=True))
    ]
    assert read("\n".join(["unix,date,close", *rows])).index.tolist() == days.tolist()


@pytest.mark.parametrize("rounded", ["1.68E+09,1.5\n", "1680000000,1.5\n" * 5, "1.68e+09,1.5\n" * 5])
def test_a_rounded_epoch_alone_is_refused(rounded):
    with pytest.raises(InputError, match=r"line 42: .* is a time that a spreadsheet has rounded"):
        read(table("unix,close", date=lambda day: day.as_unit("ns").value // 10**9) + rounded)


def test_claim_numbers_are_not_taken_for_claims():
    with pytest.raises(InputError, match="several columns"):
        read("Claim,Paid\n" + "".join(f"{40_401 + i},{value}\n" for i, value in enumerate(CLAIMS)), kind="loss")


def test_milliseconds_that_pass_through_1970_are_not_taken_for_seconds():
    days = pd.date_range("1965-01-01", "1980-01-01", freq="W", unit="ms")
    series = read("time,x\n" + "".join(f"{time},1.5\n" for time in days.asi8[::-1]))
    assert series.index.tz_localize(None).tolist() == days.tolist()


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("Claim No", 20230101, 1),
        ("trade_id", 1_500_000_000, 7),
        ("Obs", 40_000, 3),
        ("Item", 1901, 1),
        ("Item", 20230101, 1),
        ("Item", 1_200_000_000, 1),
        ("", 3_300_000_000, 1),
        ("time", 34_200, 1),
    ],
)
def test_numbers_that_do_not_earn_their_place_are_no_times(name, first, step):
    rows = "".join(f"{first + step * i},{value}\n" for i, value in enumerate(VALUES[:25]))
    series = read(f"{name},Amount\n{rows}", "Amount")
    assert series.to_dict() == dict(enumerate(VALUES[:25]))


def test_the_time_column_wins_over_an_id_before_it():
    rows = "".join(
        f"{1_600_000_000 + i},{value},{1000 * second + 7}\n"
        for i, (value, second) in enumerate(zip(VALUES, SECONDS, strict=True))
    )
    assert read(rows, 1).index.tz_localize(None).floor("D").tolist() == DAYS.tolist()


def test_falling_numbers_that_could_be_times_are_not_ignored():
    rows = "".join(f"{45_000 - i},{value}\n" for i, value in enumerate(VALUES))
    with pytest.raises(InputError, match="could be times or ids"):
        read(rows)
    assert read(rows, time_column=0).tolist() == VALUES[::-1].tolist()
    with pytest.warns(DataWarning, match="may be newest first"):
        read("Trade ID,Price\n" + rows)


def test_quarters():
    rows = "".join(f"{1871 + i // 4}{1 + i % 4},{value}\n" for i, value in enumerate(VALUES))
    assert read("Date,Index\n" + rows).index.tolist() == pd.date_range("1871", periods=40, freq="QS").tolist()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("at", "20230113 093005250"),
        ("date,time", "20230113,93005250"),
        ("Date,Hour,Minute,Second", "13.01.2023,9,30,5.25"),
        ("date,hh,mm,ss,ms", "2023-01-13 00:00:00,9,30,5,250"),
        ("Date,Time", "44939,09:30:05.25"),
        ("Year,Month,Day,Hour,Minute,Second", "2023,1,13,9,30,5.25"),
    ],
)
def test_the_time_of_day_in_parts(header, cells):
    assert read(f"{header},Price\n{cells},1.5\n").to_dict() == {pd.Timestamp("2023-01-13 09:30:05.25"): 1.5}


@pytest.mark.parametrize(
    ("kind", "names", "cell", "expected"),
    [
        ("pnl", "Change,Daily P&L (USD)", "3,-2.5", -2.5),
        ("pnl", "Change %,Change", "3,-2.5", -2.5),
        ("pnl", "Cumulative gain,DailyPnL", "3,-2.5", -2.5),
        ("return", "Change,Change %", "3,-2.5%", -0.025),
        ("return", "Volume,simple_ret", "3,-0.025", -0.025),
        ("return", "Change,Change %", "3,-2.5", "add --percent"),
        ("return", "Open,Volume", "3,4", "a close is a price"),
    ],
)
def test_a_close_is_not_taken_for_a_gain_or_a_return(kind, names, cell, expected):
    contents = f"Date,Close,{names}\n2023-01-02,100.5,{cell}\n"
    if isinstance(expected, str):
        with pytest.raises(InputError, match=re.escape(expected)):
            read(contents, kind=kind)
    else:
        assert read(contents, kind=kind).tolist() == [expected]


def test_a_code_for_a_gap_is_told_from_a_price_that_passes_through_zero(tmp_path):
    walk = 3 + np.sin(np.arange(40) / 3)
    for prices, advice in (
        (np.where(np.arange(40) % 9 == 4, 0, walk), "--gap-code 0"),
        (np.maximum(walk - 2.1, 0), "--differences"),
    ):
        pd.DataFrame({"Close": prices}, DAYS).to_csv(tmp_path / "p.csv")
        said = tailmon("estimate", tmp_path / "p.csv", "--kind", "price").errors
        assert [flag for flag in ("--gap-code 0", "--differences") if flag in said] == [advice]


def test_named_codes():
    contents = "Date,Return\n2023-01-02,1.5\n2023-01-03,-99.99\n2023-01-04,Closed\n2023-01-05,2.5\n"
    with pytest.raises(InputError, match="--gap-code 'Closed'"):
        read(contents)
    with pytest.warns(DataWarning, match="--gap-code -99.99"):
        read(contents, kind="return", percent=True, gap_codes="closed")
    assert read(contents, kind="return", percent=True, gap_codes=[-99.99, "closed"]).tolist() == [0.015, 0.025]


def test_a_simple_return_below_minus_one():
    with pytest.warns(DataWarning, match="-1.2 on position 1 is a loss of over 100%"):
        read_series([0.01, -1.2], kind="return")
    assert len(read_series([0.01, -1.2], kind="log-return")) == 2


@pytest.mark.parametrize("keys", [("aapl", "AAPL"), ("Nestl\u00e9", "Nestle\u0301")])
def test_keys_that_are_spelt_two_ways(keys, tmp_path):
    for number, key in enumerate(keys):
        (tmp_path / f"{number}.csv").write_text(table("Date,Name,Claim", row=f"{{0}},{key},{{1}}"))
    done = tailmon("replay", *tmp_path.iterdir(), "--kind", "pnl", "--key-column", "Name", "--out", tmp_path / "out")
    assert "only in letter case" in " ".join(done.errors.split())


@pytest.mark.parametrize(("cell", "cause"), [("=B2*2", "a formula with no stored value"), ("#DIV/0!", "'#DIV/0!'")])
def test_a_formula_with_no_value_is_no_gap(cell, cause):
    rows = [["Date", "Close"], *zip(DAYS.to_pydatetime(), [1.5, "#N/A", cell, *VALUES[3:]], strict=True)]
    with pytest.raises(InputError, match=f"row 4: .*{cause}"):
        read(workbook(S=rows))
    assert len(read(workbook(S=rows), skip_bad_rows=True)) == 38


@pytest.mark.parametrize(
    "layout", ["pair,loss\nEURUSD,120\nUSDJPY,75\nGBP,310\n", "loss,in\n120,EUR\n75,USD\n310,GBP\n"]
)
def test_a_column_of_currencies_is_not_part_of_the_numbers_beside_it(layout):
    found = read(layout, kind="loss")
    assert (found.name, found.tolist()) == ("loss", [120, 75, 310])
