"""What the terminal and the pages show of a history."""

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver.support.wait import WebDriverWait

from monitor import Monitor, read_series
from monitor.cli.commands.demo import WTI
from tests.support.commands import tailmon
from tests.support.markets import round_the_clock


def charts_of(browser, page):
    """Each chart's traces by name, as they are drawn, and its vertical axis."""
    browser.get(page.as_uri())
    WebDriverWait(browser, 30).until(lambda _: browser.find_elements("css selector", ".chart .main-svg"))
    return browser.execute_script(
        "return [...document.querySelectorAll('.chart')].map(({data, layout}) =>"
        " [Object.fromEntries(data.map((trace) => [trace.name, trace])), layout.yaxis])"
    )


def test_a_replay_shows_real_moves_on_a_scale_that_one_spike_does_not_flatten(tmp_path, browser):
    said = tailmon("demo", "--out", tmp_path).out
    assert all(words in said for words in ("33.40%", "32.25 to 21.48", "once in 13 years"))
    assert "40.64%" not in said
    ((traces, axis),) = charts_of(browser, tmp_path / "report.html")
    falls = -read_series(WTI).pct_change()[1:]
    np.testing.assert_allclose(traces["loss"]["customdata"], falls, rtol=1e-4)
    assert 0.5 < max(filter(None, traces["VaR 99.9%"]["customdata"])) < 1

    usual_limit = np.median(list(filter(None, traces["VaR 99%"]["y"])))
    assert usual_limit / np.ptp(axis["range"]) > 0.15  # on an even axis it is under 0.06
    order = np.argsort(traces["loss"]["y"])
    drawn, meant = (np.array(traces["loss"][name])[order] for name in ("y", "customdata"))
    marks = dict(zip(axis["ticktext"], np.interp(axis["tickvals"], drawn, meant), strict=True))
    assert [marks[text] for text in ("-5%", "0%", "2%", "10%")] == pytest.approx([-0.05, 0, 0.02, 0.1], abs=1e-4)


def test_a_backtest_draws_its_breaches_over_time_and_by_hour(tmp_path, browser):
    prices = round_the_clock(6000, "15min")
    prices.to_csv(tmp_path / "gas.csv")
    assert tailmon("backtest", tmp_path / "gas.csv", "--kind", "price", "--out", tmp_path).code == 0
    rows = Monitor(kind="price").update_many(prices).dropna(subset="limit_0.99")
    (course, _), _, (hours, _), _ = charts_of(browser, tmp_path / "backtest.html")

    times = pd.to_datetime(course["breaches"]["x"], unit="ms")
    assert course["breaches"]["y"] == rows["breach_0.99"].cumsum()[times].tolist()
    assert course["expected"]["y"][-1] == pytest.approx(0.01 * len(rows))
    assert hours["breaches"]["y"] == rows["breach_0.99"].groupby(rows.index.hour).sum().tolist()


@pytest.mark.parametrize(("column", "name"), [("value", "gas"), ("Adj Close", "gas"), ("Henry Hub", "Henry Hub")])
@pytest.mark.parametrize("command", ["replay", "estimate", "backtest"])
def test_a_series_is_called_after_its_file_unless_its_column_says_more(tmp_path, command, column, name):
    round_the_clock(400, "D").rename(column).to_csv(tmp_path / "gas.csv")
    said = tailmon(command, tmp_path / "gas.csv", "--kind", "price", "--out", tmp_path).out
    assert any(line.startswith((f"{name}: ", f"{name}  ")) for line in said.splitlines())
    if command == "replay":
        assert set(pd.read_csv(tmp_path / "estimates.csv")["key"]) == {column}


def test_a_file_that_is_called_price_keeps_its_name_among_others(tmp_path):
    files = [tmp_path / "gas.csv", tmp_path / "price.csv"]
    for file in files:
        round_the_clock(400, "D").rename("price").to_csv(file)
    said = tailmon("replay", *files, "--kind", "price", "--out", tmp_path).out
    assert {line.partition(":")[0] for line in said.splitlines() if "399 ticks" in line} == {"gas", "price"}
