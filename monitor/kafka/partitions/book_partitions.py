"""The work on the two topics that books need.

Whoever reads a leg's ticks, or a change of positions, passes it on to the topic of books under the book's name. So one
partition there hears of all that concerns a book, exactly once, and holds its state.
"""

import time as wall
from collections.abc import Callable
from typing import Any

from monitor.books.live import LiveBooks
from monitor.decoding.arrivals import Arrivals, Rejected
from monitor.errors import InputError, Rejection, SettingsError
from monitor.kafka.partitions import book_messages
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.partitions.partition import Decoded, Partition, Setup
from monitor.storage.entries import Change, Entries


class _WithoutTicks(Partition):
    """A partition whose records are not ticks, so that the decoder has nothing to do with them."""

    def decode(self, records: list[Any]) -> Decoded:
        return Decoded(Arrivals(), [])


class PositionsPartition(_WithoutTicks):
    """Checks each change of positions, and passes it on to the topic of books as a trade."""

    def receive(self, records: list[Any], outgoing: Outgoing, decoded: Decoded | None = None) -> None:
        for record in records:
            try:
                book, message = book_messages.from_positions(record, self.setup.monitors)
            except Rejection as rejection:
                outgoing.add_dead_letters(self.topic, self.number, [Rejected(record, rejection)])
            else:
                outgoing.add_for_book(book, message)
        self._next_offset = records[-1].offset + 1


class BooksPartition(_WithoutTicks):
    """Holds the books whose messages come to one partition of the topic of books, and values them."""

    def __init__(
        self,
        setup: Setup,
        place: tuple[str, int],
        state_partition: int,
        stored: Entries,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(setup, place, state_partition, stored, on_progress)
        self._books = LiveBooks(stored, setup.monitors, wall.time())
        self._records: list[Any] = []  # no book sees these before `finish`, so `rewind` can drop them

    def rewind(self) -> None:
        super().rewind()
        self._records = []

    def receive(self, records: list[Any], outgoing: Outgoing, decoded: Decoded | None = None) -> None:
        self._records += records
        self._next_offset = records[-1].offset + 1

    def _other_work(self, outgoing: Outgoing, lag: int | None, on_progress: Callable[[], None]) -> list[Change]:
        """Give the books their messages, value them where that is due, and return the changes to their state."""
        now = wall.time()
        records = self._records
        self._records = []
        for record in records:
            try:
                self._take(book_messages.read(record), outgoing, now, on_progress)
            except Rejection as rejection:
                outgoing.add_dead_letters(self.topic, self.number, [Rejected(record, rejection)])
        # Behind on this topic, a leg may only seem overdue.
        now_if_caught_up = now if lag == 0 else None
        for name in self._books.met:
            self._advance(name, outgoing, now_if_caught_up, on_progress)
        return self._books.changes()

    def _take(
        self, message: book_messages.BookMessage, outgoing: Outgoing, now: float, on_progress: Callable[[], None]
    ) -> None:
        """Give one message's closes and trade to its book, or raise `Rejection`."""
        is_known = any(book.name == message.book for book in self.setup.monitors.books)
        if not is_known:
            raise Rejection("bad_key", f"this worker has no book {message.book!r:.60}; do all have one configuration?")
        book = self._books.open(message.book, self.setup.history, now)
        book.add(message.closes, now)
        if message.trade:
            # What is due is valued before the trade, so that it does not matter where batches end.
            self._advance(message.book, outgoing, None, on_progress)
            try:
                book.trade(message.trade, now)
            except InputError as error:
                raise Rejection("too_many_keys", str(error)) from None
            except SettingsError as error:
                raise Rejection("bad_value", str(error)) from None

    def _advance(self, name: str, outgoing: Outgoing, now: float | None, on_progress: Callable[[], None]) -> None:
        """Make a book's valuations that are due, and add their messages. Without `now`, no leg counts as overdue."""
        sends_estimates = self.setup.settings.estimates != "none"
        rows = self._books.met[name].advance(now, on_progress, with_holdings=sends_estimates)
        if not rows:
            return
        outgoing.add_alerts(rows)
        if sends_estimates:
            for row in range(len(rows)):
                outgoing.add_estimate(rows, row, self.name)


def partition_class_for(setup: Setup, topic: str) -> type[Partition]:
    """Return the class that does the work on a topic's partitions."""
    if topic not in setup.settings.book_topics:
        return Partition
    if topic == setup.settings.topic("positions"):
        return PositionsPartition
    return BooksPartition
