"""Python's collector and its switching between threads, set for a worker's kind of load."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# A large batch is many small objects and no cycles; by default the collector would take a third of the time.
_OBJECTS_BETWEEN_COLLECTIONS_IF_BUSY = 200_000
# The client does leave cycles behind. To clear that many at once would hold an alert up for a fifth of a second.
_OBJECTS_BETWEEN_COLLECTIONS_IF_CALM = 5000


def tune() -> None:
    """Call this once, when all is imported and compiled."""
    gc.freeze()
    expect_load(is_large=True)
    # Short steps of NumPy and of the client would each wait 5 ms for the thread that reads ahead.
    sys.setswitchinterval(0.0005)


def expect_load(is_large: bool) -> None:
    """Collect garbage seldom under a large load, and in short steps under a small one."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS_IF_BUSY if is_large else _OBJECTS_BETWEEN_COLLECTIONS_IF_CALM)


@contextmanager
def loading() -> Iterator[None]:
    """Load many lasting objects. They are looked over once at the end, and not when the first alert is waiting."""
    expect_load(is_large=True)
    yield
    gc.collect()
