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

# Control characters, marks that change the direction of text, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SEVERITY_STYLES = {"critical": "bold red", "warning": "yellow"}
_PIPE_WIDTH = 200  # a pipe has no edge to wrap at
_AMPLE_WIDTH = 10_000


def _console(errors: bool = False) -> Console:
    console = Console(stderr=errors, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    return console


def _escaped(character: re.Match[str]) -> str:
    return repr(character[0]).strip("'")


def _plain(text: str, style: str = "") -> Text:
    """Make text safe to print, so that what users wrote can neither be markup nor drive the terminal."""
    return Text(_UNSAFE.sub(_escaped, text), style)


def say(text: str = "", style: str = "") -> None:
    """Print a line to standard output."""
    _console().print(_plain(text, style), soft_wrap=True)


def note(text: str) -> None:
    """Print a dim remark to standard output. On a terminal it is wrapped between words."""
    console = _console()
    console.print(_plain(text, "dim"), soft_wrap=not console.is_terminal)


def complain(text: str, style: str = "") -> None:
    """Print a line to standard error."""
    _console(errors=True).print(_plain(text, style), soft_wrap=True)


def _as_table(grid: "Grid") -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim", collapse_padding=True)
    for place, name in enumerate(grid.header):
        is_outermost = place in (0, len(grid.header) - 1)
        table.add_column(
            _plain(name),
            justify="left" if place in grid.word_columns else "right",
            overflow="fold",
            no_wrap=not is_outermost,
        )
    for row in grid.rows:
        cells = []
        for name, cell in zip(grid.header, row, strict=True):
            style = _SEVERITY_STYLES.get(cell, "") if name == "severity" else ""
            cells.append(_plain(cell, style))
        table.add_row(*cells)
    return table


def _is_too_wide(table: Table, console: Console) -> bool:
    unwrapped = console.measure(table, options=console.options.update_width(_AMPLE_WIDTH))
    return unwrapped.maximum > console.width


def show(grid: "Grid") -> None:
    """Print a grid as a table, with its title and note. If it is too wide and has sentences, they stand in for it."""
    table = _as_table(grid)
    say()
    if grid.title:
        say(grid.title, "bold")
    console = _console()
    if grid.sentences and _is_too_wide(table, console):
        console.print(*map(_plain, grid.sentences), sep="\n")
    else:
        console.print(table)
    if grid.note:
        note(grid.note)


def show_unless_empty(grid: "Grid") -> None:
    if grid.rows:
        show(grid)


def show_json(results: Any) -> None:
    sys.stdout.write(json.dumps(results, indent=2, allow_nan=False) + "\n")


def tell_what_was_read(histories: "Sequence[History]", as_json: bool, book_accounts: Sequence[str] = ()) -> None:
    """Print how the books' positions and each history were read, with any warnings."""
    tell = complain if as_json else say  # with --json, standard output holds nothing else
    for account in book_accounts:
        if account:
            tell(account)
    for history in histories:
        tell(history.describe())
        for warning in history.warnings():
            complain(f"Warning: {warning}", "yellow")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar while the block runs, if there is a terminal. Yields a function that takes the share done."""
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
