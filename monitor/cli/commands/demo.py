"""`tailmon demo` replays the prices that come with the package, or starts the live demo."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.commands import replay
from monitor.cli.flags import ESTIMATION, STREAMING, AsJson, Flags, with_flags

WTI = Path(__file__).parents[2] / "data" / "wti.csv"
CREDIT = "daily WTI crude oil spot prices (US Energy Information Administration, public domain)"


@with_flags(ESTIMATION, STREAMING)
def demo(
    flags: Flags,
    out: replay.Out = Path("tailmon-demo"),
    live: Annotated[
        bool, typer.Option("--live", help="Show the dashboard instead, on a simulated market that crashes.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="With --live. Default: 8700, or any that is free.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Replay 33 years of crude oil prices, which come with the package."""
    if live:
        from monitor.cli.commands import live_demo

        live_demo.run(flags, port)
    else:
        flags = {"kind": "price", "columns": ["WTI"], **flags}
        replay.run(flags, [WTI], out, config_file=None, as_json=as_json, credit=CREDIT)
