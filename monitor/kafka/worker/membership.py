"""Joining the consumer group, and keeping track of what it assigns."""

import re
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from monitor.kafka.client import private_parts
from monitor.kafka.client.connection import Connection
from monitor.kafka.partitions.partition import Setup
from monitor.settings.kafka import KafkaSettings

_LONGEST_HEARTBEAT_MS = 1000
_HEARTBEATS_PER_SESSION = 4
_SESSIONS_BETWEEN_POLLS = 20  # the group evicts a member that goes so many session timeouts without a poll
_HISTORY_TICKS_PER_MILLISECOND = 20  # filling windows from history earns more time, at this rate
_MOST_LISTS_PER_POLL = 100  # records, where each is a list of many ticks


class Assignment(NamedTuple):
    """What the group has assigned to this worker."""

    version: int  # goes up whenever partitions are revoked or assigned
    places: frozenset[Any] | None  # None before the first rebalance has ended, and during any other


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Hears of rebalances. Every one revokes all the partitions before it assigns any.

    The consumer calls this on a thread of its own, so it only takes notes, and the session acts on them. `assignment`
    is replaced whole, so that the session never sees half a change.
    """

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.assignment = Assignment(0, None)

    def on_partitions_revoked(self, _: Any) -> None:
        self.assignment = Assignment(self.assignment.version + 1, None)
        private_parts.insist_on_rejoining(self._consumer)

    on_partitions_lost = on_partitions_revoked

    def on_partitions_assigned(self, assigned: Any) -> None:
        # Nothing may be read until the state says from where.
        self._consumer.pause(*assigned)
        for place in assigned:
            self._consumer.seek(place, 0)
        self.assignment = Assignment(self.assignment.version + 1, frozenset(assigned))


def group_consumer(connection: Connection, setup: Setup) -> Any:
    """Return a consumer for the workers' group. It has not subscribed to anything yet."""
    session_ms = connection.session_ms
    history_ticks = sum(len(values) for values, _ in setup.history.values())
    history_ms = history_ticks // _HISTORY_TICKS_PER_MILLISECOND
    changes = {
        "group_id": setup.settings.group,
        "session_timeout_ms": session_ms,
        "heartbeat_interval_ms": min(session_ms // _HEARTBEATS_PER_SESSION, _LONGEST_HEARTBEAT_MS),
        "max_poll_interval_ms": _SESSIONS_BETWEEN_POLLS * session_ms + history_ms,
        "partition_assignment_strategy": [StickyPartitionAssignor],
    }
    if setup.settings.each:
        changes["max_poll_records"] = _MOST_LISTS_PER_POLL
    return connection.consumer(**changes)


def subscribe(consumer: Any, settings: KafkaSettings) -> Membership:
    """Subscribe to the input and to the topics of books, and return what will hear of the assignments."""
    membership = Membership(consumer)
    if settings.topic_pattern:
        consumer.subscribe(pattern=_subscription_pattern(settings), listener=membership)
    else:
        consumer.subscribe([*settings.topics, *settings.book_topics], listener=membership)
    consumer.topics()  # or the first assignment would be made before any topic is known
    return membership


def _subscription_pattern(settings: KafkaSettings) -> str:
    """Return a regular expression for the topics of books, and for what `topic_pattern` matches that is not ours."""
    any_own_topic = "|".join(map(re.escape, settings.own_topics))
    inputs = f"(?!(?:{any_own_topic})$)(?:{settings.topic_pattern})$"
    book_topics = [f"{re.escape(topic)}$" for topic in settings.book_topics]
    return "|".join([inputs, *book_topics])
