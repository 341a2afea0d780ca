"""What a worker must be allowed to do, and whether it is. To a client, a forbidden topic looks like a missing one."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from kafka import errors

from monitor.kafka.client.connection import Connection, once_coordinated
from monitor.settings.kafka import KafkaSettings


def lack_on_topic(described: Mapping[str, Any], settings: KafkaSettings) -> str | None:
    topic = described["name"]
    needed = {"READ"} if topic not in settings.own_topics or topic == settings.topic("positions") else {"WRITE"}
    needed |= {"READ"} if topic in (settings.topic("state"), *settings.book_topics) else set()
    if described["error_code"] != errors.TopicAuthorizationFailedError.errno:
        allowed = described.get("authorized_operations")
        # Some clusters do not say.
        needed -= set(allowed) if allowed and "ALL" not in allowed and not described["error_code"] else needed
    return f"no {' or '.join(sorted(map(str.title, needed)))} permission on the topic {topic}" if needed else None


def lacks(connection: Connection, admin: Any) -> Iterator[str]:
    settings = connection.settings
    topics = {*settings.topics, *filter(settings.is_input, admin.list_topics()), *settings.own_topics}
    described = admin.describe_topics(sorted(topics))
    yield from filter(None, (lack_on_topic(each, settings) for each in described))
    missing = [
        each["name"]
        for each in described
        if each["error_code"] == errors.UnknownTopicOrPartitionError.errno and each["name"] in settings.own_topics
    ]
    shapes = {topic: {"num_partitions": 1, "replication_factor": -1} for topic in missing}
    for answer in admin.create_topics(shapes, validate_only=True, raise_errors=False)["topics"] if missing else ():
        if answer["error_code"] == errors.TopicAuthorizationFailedError.errno:
            yield f"no Create permission on the topic {answer['name']}, which does not exist yet"
    try:
        group = once_coordinated(lambda: admin.describe_groups([settings.group]))[settings.group]
        may_join = "Authorization" not in (group["error"] or "") and "READ" in (
            group.get("authorized_operations") or ["READ"]
        )
    except errors.GroupAuthorizationFailedError:
        may_join = False
    if not may_join:
        yield f"no Read permission on the group {settings.group}"
    try:
        with closing(connection.producer(transactional_id=f"{settings.group}-{secrets.token_hex(8)}")) as producer:
            producer.init_transactions()
    except errors.AuthorizationError:
        yield f"no Write permission on the transactional ids {settings.group}-*"
