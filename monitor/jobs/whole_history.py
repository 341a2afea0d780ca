"""A whole history as a sample of losses, made by the very code that a monitor uses."""

from dataclasses import dataclass

from monitor.compiled.arrays import Floats
from monitor.engine.definitions.plan import plan_for
from monitor.engine.definitions.state import NEVER
from monitor.engine.lifecycle.driving import feed, new_stream, settle
from monitor.engine.window.rings import in_order
from monitor.errors import InputError
from monitor.files.history import History, Piece
from monitor.files.inputs import check_alone
from monitor.settings.monitor import Settings
from monitor.settings.values import LARGEST_WINDOW


@dataclass(frozen=True)
class LastWindow:
    values: Floats  # oldest first; divided by their volatility if there is a filter
    scale: float  # the next tick's volatility, or 1
    new_pace_since: int  # the time of the last change of pace, or `NO_TIME`


def last_window(settings: Settings, history: History, piece: Piece) -> LastWindow:
    """Feed a series to a stream, and return its window at the end. The largest window stands for all losses."""
    if len(piece.values) > settings.count == LARGEST_WINDOW:
        raise InputError(f"a sample holds at most {LARGEST_WINDOW:,} values; take the latest with --window")
    unused = {"measures": ("var",), "rules": (), "k": 0.05, "tail_index": "hill", "filter": settings.filter_in_force}
    bare = settings.model_copy(update=unused | Settings.as_first_released)  # those that came later are for streams
    ticks = check_alone(bare, history, piece)
    stream = new_stream(plan_for(bare))
    stream.warmup = NEVER
    feed(stream, ticks.values, ticks.times)
    if settings.filter_in_force == "garch":
        # Ending the warm-up brings on the one fit.
        stream.warmup = 0
        stream.unsettled = True
        settle(stream)
    scale = stream.filter.volatility if stream.filter.active else 1.0
    return LastWindow(in_order(stream, stream.window.values), scale, stream.pace_change.noticed)
