"""Which input partitions there are, and where a group starts on them."""

from contextlib import suppress
from typing import Any

from kafka import OffsetAndMetadata, errors
from kafka.admin import OffsetSpec

from monitor.kafka.client.groups import NO_LEADER_EPOCH, group_offsets
from monitor.kafka.client.topics import places_of
from monitor.settings.kafka import KafkaSettings


def input_partitions(admin: Any, settings: KafkaSettings) -> list[Any]:
    """Return the places of all the input topics that exist, in order."""
    topics = [topic for topic in admin.list_topics() if settings.is_input(topic)]
    if not topics:
        return []
    places = []
    for description in admin.describe_topics(topics):
        places += places_of(description)
    return sorted(places)


def first_offsets(admin: Any, settings: KafkaSettings) -> dict[Any, int]:
    """Return where `start = "latest"` starts: the present ends of the topics that the group has never read.

    They are committed for the group too, if it is empty. A partition that is added later is not among them: it holds
    only new ticks, and starts at its first.
    """
    if settings.start != "latest":
        return {}
    read_topics = {place.topic for place in group_offsets(admin, settings.group)}
    if read_topics and settings.topic_pattern:
        return {}  # a topic that has come to match since is new itself

    unread = [place for place in input_partitions(admin, settings) if place.topic not in read_topics]
    ends = {}
    if unread:
        answers = admin.list_partition_offsets(dict.fromkeys(unread, OffsetSpec.LATEST))
        ends = {place: answer.offset for place, answer in answers.items()}
    offsets = {place: OffsetAndMetadata(end, "", NO_LEADER_EPOCH) for place, end in ends.items()}
    with suppress(errors.KafkaError):  # it works only while the group is empty, and then tells the other workers
        admin.alter_group_offsets(settings.group, offsets)
    return ends
