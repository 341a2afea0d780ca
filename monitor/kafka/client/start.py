"""Where `start = "latest"` applies. A partition that is added later holds only new ticks, and starts at its first."""

from contextlib import suppress
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.admin import OffsetSpec

from monitor.kafka.client.connection import group_offsets
from monitor.settings.kafka import KafkaSettings


def input_partitions(admin: Any, settings: KafkaSettings) -> list[Any]:
    """Those that exist."""
    topics = list(filter(settings.is_input, admin.list_topics()))
    described = admin.describe_topics(topics) if topics else []
    return sorted(
        TopicPartition(each["name"], own["partition_index"]) for each in described for own in each["partitions"]
    )


def first_offsets(admin: Any, settings: KafkaSettings) -> dict[Any, int]:
    """The present ends of the topics that the group has never read."""
    if settings.start != "latest":
        return {}
    known = {each.topic for each in group_offsets(admin, settings.group)}
    if known and settings.topic_pattern:
        return {}  # a topic that has come to match since is new itself
    fresh = {each: OffsetSpec.LATEST for each in input_partitions(admin, settings) if each.topic not in known}
    ends = {each: found.offset for each, found in admin.list_partition_offsets(fresh).items()} if fresh else {}
    with suppress(errors.KafkaError):  # it works only while the group is empty, and then tells the other workers
        admin.alter_group_offsets(settings.group, {each: OffsetAndMetadata(end, "", -1) for each, end in ends.items()})
    return ends
