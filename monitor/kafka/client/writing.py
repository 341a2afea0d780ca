"""Writing many records in one transaction, for the commands that mend."""

import itertools
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any

from kafka import errors

from monitor.kafka.client.connection import Connection

_LONGEST_TRANSACTION_MS = 600_000
_FLUSH_EVERY = 2000  # records; the producer has no bound of its own


def write_at_once(connection: Connection, records: Iterable[dict[str, Any]]) -> None:
    """Write all the records or none of them. Each is given as the arguments of a producer's `send`."""
    producer = connection.producer(
        transactional_id=connection.new_transactional_id(),
        transaction_timeout_ms=_LONGEST_TRANSACTION_MS,
        compression_type="lz4",
    )
    with closing(producer):
        producer.init_transactions()
        producer.begin_transaction()
        try:
            _send_all(producer, records)
        except BaseException:
            with suppress(errors.KafkaError):
                producer.abort_transaction()  # or the workers would wait for its timeout
            raise
        producer.commit_transaction()


def _send_all(producer: Any, records: Iterable[dict[str, Any]]) -> None:
    """Send the records a few at a time, and raise if any send fails."""
    remaining = iter(records)
    while True:
        futures = [producer.send(**record) for record in itertools.islice(remaining, _FLUSH_EVERY)]
        if not futures:
            return
        producer.flush()
        for future in futures:
            future.get(0)  # a failed send need not fail the commit
