"""Committing a batch's messages, its state and its offsets together."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from kafka import OffsetAndMetadata, errors

from monitor.kafka.client.groups import NO_LEADER_EPOCH
from monitor.kafka.partitions.notes import note_of
from monitor.kafka.partitions.outgoing import OutgoingRecord
from monitor.kafka.partitions.partition import Partition


class TooLarge(Exception):
    """A topic refused a record."""

    def __init__(self, topic: str, size: int) -> None:
        super().__init__(f"{topic} refused a record of {size:,} bytes; raise its max.message.bytes")
        self.topic = topic
        self.size = size


def commit(producer: Any, records: list[OutgoingRecord], partitions: Mapping[Any, Partition], group: Any) -> None:
    """Send the records and the partitions' offsets in one transaction. If this raises, the producer is unfit for use.

    `group` is the consumer's group metadata as it was when the input was polled. The broker refuses the offsets if the
    group has moved on since, and that is what stops a worker from committing for a partition that it has lost.
    """
    offsets = {
        place: OffsetAndMetadata(partition.ledger.offset, note_of(partition).as_metadata(), NO_LEADER_EPOCH)
        for place, partition in partitions.items()
    }
    try:
        producer.begin_transaction()
        # The state must be in the log before the offsets are accepted: the next owner waits on it there.
        _send_and_confirm(producer, records)
        producer.send_offsets_to_transaction(offsets, group)
    except (errors.KafkaError, TooLarge):
        with suppress(errors.KafkaError):
            producer.abort_transaction()  # spares readers the wait for its timeout
        raise
    producer.commit_transaction()


def _send_and_confirm(producer: Any, records: list[OutgoingRecord]) -> None:
    """Send the records, and wait until the brokers have them. Raises if a send failed, since the commit might not."""
    futures = [producer.send(topic, value, key, partition=number) for topic, value, key, number in records]
    producer.flush()
    # A record that is too large is looked for before any other failure, since the worker may be able to cut it.
    for future, (topic, value, _, _) in zip(futures, records, strict=True):
        if isinstance(future.exception, errors.MessageSizeTooLargeError):
            raise TooLarge(topic, len(value or b""))
    for future in futures:
        future.get(0)
