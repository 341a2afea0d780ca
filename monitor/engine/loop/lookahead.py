"""Loading the streams of the next few rows ahead of time.

With a tick for each of thousands of keys, the loop would spend most of its time waiting for memory. A part's address
is known only once the part that refers to it has arrived, so each stream is fetched in four steps, a row apart.
"""

from monitor.compiled.arrays import Ints
from monitor.compiled.compiler import jit
from monitor.compiled.prefetch import prefetch
from monitor.engine.definitions.state import IN_OPEN_BAR, stream_at

ROWS_AHEAD = 4
_MOST_RANKS = 112  # about as many as the default measures read on every tick


@jit
def look_ahead(streams: Ints, row: int) -> None:
    """Take one step for each of the next rows, of which there must be `ROWS_AHEAD`."""
    prefetch(stream_at(streams[row + 4] & ~IN_OPEN_BAR))

    stream = stream_at(streams[row + 3] & ~IN_OPEN_BAR)
    prefetch(stream.window)
    prefetch(stream.season)
    prefetch(stream.measures)
    prefetch(stream.levels)
    prefetch(stream.triggers)

    stream = stream_at(streams[row + 2] & ~IN_OPEN_BAR)
    prefetch(stream.measures.sample)
    prefetch(stream.measures.estimators)
    prefetch(stream.measures.estimates)

    stream = stream_at(streams[row + 1] & ~IN_OPEN_BAR)
    sample = stream.measures.sample
    prefetch(sample.tails)
    prefetch(sample.top[:_MOST_RANKS])
    prefetch(sample.excess[:_MOST_RANKS])
    # In a full window, the newest loss goes just before the oldest.
    window = stream.window
    ends = slice(max(window.oldest - 1, 0), window.oldest + 1)
    prefetch(window.values[ends])
    prefetch(window.rough_losses[ends])
    quarter = slice(stream.season.quarter, stream.season.quarter + 1)
    prefetch(stream.season.totals[quarter])
    prefetch(stream.season.days[quarter])
