"""Reading what the brokers say of topics, and making sure that ours exist, with settings that do not lose state."""

import logging
from collections.abc import Collection, Mapping
from contextlib import closing
from typing import Any, TypeAlias

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource

from monitor.errors import BrokerError
from monitor.kafka.client.connection import Connection
from monitor.settings.kafka import KafkaSettings

log = logging.getLogger("monitor.kafka")

Configs: TypeAlias = dict[str, str]  # a topic's settings, under Kafka's names

BROKERS_DEFAULT = -1  # as a replication factor

_NINETY_DAYS = {"retention.ms": str(90 * 86_400_000)}
# Small segments and an eager cleaner keep the log, and so a recovery, close to the size of the state.
_STATE = {
    "cleanup.policy": "compact",
    "segment.bytes": str(2**26),
    "segment.ms": str(3_600_000),
    "min.cleanable.dirty.ratio": "0.2",
}
_CREATION_TIMEOUT_MS = 30_000


def partition_name(place: Any) -> str:
    """Return a place as users write it, such as `ticks:0`."""
    return f"{place.topic}:{place.partition}"


def places_of(description: Mapping[str, Any]) -> list[Any]:
    """Return the places of a topic, from what `describe_topics` says of it."""
    topic = description["name"]
    return [TopicPartition(topic, partition["partition_index"]) for partition in description["partitions"]]


def is_unknown(description: Mapping[str, Any]) -> bool:
    """Say whether a described topic does not exist."""
    return bool(description["error_code"] == errors.UnknownTopicOrPartitionError.errno)


def id_of(description: Mapping[str, Any]) -> str:
    """Return a described topic's id, which changes if the topic is made anew. It is empty if the broker gives none."""
    topic_id = str(description.get("topic_id") or "")
    is_all_zeros = not topic_id.strip("0-")
    return "" if is_all_zeros else topic_id


def fresh_ids(connection: Connection, places: Collection[Any]) -> dict[str, str]:
    """Ask the brokers for the ids of these places' topics. A consumer's own metadata may be seconds old."""
    if not places:
        return {}
    topics = {place.topic for place in places}
    with closing(connection.admin_client()) as admin:
        descriptions = admin.describe_topics(sorted(topics))
    return {description["name"]: id_of(description) for description in descriptions}


def output_topics(settings: KafkaSettings) -> dict[str, Configs]:
    """Return our topics other than the state, with their configs. These can be made again without harm."""
    topics: dict[str, Configs] = {
        settings.topic("alerts"): _NINETY_DAYS,
        settings.topic("dead_letter"): _NINETY_DAYS,
        settings.topic("estimates"): {},
    }
    if settings.book_topics:
        topics[settings.topic("positions")] = _NINETY_DAYS
        topics[settings.topic("books")] = {}
    return topics


def create_missing(connection: Connection, admin: Any, wanted: Mapping[str, Configs]) -> None:
    """Create those of the wanted topics that do not exist, and wait for them.

    A managed cluster may refuse the tuning, and even the retention. Only compaction is a must, so a topic that is
    refused is tried again with nothing but that.
    """
    existing = set(admin.list_topics())
    missing = {topic: configs for topic, configs in wanted.items() if topic not in existing}
    if not missing:
        return
    refusals = _create(admin, missing, connection.settings)
    if refusals:
        plainer = {refusal["name"]: _essential(wanted[refusal["name"]]) for refusal in refusals}
        refusals = _create(admin, plainer, connection.settings)
        if refusals:
            raise BrokerError(_why_not_created(refusals, wanted))
        log.warning(
            "the cluster refused some settings, so these topics have its defaults", extra={"topics": list(plainer)}
        )
    admin.wait_for_topics(list(missing), timeout_ms=_CREATION_TIMEOUT_MS)


def _create(admin: Any, topics: Mapping[str, Configs], settings: KafkaSettings) -> list[dict[str, Any]]:
    """Try to create the topics, and return the broker's answers for those that it refused."""
    shape = {
        "num_partitions": settings.partitions,
        "replication_factor": settings.replication_factor or BROKERS_DEFAULT,
    }
    requests = {topic: shape | {"configs": configs} for topic, configs in topics.items()}
    answers = admin.create_topics(requests, raise_errors=False)["topics"]
    harmless_codes = (0, errors.TopicAlreadyExistsError.errno)  # another worker may have been quicker
    return [answer for answer in answers if answer["error_code"] not in harmless_codes]


def _essential(configs: Configs) -> Configs:
    return {name: value for name, value in configs.items() if name == "cleanup.policy"}


def _why_not_created(refusals: list[dict[str, Any]], wanted: Mapping[str, Configs]) -> str:
    """Return a message with the first refusal's cause, and the configs that each refused topic should have."""
    first = refusals[0]
    cause = first.get("error_message") or errors.for_code(first["error_code"]).__name__
    needs = []
    for refusal in refusals:
        topic = refusal["name"]
        configs = ", ".join(f"{name}={value}" for name, value in wanted[topic].items())
        needs.append(f"{topic} ({configs or 'any settings'})")
    return f"these topics are missing, and could not be created ({cause}): {'; '.join(needs)}"


def prepare_topics(connection: Connection) -> int:
    """Create our topics if need be, and check that they are safe. Returns how many partitions the state topic has."""
    settings = connection.settings
    state = settings.topic("state")
    with connection.admin() as admin:
        create_missing(connection, admin, output_topics(settings) | {state: _STATE})
        _check_cleanup_policies(admin, state, settings.topic("alerts"))
        partitions = admin.describe_topics([state])[0]["partitions"]
        has_one_replica = any(len(partition["replica_nodes"]) == 1 for partition in partitions)
        if has_one_replica and len(admin.describe_cluster()["brokers"]) > 1:
            log.warning("the state has one replica, so losing a broker loses windows", extra={"topic": state})
        return len(partitions)


def _check_cleanup_policies(admin: Any, state: str, alerts: str) -> None:
    """Raise `BrokerError` unless the topic of the state is compacted, and that of the alerts is not."""
    resources = [ConfigResource("topic", state), ConfigResource("topic", alerts)]
    configs = admin.describe_configs(resources, config_filter="all")["topic"]

    def policy_of(topic: str) -> Any:
        """Return a topic's policy, or None if we may not read it."""
        return configs[topic].get("cleanup.policy", {}).get("value")

    state_policy = policy_of(state)
    if state_policy not in ("compact", None):
        raise BrokerError(f"{state} has cleanup.policy={state_policy}, so windows would expire; set it to compact")
    alerts_policy = policy_of(alerts)
    if alerts_policy and "compact" in alerts_policy:
        raise BrokerError(f"{alerts} is compacted, so alerts would vanish; set cleanup.policy=delete")
