"""docs/architecture.md names real files, and gives the floors in the order that import-linter holds."""

import re
import tomllib

import pytest

from tests.support.needs import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text()


def floors_on_the_page():
    floors = {}
    for floor, names in re.findall(r"(?m)^\| (\d+) \| (.*?) \|", PAGE):
        for name in re.findall(r"`(\w+)", names):
            floors[name] = int(floor)
    return floors


def test_the_floors_are_in_import_linters_order():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    _entry_points, *layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    floors = floors_on_the_page()
    from_the_top = [floors[name] for layer in layers for name in layer.split(" | ")]
    assert from_the_top == sorted(from_the_top, reverse=True)


def test_each_call_on_the_ticks_path_is_to_a_file_on_no_higher_floor():
    floors = floors_on_the_page()
    steps = re.findall(r"(?m)^( *)- `([\w/]+\.py)`", PAGE)
    assert len(steps) > 20
    callers = []
    for indent, file in steps:
        depth = len(indent) // 2
        folder = file.partition("/")[0]
        callers = [*callers[:depth], floors[folder]]
        assert callers == sorted(callers, reverse=True), file


@pytest.mark.parametrize("page", ["architecture.md", "contributing.md"])
def test_every_source_file_that_is_named_exists(page):
    named = re.findall(r"`(\w+/[\w/]+\.(?:py|js))`", (ROOT / "docs" / page).read_text())
    assert len(named) > 10
    missing = [file for file in named if not (ROOT / file).exists() and not (ROOT / "monitor" / file).exists()]
    assert missing == []
