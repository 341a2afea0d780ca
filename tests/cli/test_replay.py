import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor, MonitorGroup, read_series
from monitor.cli.commands.demo import WTI
from monitor.cli.config_file import load_config
from monitor.files import history
from monitor.files.formats import text
from tests.support.commands import TAILMON, tailmon
from tests.support.markets import round_the_clock
from tests.support.needs import ROOT
from tests.support.streams import stream

NASTY = ["=cmd|' /C calc'!A0", '</script><img src=x onerror="document.title=1">', "[red]\x1b[2J,NA\nx"]


@pytest.fixture
def prices():
    columns = {name: 100 * np.exp(np.cumsum(0.01 * stream("student", 900, seed))) for seed, name in enumerate("ABC")}
    return pd.DataFrame(columns, pd.date_range("2015-01-01", periods=900, name="date"))


def long_form(prices):
    return prices.rename_axis(columns="symbol").stack().rename("close").reset_index()


def replayed(folder, *arguments):
    result = tailmon("replay", *arguments, "--out", folder / "out")
    assert result.code == 0, result.errors
    alerts = [json.loads(line) for line in (folder / "out/alerts.jsonl").read_text().splitlines()]
    return pd.read_csv(folder / "out/estimates.csv"), alerts


def test_the_demo(tmp_path):
    result = tailmon("demo", "--out", tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "alerts.jsonl",
        "episodes.jsonl",
        "estimates.csv",
        "incidents.jsonl",
        "report.html",
    ]
    assert all(words in result.out for words in ("Energy Information", "Value at risk", "were expected", "1991-01-17"))
    alerts = pd.read_json(tmp_path / "alerts.jsonl", lines=True, dtype=False)
    assert alerts[alerts["time"].str.startswith("1991-01-17")]["severity"].tolist() == ["critical"]
    expected = Monitor(kind="price").update_many(read_series(WTI))[1:]
    written = pd.read_csv(tmp_path / "estimates.csv", index_col="time", parse_dates=True)[expected.columns]
    pd.testing.assert_frame_equal(written, expected, check_names=False, check_index_type=False, rtol=1e-14)


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *TAILMON[1:], "--help"], capture_output=True, text=True
    )
    assert "replay" in result.stdout
    assert not any(name in result.stderr for name in ("numba", "pandas", "numpy"))


@pytest.mark.parametrize("form", ["wide", "long", "shuffled", "parquet", "files", "small chunks", "late disorder"])
def test_every_shape_gives_what_a_monitor_gives(tmp_path, prices, form, monkeypatch):
    file = tmp_path / "in"
    long = long_form(prices)
    arguments = [file, "--key-column", "symbol"]
    if form in ("small chunks", "late disorder"):
        monkeypatch.setattr(history, "BATCH_CELLS", 100)
        monkeypatch.setattr(text.Text.blocks, "__defaults__", (5000,))
    if form == "wide":
        prices.to_csv(file)
        arguments = [file, "--all-columns"]
    elif form == "parquet":
        long.to_parquet(file)
    elif form == "files":
        arguments = [tmp_path / f"{name}.csv" for name in prices]
        for name, path in zip(prices, arguments, strict=True):
            prices[name].rename("Close").to_csv(path)
    else:
        order = {
            "shuffled": long.sample(frac=1, random_state=0),
            "late disorder": pd.concat([long[9:], long[:9]]),
        }
        order.get(form, long).to_csv(file, index=False)
    rows, alerts = replayed(tmp_path, *arguments, "--kind", "price")
    for name in prices:
        expected = Monitor(key=name, kind="price").replay(prices[name])
        np.testing.assert_allclose(
            rows[rows["key"] == name]["xes_0.99"], expected.estimates["xes_0.99"][1:], rtol=1e-14
        )
        assert [alert for alert in alerts if alert["key"] == name] == [alert.to_dict() for alert in expected.alerts]


