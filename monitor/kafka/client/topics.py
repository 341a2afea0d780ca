"""Making sure that the topics exist, with settings that do not lose state."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource

from monitor.errors import BrokerError
from monitor.kafka.client.connection import Connection
from monitor.settings.kafka import KafkaSettings

log = logging.getLogger("monitor.kafka")

_NINETY_DAYS = {"retention.ms": str(90 * 86_400_000)}
# Small segments and an eager cleaner keep the log, and so a recovery, close to the size of the state.
_STATE = {
    "cleanup.policy": "compact",
    "segment.bytes": str(2**26),
    "segment.ms": str(3_600_000),
    "min.cleanable.dirty.ratio": "0.2",
}


def create_missing(connection: Connection, admin: Any, wanted: Mapping[str, dict[str, str]]) -> None:
    """A managed cluster may refuse the tuning, and even the retention. Only compaction is a must."""
    settings, existing = connection.settings, set(admin.list_topics())
    shape = {"num_partitions": settings.partitions, "replication_factor": settings.replication_factor or -1}
    missing = left = [topic for topic in wanted if topic not in existing]
    for is_fallback in (False, True):
        if not left:
            break
        configs = {topic: _essential(wanted[topic]) if is_fallback else wanted[topic] for topic in left}
        answers = admin.create_topics(
            {topic: shape | {"configs": configs[topic]} for topic in left}, raise_errors=False
        )
        # Another worker may have been quicker.
        failed = [
            each for each in answers["topics"] if each["error_code"] not in (0, errors.TopicAlreadyExistsError.errno)
        ]
        if is_fallback and not failed:
            log.warning("the cluster refused some settings, so these topics have its defaults", extra={"topics": left})
        left = [each["name"] for each in failed]
    if left:
        needs = (f"{topic} ({_spelled(wanted[topic])})" for topic in left)
        cause = failed[0].get("error_message") or errors.for_code(failed[0]["error_code"]).__name__
        raise BrokerError(f"these topics are missing, and could not be created ({cause}): {'; '.join(needs)}")
    if missing:
        admin.wait_for_topics(missing, timeout_ms=30_000)


def _essential(configs: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in configs.items() if name == "cleanup.policy"}


def output_topics(settings: KafkaSettings) -> dict[str, dict[str, str]]:
    """With their settings. Unlike the state, they can be made again without harm."""
    return {
        settings.topic("alerts"): _NINETY_DAYS,
        settings.topic("dead_letter"): _NINETY_DAYS,
        settings.topic("estimates"): {},
    } | {topic: _NINETY_DAYS if topic == settings.topic("positions") else {} for topic in settings.book_topics}


def topic_ids(admin: Any, topics: Iterable[str]) -> dict[str, str]:
    """A topic that is made anew gets another. It is empty where the broker gives none."""
    described = admin.describe_topics(sorted(set(topics)))
    return {each["name"]: id_of(each) for each in described}


def id_of(described: Mapping[str, Any]) -> str:
    text = str(described.get("topic_id") or "")
    return text if text.strip("0-") else ""


def _spelled(configs: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in configs.items()) or "any settings"


def prepare_topics(connection: Connection) -> int:
    """Returns how many partitions the state topic has."""
    settings = connection.settings
    state = settings.topic("state")
    with connection.admin() as admin:
        create_missing(connection, admin, output_topics(settings) | {state: _STATE})
        described = admin.describe_configs(
            [ConfigResource("topic", state), ConfigResource("topic", settings.topic("alerts"))], config_filter="all"
        )
        policies = {
            topic: configs.get("cleanup.policy", {}).get("value") for topic, configs in described["topic"].items()
        }
        # A policy is unknown where we may not read it.
        if policies[state] not in ("compact", None):
            raise BrokerError(
                f"{state} has cleanup.policy={policies[state]}, so windows would expire; set it to compact"
            )
        if "compact" in (policies[settings.topic("alerts")] or ""):
            raise BrokerError(
                f"{settings.topic('alerts')} is compacted, so alerts would vanish; set cleanup.policy=delete"
            )
        partitions = admin.describe_topics([state])[0]["partitions"]
        if any(len(each["replica_nodes"]) == 1 for each in partitions) and len(admin.describe_cluster()["brokers"]) > 1:
            log.warning("the state has one replica, so losing a broker loses windows", extra={"topic": state})
        return len(partitions)
