"""The commands, and how their errors end."""

import atexit
import gc
import io
import logging
import sys
from typing import Annotated

import typer

from monitor import __version__
from monitor.cli import terminal
from monitor.cli.commands import (
    backtest,
    backup,
    check,
    dead_letters,
    demo,
    estimate,
    notify,
    publish,
    replay,
    run,
    serve,
    spark,
    state,
)
from monitor.errors import MonitorError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    replay.replay,
    estimate.estimate,
    backtest.backtest,
    run.run,
    publish.publish,
    dead_letters.dead_letters,
    serve.serve,
    check.check,
    notify.notify,
    backup.backup,
    backup.restore,
    spark.spark,
):
    app.command()(command)
app.add_typer(state.state, name="state")


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"tailmon {__version__}")
        raise typer.Exit


@app.callback()
def _tailmon(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Monitor extreme risk: estimate the tail of each stream of losses on every tick, and alert."""


def main() -> None:
    """Run the command in `sys.argv`. An error that the user can mend ends it with one message and the status 2."""
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper):
            output.reconfigure(errors="backslashreplace")  # a key may hold letters that the terminal lacks
    # The libraries make a million objects that stay. Searching them for garbage would add a second to every command.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    logging.getLogger("monitor").handlers = [terminal.Notices()]
    try:
        app(prog_name="tailmon")
    except MonitorError as error:
        terminal.complain(f"Error: {error}", "red")
        sys.exit(2)