@pytest.mark.slow
def test_the_output_does_not_depend_on_the_cores_or_the_format(tmp_path, prices, monkeypatch):
    monkeypatch.setattr("monitor.engine.lifecycle.sharing._ROWS_PER_TASK", 100)
    monkeypatch.setattr(history, "BATCH_CELLS", 3000)
    pd.concat([prices.add_suffix(str(i)) for i in range(5)], axis=1).to_csv(tmp_path / "in.csv")
    for name, flags in {
        "one": ["--jobs", 1],
        "two": ["--jobs", 2],
        "parquet": ["--format", "parquet", "--jobs", 1],
    }.items():
        tailmon(
            "replay",
            tmp_path / "in.csv",
            "--kind",
            "price",
            "--all-columns",
            "--out",
            tmp_path / name,
            *flags,
        )
    for name in ("estimates.csv", "alerts.jsonl", "report.html"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
    as_csv = pd.read_csv(tmp_path / "one/estimates.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "parquet/estimates.parquet"), as_csv, check_dtype=False)


def test_a_configuration_with_flags_over_it(tmp_path, prices):
    prices.to_csv(tmp_path / "in.csv")
    config = 'kind = "price"\ncolumns = ["A", "B"]\nwindow = 400\n[keys.B]\nlevels = [0.95]\ntail = "both"\n'
    (tmp_path / "c.toml").write_text(config, encoding="utf-16")
    rows, _ = replayed(tmp_path, tmp_path / "in.csv", "--config", tmp_path / "c.toml", "--window", 500)
    last = rows.groupby(["key", "tail"]).last()
    assert last["k"].to_dict() == {("A", "lower"): 25, ("B", "lower"): 25, ("B", "upper"): 25}
    assert last["var_0.95"].notna().tolist() == [False, True, True]


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_the_example_configurations_are_valid(path):
    assert load_config(path, {}).monitors.common.levels


def test_json_counts_agree_with_the_files(tmp_path):
    (series,) = tailmon("demo", "--out", tmp_path, "--json").json()["series"]
    rows = pd.read_csv(tmp_path / "estimates.csv")
    assert (series["breaches"][0]["breaches"], series["breaches"][0]["ticks"]) == (
        rows["breach_0.99"].sum(),
        rows["limit_0.99"].count(),
    )
    assert sum(series["alerts"].values()) == len((tmp_path / "alerts.jsonl").read_text().splitlines())


@pytest.mark.parametrize(
    ("flags", "config", "message"),
    [
        ([], None, "never guessed"),
        (["--kind", "price"], None, "oil.csv, line 3 (Close, 2020-04-20): the price -37.63 is not positive"),
        (["--kind", "price"], None, "--kind pnl --differences"),
        (["--kind", "pnl", "--level", 99], None, "write 0.99"),
        (["--kind", "pnl", "--column", "Open"], None, "the columns are 'Date', 'Close'"),
        ([], 'kind = "pnl"\nwindw = 5', "c.toml: unknown setting 'windw'. Did you mean 'window'?"),
        ([], 'kind = "pnl"\n[keys.x]\nk = 5000', 'keys."x": k = 5000 must be below'),
        ([], "kind = pnl", "not valid TOML"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_files(tmp_path, flags, config, message):
    (tmp_path / "oil.csv").write_text("Date,Close\n2020-04-17,18.27\n2020-04-20,-37.63\n2020-04-21,10.01\n")
    if config:
        (tmp_path / "c.toml").write_text(config)
        flags = ["--config", tmp_path / "c.toml"]
    result = tailmon("replay", tmp_path / "oil.csv", "--out", tmp_path / "out", *flags)
    assert (result.code, result.errors.count("\n")) == (2, 1)
    assert message in result.errors
    assert not (tmp_path / "out").exists()


def test_the_way_out_of_a_negative_price(tmp_path):
    (tmp_path / "oil.csv").write_text("Date,Close\n2020-04-17,18.27\n2020-04-20,-37.63\n2020-04-21,10.01\n")
    rows, _ = replayed(tmp_path, tmp_path / "oil.csv", "--kind", "pnl", "--differences")
    assert rows["loss"].tolist() == pytest.approx([55.9, -47.64])


def test_a_failed_run_keeps_the_last_results_and_an_input_is_never_replaced(tmp_path):
    tailmon("demo", "--out", tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    onto_itself = tailmon("replay", tmp_path / "estimates.csv", "--kind", "loss", "--out", tmp_path)
    assert "is an input" in onto_itself.errors
    assert (
        tailmon("replay", WTI, "--kind", "loss", "--time-column", "none", "--window", "30d", "--out", tmp_path).code
        == 2
    )
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_keys_stay_text_in_the_terminal_the_spreadsheet_and_the_report(tmp_path, prices, browser):
    long_form(prices.set_axis(NASTY, axis=1)).to_parquet(tmp_path / "in")
    result = tailmon("replay", tmp_path / "in", "--kind", "price", "--key-column", "symbol", "--out", tmp_path)
    assert r"[red]\x1b[2J,NA" in result.out
    assert set(pd.read_csv(tmp_path / "estimates.csv")["key"]) == {"'" + NASTY[0], *NASTY[1:]}
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.find_elements("css selector", ".scatterlayer .point")
    assert set(NASTY[:2]) < {heading.text for heading in browser.find_elements("tag name", "h2")}
    assert browser.title == "Tail risk replay"
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


def test_a_long_report_is_small_and_draws_every_alert(tmp_path, browser):
    pd.DataFrame({"loss": stream("student", 300_000)}).to_parquet(tmp_path / "in")
    (series,) = tailmon(
        "replay", tmp_path / "in", "--kind", "loss", "--measure", "var", "--out", tmp_path, "--json"
    ).json()["series"]
    assert (tmp_path / "report.html").stat().st_size < 7e6
    browser.get((tmp_path / "report.html").as_uri())
    assert len(browser.find_elements("css selector", ".scatterlayer .point")) == sum(series["alerts"].values()) > 2000


@pytest.mark.parametrize(
    ("values", "kind", "advice"),
    [(-1 - np.arange(400) % 7, "loss", "drift = true"), (np.full(400, 5.0), "price", 'filter = "none"')],
)
def test_a_series_with_no_limit_says_so_and_what_would_help(tmp_path, values, kind, advice):
    pd.DataFrame({"value": values}).to_csv(tmp_path / "in.csv", index=False)
    arguments = "replay", tmp_path / "in.csv", "--kind", kind, "--out", tmp_path / "out"
    assert "No limit, and so no alert" in tailmon(*arguments).out
    assert "No limit, and so no alert" in (tmp_path / "out/report.html").read_text()
    assert advice in tailmon(*arguments, "--json").json()["series"][0]["no_limit"]["advice"]


def test_horizons_and_the_flags_for_live_feeds(tmp_path):
    prices = round_the_clock(3000).rename_axis("time").rename("oil")
    prices.to_csv(tmp_path / "in.csv")
    flags = "--horizon", "tick", "--horizon", "5min", "--horizon", "1y", "--no-calibrate", "--season", "none", "--drift"
    rows, alerts = replayed(tmp_path, tmp_path / "in.csv", "--kind", "price", *flags)
    settings = {"horizons": ("tick", "5min"), "calibrate": False, "season": "none", "drift": True}
    expected = MonitorGroup(kind="price", **settings).replay_many(prices.to_frame())
    assert [each["id"] for each in alerts] == [each.id for each in expected.alerts]
    bars = rows[rows["key"] == "oil@5min"]
    np.testing.assert_allclose(bars["var_0.99"], expected.estimates.query("key == 'oil@5min'")["var_0.99"], rtol=1e-9)
    assert pd.to_datetime(bars["time"]).tolist() == list(prices.index[5::5])
    result = tailmon("backtest", tmp_path / "in.csv", "--kind", "price", *flags[:4], "--json").json()
    assert [each["key"] for each in result["series"]] == ["oil", "oil@5min"]
