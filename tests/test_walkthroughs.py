"""Each walk-through's commands run as they are written, and print what the page shows."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from studies.cluster import free_address

from tests.support.needs import ROOT, program


def follow(name, folder, broker=None):
    program("curl")
    page = (ROOT / f"docs/walkthrough-{name}.md").read_text()
    for usual in ("8700", "9464"):
        page = page.replace(usual, free_address().partition(":")[2])
    if broker:  # which the same script has started, on ports that are free
        page = re.sub(r"(?m)^.*scripts/kafka (start|stop)$", "", page).replace("127.0.0.1:9092", broker.address)
    blocks = re.findall(r"(?ms)^```(sh|text)\n(.*?)^```", page)
    script = "set -e\n" + "".join(text for kind, text in blocks if kind == "sh")
    env = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "TMPDIR": str(folder)}
    with (folder / "said").open("w") as said:
        shell = subprocess.Popen(
            ["bash", "-c", script],
            cwd=ROOT,
            env=os.environ | env | {"no_proxy": "127.0.0.1"},
            stdout=said,
            stderr=said,
            start_new_session=True,
        )
    try:
        with suppress(subprocess.TimeoutExpired):
            shell.wait(400)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    printed = " ".join((folder / "said").read_text().split())
    assert shell.wait() == 0, printed
    shown = [line for kind, text in blocks if kind == "text" for line in text.splitlines()]
    assert shown
    for line in shown:
        assert re.search(".*".join(map(re.escape, " ".join(line.split()).split("..."))), printed), (line, printed)


@pytest.mark.slow
def test_an_analyst_with_a_file(tmp_path):
    follow("analyst", tmp_path)


def test_an_engineer_with_a_topic(tmp_path, broker):
    follow("engineer", tmp_path, broker)


@pytest.mark.slow
def test_a_person_on_call(tmp_path):
    follow("on-call", tmp_path)


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}

    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)
