"""Spreadsheets, Arrow, JSON documents and other libraries' objects; and files made to exhaust the machine."""

import gzip
import io
import json
import resource
import struct
import subprocess
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from pyarrow import feather

import monitor
from monitor import InputError, Monitor, MonitorGroup, read_series
from tests.support.commands import TAILMON
from tests.support.files import CELLS, CLEAN, DAYS, FRAME, VALUES, read, workbook, zipped
from tests.support.streams import stream

SECONDS = DAYS.as_unit("s").asi8.tolist()
NUMBERS = VALUES.tolist()
TEXTS = DAYS.strftime("%F").tolist()
PAIRS = list(zip(SECONDS, NUMBERS, strict=True))
ARROW = pa.table({"Date": DAYS.date, "Close": VALUES})


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def arrow_stream(file):
    with pa.ipc.new_stream(file, ARROW.schema) as writer:
        writer.write_table(ARROW, 7)


def xlsb():
    """The fewest records that make a workbook, after Microsoft's specification MS-XLSB."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    rows = b"".join(
        record(0, struct.pack("<I", row) + bytes(13))
        + record(6, struct.pack("<II", 0, 0) + text(day))
        + (record(5, struct.pack("<IId", 1, 0, value)) if row else record(6, struct.pack("<II", 1, 0) + text(value)))
        for row, (day, value) in enumerate([("Date", "Close"), *zip(TEXTS, NUMBERS, strict=True)])
    )
    sheet = record(129) + record(148, struct.pack("<4I", 0, 40, 0, 1)) + record(145) + rows + record(146) + record(130)
    book = record(131) + record(143) + record(156, struct.pack("<II", 0, 1) + text("rId1") + text("S")) + record(144)
    links = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    return zipped(
        **{
            "_rels/.rels": links.format(f"{kind}officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book + record(157, bytes(26)) + record(132),
            "xl/_rels/workbook.bin.rels": links.format(f"{kind}worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet,
        }
    )


def as_json(frame, **options):
    return frame.to_json(date_format="iso", **options)


SAVED = {
    "ods": lambda: saved(lambda file: FRAME.to_excel(file, engine="odf")),
    "xlsb": xlsb,
    "feather": lambda: saved(lambda file: feather.write_feather(ARROW, file, chunksize=7)),
    "feather with an index": lambda: gzip.compress(saved(FRAME.to_feather)),
    "arrow stream": lambda: saved(arrow_stream),
    "polars ipc": lambda: saved(pl.from_arrow(ARROW).write_ipc),
    **{
        f"pandas {orient}": lambda orient=orient: as_json(FRAME, orient=orient)
        for orient in ("columns", "index", "split", "table")
    },
    "pandas series": lambda: as_json(FRAME["Close"]),
    "pandas series, split": lambda: as_json(FRAME["Close"], orient="split"),
    "pandas rows by number": lambda: json.dumps(json.loads(as_json(FRAME.reset_index())), sort_keys=True),
    "keyed by epoch": lambda: json.dumps({"Close": {1000 * second: value for second, value in PAIRS}}),
    "pairs": lambda: json.dumps({"name": "x", "days": [1, 7], "data": {"prices": PAIRS[::-1]}}, indent=2),
    "value first": lambda: json.dumps([{"target": "a", "datapoints": [pair[::-1] for pair in PAIRS]}]),
    "time last": lambda: json.dumps({"values": [{"y": value, "x": second} for second, value in PAIRS]}),
    "named rows": lambda: json.dumps({"columns": ["Date", "Open", "Close"], "data": [[a, 1, b] for a, b in PAIRS]}),
    "a list a column": lambda: json.dumps(
        {"result": [{"timestamp": SECONDS, "quote": [{"open": [1.5] * 40, "close": NUMBERS}]}], "error": None}
    ),
    "page and records": lambda: json.dumps([{"page": 1}, [{"date": a, "value": b} for a, b in PAIRS]]),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_format_reads_as_the_clean_file(name):
    series = read(SAVED[name]())
    assert (series.tolist(), series.index.tz_localize(None).tolist()) == (NUMBERS, DAYS.tolist())


@pytest.mark.parametrize("name", ["ods", "xlsb", "feather", "pairs"])
def test_a_file_that_is_cut_short(name):
    with pytest.raises(InputError, match="cut off"):
        read(SAVED[name]()[:-40])


def test_one_of_several_json_tables_must_be_named():
    document = json.dumps({"prices": PAIRS, "volumes": [[second, 7] for second in SECONDS]})
    with pytest.raises(InputError, match=r"\('prices', 'volumes'\); choose one with --table"):
        read(document)
    assert (read(document, table="prices").tolist(), set(read(document, table=2))) == (NUMBERS, {7})


@pytest.mark.slow
def test_a_long_array_on_one_line():
    document = json.dumps([{"time": 1_700_000_000 + i, "price": i + 0.5, "note": "x" * 200} for i in range(30_000)])
    assert len(document) > 7e6
    assert read(document).tolist() == [i + 0.5 for i in range(30_000)]


def test_formulas_that_a_writer_stored_as_zero():
    def write(file, value):
        with xlsxwriter.Workbook(file) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["Date", "Gain"])
            for row in range(1, 6):
                sheet.write(row, 0, TEXTS[row])
                sheet.write_formula(row, 1, "=ROW()-2", None, *value(row))

    with pytest.raises(InputError, match="row 2: column 'Gain' has a formula with no stored value"):
        read(saved(lambda file: write(file, lambda _: [])))
    assert read(saved(lambda file: write(file, lambda row: [row - 1]))).tolist() == [0, 1, 2, 3, 4]


LOSSES = np.append(stream("normal", 400), np.nan)
TIMES = pd.date_range("2023-01-01", periods=len(LOSSES), freq="h", tz="Europe/Berlin")
HIDDEN = np.ma.array(np.nan_to_num(LOSSES, nan=1e6), mask=np.isnan(LOSSES))
COLUMN = pa.array(LOSSES, from_pandas=True)
OBJECTS = {
    "masked": HIDDEN,
    "one column": pd.DataFrame({"x": LOSSES}),
    "arrow": COLUMN,
    "chunked": pa.chunked_array([COLUMN[:9], COLUMN[9:]]),
    "arrow table": pa.table({"x": COLUMN}),
    "polars": pl.Series(COLUMN),
    "polars frame": pl.DataFrame({"x": COLUMN}),
    "polars frame with times": pl.DataFrame({"at": pl.Series(TIMES), "x": COLUMN}),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_wherever_a_series_is_taken(name):
    def results(values):
        return [
            read_series(values).tolist(),
            monitor.estimate(values).value,
            Monitor().update_many(values)["var_0.99"].dropna().tolist(),
            MonitorGroup().replay("a", values).estimates["var_0.99"].dropna().tolist(),
            MonitorGroup().update_many(pl.Series(["a"] * len(LOSSES)), values)["var_0.99"].dropna().tolist(),
            monitor.backtest(values)[0].breaches,
            monitor.backtest_forecasts(values, pa.array([1.0] * len(LOSSES)), 0.9).breaches,
        ]

    assert results(OBJECTS[name]) == results(LOSSES)


def test_times_come_with_other_libraries_objects():
    expected = Monitor().replay(pd.Series(LOSSES, TIMES), None).alerts
    timed = OBJECTS["polars frame with times"]
    assert expected
    for given in (
        (timed,),
        (LOSSES, pl.Series(TIMES)),
        (LOSSES, pa.array(TIMES)),
        (pd.DataFrame({"x": LOSSES}, TIMES),),
    ):
        assert Monitor().replay(*given).alerts == expected
    wide = MonitorGroup().update_many(timed.with_columns(y=pl.col("x")))
    assert (set(wide["key"]), wide.index[0]) == ({"x", "y"}, TIMES[0])
    with pytest.raises(InputError, match="collect it first"):
        read_series(timed.lazy())
    with pytest.raises(InputError, match="2 columns"):
        monitor.estimate(pd.DataFrame({"a": LOSSES, "b": LOSSES}))


def altered_workbook(old, *new):
    with (
        zipfile.ZipFile(io.BytesIO(workbook(S=CELLS))) as original,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy,
    ):
        for name in original.namelist():
            before, found, after = original.read(name).partition(old)
            with copy.open(name, "w") as part:
                for piece in (before, *(new if found else ()), after):
                    part.write(piece)
    return file.getvalue()


FAR_CELL = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
BOMBS = {
    "a cell of 640 MB": (lambda: altered_workbook(b"Close", *[b"x" * 10**7] * 64), "a cell holds over"),
    "a cell far away": (lambda: altered_workbook(b"</sheetData>", FAR_CELL), "GiB of memory"),
    "packed blank lines": (lambda: gzip.compress(CLEAN.encode()) + gzip.compress(b"\n" * 10**7) * 100, "blank"),
    "blank lines": (lambda: CLEAN.encode() + b"\r\n" * 10**7, "empty lines in a row"),
    "only blank lines": (lambda: gzip.compress(b"\n" * 10**7), "empty lines in a row"),
    "comments": (lambda: CLEAN.encode() + b"# a,b\n" * 10**6, "rows hold no data"),
    "empty lists": (lambda: b"[" + b"[]," * 10**7 + b"[]]", "lists and objects"),
}


@pytest.mark.parametrize("name", BOMBS)
@pytest.mark.slow
def test_a_bomb_is_refused_within_caps_on_memory_and_processor_time(name, tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**29,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (40, 40))

    make, cause = BOMBS[name]
    (tmp_path / "bomb").write_bytes(make())
    command = [*TAILMON, "estimate", tmp_path / "bomb", "--kind", "loss"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
    assert (done.returncode, cause in " ".join(done.stderr.split())) == (2, True), done.stderr


def test_a_sheets_worth_of_empty_rows_below_the_data_is_no_bomb():
    assert read(CLEAN + ",\n" * 2**20).tolist() == NUMBERS
