"""The work on the two topics that books need.

Whoever reads a leg's ticks, or a change of positions, passes it on to the topic of books under the book's name. So one
partition there hears of all that concerns a book, exactly once, and holds its state.
"""

import time as wall
from collections.abc import Callable
from typing import Any

from monitor.books.live import LiveBooks
from monitor.errors import InputError, Rejection
from monitor.feeds.arrivals import Arrivals, Rejected
from monitor.kafka.partitions import book_messages
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.partitions.partition import Decoded, Partition, Setup
from monitor.storage.entries import Change, Entries


class _WithoutTicks(Partition):
    def decode(self, records: list[Any]) -> Decoded:
        return Arrivals(), []


class PositionsPartition(_WithoutTicks):
    def receive(self, records: list[Any], outgoing: Outgoing, decoded: Decoded | None = None) -> None:
        for record in records:
            try:
                outgoing.add_for_book(*book_messages.from_positions(record, self.setup.monitors))
            except Rejection as rejection:
                outgoing.add_dead_letters(self.topic, self.number, [Rejected(record, rejection)])
        self._next = records[-1].offset + 1


class BooksPartition(_WithoutTicks):
    def __init__(
        self,
        setup: Setup,
        place: tuple[str, int],
        state_partition: int,
        stored: Entries,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(setup, place, state_partition, stored, on_progress)
        self._books, self._records = LiveBooks(stored, setup.monitors, wall.time()), list[Any]()

    def rewind(self) -> None:
        super().rewind()
        self._records = []

    def receive(self, records: list[Any], outgoing: Outgoing, decoded: Decoded | None = None) -> None:
        self._records += records
        self._next = records[-1].offset + 1

    def _other_work(self, outgoing: Outgoing, lag: int | None, on_progress: Callable[[], None]) -> list[Change]:
        records, self._records, now = self._records, [], wall.time()
        for record in records:
            try:
                self._take(book_messages.read(record), outgoing, now, on_progress)
            except Rejection as rejection:
                outgoing.add_dead_letters(self.topic, self.number, [Rejected(record, rejection)])
        # Behind on this topic, a leg may only seem overdue.
        for name in self._books.met:
            self._advance(name, outgoing, now if lag == 0 else None, on_progress)
        return self._books.changes()

    def _take(
        self, message: book_messages.BookMessage, outgoing: Outgoing, now: float, on_progress: Callable[[], None]
    ) -> None:
        if all(book.name != message.book for book in self.setup.monitors.books):
            raise Rejection("bad_key", f"this worker has no book {message.book!r:.60}; do all have one configuration?")
        book = self._books.open(message.book, self.setup.history, now)
        book.add(message.closes, now)
        if message.trade:
            self._advance(message.book, outgoing, None, on_progress)  # so that it does not matter where batches end
            try:
                book.trade(message.trade, now)
            except InputError as error:
                raise Rejection("too_many_keys", str(error)) from None

    def _advance(self, name: str, outgoing: Outgoing, now: float | None, on_progress: Callable[[], None]) -> None:
        sends_estimates = self.setup.settings.estimates != "none"
        if rows := self._books.met[name].advance(now, on_progress, with_holdings=sends_estimates):
            outgoing.add_alerts(rows)
            for row in range(len(rows) if sends_estimates else 0):
                outgoing.add_estimate(rows, row, self.name)


def kind_of_partition(setup: Setup, topic: str) -> type[Partition]:
    return dict(zip(setup.settings.book_topics, (PositionsPartition, BooksPartition), strict=False)).get(
        topic, Partition
    )
