"""Printing. Results go to standard output; progress, warnings and errors to standard error."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from monitor.files.history import History
    from monitor.report.tables import Grid

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_STYLES = {"critical": "bold red", "warning": "yellow"}


def _console(errors: bool = False) -> Console:
    console = Console(stderr=errors, highlight=False)
    if not console.is_terminal:
        console.width = 200  # a pipe has no edge to wrap at
    return console


def _plain(text: str, style: str = "") -> Text:
    """Users' text can neither be markup nor drive the terminal."""
    return Text(_CONTROL.sub(lambda found: repr(found[0])[1:-1], text), style)


def say(text: str = "", style: str = "") -> None:
    _console().print(_plain(text, style), soft_wrap=True)


def note(text: str) -> None:
    console = _console()
    console.print(_plain(text, "dim"), soft_wrap=not console.is_terminal)


def complain(text: str, style: str = "") -> None:
    _console(errors=True).print(_plain(text, style), soft_wrap=True)


def show(grid: "Grid") -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim", collapse_padding=True)
    for i, name in enumerate(grid.header):
        justify: Any = "left" if i in grid.words else "right"
        table.add_column(_plain(name), justify=justify, overflow="fold", no_wrap=i not in (0, len(grid.header) - 1))
    for row in grid.rows:
        styles = (
            _STYLES.get(cell, "") if name == "severity" else "" for name, cell in zip(grid.header, row, strict=True)
        )
        table.add_row(*map(_plain, row, styles))
    say()
    if grid.title:
        say(grid.title, "bold")
    console = _console()
    if grid.sentences and console.measure(table, options=console.options.update_width(10**4)).maximum > console.width:
        console.print(*map(_plain, grid.sentences), sep="\n")
    else:
        console.print(table)
    if grid.note:
        note(grid.note)


def show_json(results: Any) -> None:
    sys.stdout.write(json.dumps(results, indent=2, allow_nan=False) + "\n")


def tell_what_was_read(histories: "Sequence[History]", as_json: bool, more: "Sequence[str]" = ()) -> None:
    for account in filter(None, more):
        (complain if as_json else say)(account)
    for history in histories:
        (complain if as_json else say)(history.describe())
        for warning in history.warnings():
            complain(f"Warning: {warning}", "yellow")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    console = _console(errors=True)
    if not console.is_terminal:
        yield lambda _: None
        return
    columns = TextColumn(label), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=1)
        yield lambda done: bar.update(task, completed=done)


class Notices(logging.Handler):
    """Shows the package's log as plain lines, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)
