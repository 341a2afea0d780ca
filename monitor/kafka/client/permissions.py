"""What a worker must be allowed to do, and whether it is. To a client, a forbidden topic looks like a missing one."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from kafka import errors

from monitor.kafka.client.connection import Connection
from monitor.kafka.client.groups import once_coordinated
from monitor.kafka.client.topics import BROKERS_DEFAULT, is_unknown
from monitor.settings.kafka import KafkaSettings

_FORBIDDEN = errors.TopicAuthorizationFailedError.errno


def lacks(connection: Connection, admin: Any) -> Iterator[str]:
    """Yield, in words, each permission that a worker would need and does not have."""
    settings = connection.settings
    inputs = [topic for topic in admin.list_topics() if settings.is_input(topic)]
    topics = {*settings.topics, *inputs, *settings.own_topics}
    descriptions = admin.describe_topics(sorted(topics))
    yield from lacks_on_topics(descriptions, settings)

    missing = [description["name"] for description in descriptions if is_unknown(description)]
    to_create = [topic for topic in missing if topic in settings.own_topics]
    for topic in _forbidden_to_create(admin, to_create):
        yield f"no Create permission on the topic {topic}, which does not exist yet"
    if not _may_join(admin, settings.group):
        yield f"no Read permission on the group {settings.group}"
    if not _may_use_transactions(connection):
        yield f"no Write permission on the transactional ids {settings.group}-*"


def lacks_on_topics(descriptions: list[Mapping[str, Any]], settings: KafkaSettings) -> Iterator[str]:
    """Yield, in words, what a worker must do with each described topic and may not."""
    for description in descriptions:
        operations = _refused_operations(description, settings)
        if operations:
            names = " or ".join(sorted(operation.title() for operation in operations))
            yield f"no {names} permission on the topic {description['name']}"


def _needed_operations(topic: str, settings: KafkaSettings) -> set[str]:
    is_only_read = topic not in settings.own_topics or topic == settings.topic("positions")
    if is_only_read:
        return {"READ"}
    is_read_back = topic == settings.topic("state") or topic in settings.book_topics
    if is_read_back:
        return {"READ", "WRITE"}
    return {"WRITE"}


def _refused_operations(description: Mapping[str, Any], settings: KafkaSettings) -> set[str]:
    """Return the operations that a worker needs on a topic, and is known to be refused."""
    needed = _needed_operations(description["name"], settings)
    if description["error_code"] == _FORBIDDEN:
        return needed
    allowed = description.get("authorized_operations")  # some clusters do not say
    if description["error_code"] or not allowed or "ALL" in allowed:
        return set()
    return needed - set(allowed)


def _forbidden_to_create(admin: Any, topics: list[str]) -> list[str]:
    """Return those of the topics that may not be created. It only asks, and creates none."""
    if not topics:
        return []
    shapes = {topic: {"num_partitions": 1, "replication_factor": BROKERS_DEFAULT} for topic in topics}
    answers = admin.create_topics(shapes, validate_only=True, raise_errors=False)["topics"]
    return [answer["name"] for answer in answers if answer["error_code"] == _FORBIDDEN]


def _may_join(admin: Any, group: str) -> bool:
    try:
        description = once_coordinated(lambda: admin.describe_groups([group]))[group]
    except errors.GroupAuthorizationFailedError:
        return False
    if description["error"] and "Authorization" in description["error"]:
        return False
    allowed = description.get("authorized_operations")  # some clusters do not say
    return not allowed or "READ" in allowed


def _may_use_transactions(connection: Connection) -> bool:
    try:
        with closing(connection.producer(transactional_id=connection.new_transactional_id())) as producer:
            producer.init_transactions()
    except errors.AuthorizationError:
        return False
    return True
