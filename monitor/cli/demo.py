"""`tailmon demo`"""

from pathlib import Path

from monitor.cli import replay
from monitor.cli.flags import ESTIMATION, STREAMING, AsJson, Flags, with_flags

WTI = Path(__file__).parents[1] / "data" / "wti.csv"
CREDIT = "daily WTI crude oil spot prices (US Energy Information Administration, public domain)"


@with_flags(ESTIMATION, STREAMING)
def demo(flags: Flags, out: replay.Out = Path("tailmon-demo"), as_json: AsJson = False) -> None:
    """Replay 33 years of crude oil prices, which come with the package."""
    replay.run({"kind": "price", "columns": ["WTI"], **flags}, [WTI], out, None, as_json, credit=CREDIT)
