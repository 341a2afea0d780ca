"""The tick's path in docs/architecture.md names real files, and never goes up a floor."""

import re

from tests.support.needs import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text()


def test_each_call_on_the_ticks_path_is_to_a_real_file_on_no_higher_floor():
    rows = re.findall(r"(?m)^\| (\d) \| (.*?) \|", PAGE)
    floors = {name: int(floor) for floor, names in rows for name in re.findall(r"`(\w+)", names)}
    steps, callers = re.findall(r"(?m)^( *)- `([\w/]+\.py)`", PAGE), []
    assert len(steps) > 20
    for indent, file in steps:
        assert (ROOT / "monitor" / file).is_file(), file
        callers[len(indent) // 2 :] = [floors[file.partition("/")[0]]]
        assert callers == sorted(callers, reverse=True), file
