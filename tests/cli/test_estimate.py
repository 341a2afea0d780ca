import numpy as np
import pandas as pd
import pytest

from monitor import Monitor, estimate, read_series
from monitor.cli.commands.demo import WTI
from tests.support.commands import tailmon
from tests.support.needs import data_file
from tests.support.streams import pareto, stream


def saved(folder, losses):
    pd.Series(losses, name="loss").to_csv(folder / "in.csv", index=False)
    return folder / "in.csv"


def test_json_equals_the_python_function():
    (sample,) = tailmon("estimate", WTI, "--kind", "price", "--k", 200, "--pot-k", 200, "--json").json()["samples"]
    losses = -np.log(read_series(WTI)).diff()
    assert len(sample["estimates"]) == 12
    for entry in sample["estimates"]:
        found = estimate(losses, entry["measure"], entry["level"], k=200)
        assert [entry[name] for name in ("value", "low", "high", "n")] == pytest.approx(
            [found.value, found.low, found.high, 8320]
        )


def test_with_a_filter_and_a_window_it_equals_the_streams_last_row():
    flags = "--kind", "price", "--filter", "ewma", "--window", 1000, "--measure", "cvar", "--json"
    entry = tailmon("estimate", WTI, *flags).json()["samples"][0]["estimates"][0]
    last = Monitor(kind="price", filter="ewma", calibrate=False, measures="cvar").update_many(read_series(WTI)).iloc[-1]
    assert entry["value"] == pytest.approx(last["cvar_0.99"])


def test_by_calendar_year_with_one_safe_p():
    flags = "--kind", "loss", "--by", "year", "--k", 1 / 6, "--measure", "tgv:p=safe", "--json"
    samples = {
        each["period"]: each["estimates"][0]
        for each in tailmon("estimate", data_file("danish_fire.csv"), *flags).json()["samples"]
    }
    assert list(samples) == [str(year) for year in range(1980, 1991)]
    assert round(samples["1983"]["gamma"], 3) == 0.299
    assert {entry["measure"] for entry in samples.values()} == {"tgv:p=0.724"}


def test_by_a_column(tmp_path):
    table = pd.DataFrame({"year": [2001, 2002] * 1000, "size": pareto(2000, 0.3)})
    table.to_csv(tmp_path / "in.csv", index=False)
    samples = tailmon("estimate", tmp_path / "in.csv", "--kind", "loss", "--by", "year", "--json").json()["samples"]
    expected = {str(year): estimate(part["size"]).value for year, part in table.groupby("year")}
    assert {each["key"]: each["estimates"][0]["value"] for each in samples} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("losses", "level", "words"),
    [
        (stream("uniform", 5000), 0.999, "does not look heavy"),
        (stream("normal", 5000), 0.999, "does not look heavy"),
        (stream("constant", 5000), 0.999, "largest losses are tied"),
        (pareto(150, 0.5), 0.99, "sample is small"),
        (pareto(5000, 0.5), 0.999999, "too far out"),
        (stream("only_gains", 5000), 0.99, "Is --kind right?"),
        (pareto(5000, 0.5), 0.999, None),
    ],
)
def test_warnings(tmp_path, losses, level, words):
    result = tailmon("estimate", saved(tmp_path, losses), "--kind", "loss", "--level", level, "--out", tmp_path)
    assert (result.code, result.out.count("Warning")) == (0, bool(words))
    assert (words or "") in result.out


def test_the_diagnostics_page(tmp_path, browser):
    tailmon("estimate", saved(tmp_path, pareto(3000, 0.4)), "--kind", "loss", "--out", tmp_path)
    browser.get((tmp_path / "diagnostics.html").as_uri())
    assert (
        browser.find_element("xpath", "(//div[contains(@class, 'chart')])[3]//*[@class='annotation-text']").text.strip()
        == "k = 150"
    )
    titles = [heading.text for heading in browser.find_elements("tag name", "h3")]
    assert titles == [
        "Hill plot",
        "Pareto QQ plot",
        "Value at risk at 99.9% against k",
        "The tail that they rest on",
        "What the terms mean",
    ]
