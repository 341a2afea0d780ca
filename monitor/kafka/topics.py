"""Making sure that the topics exist, with settings that do not lose state."""

from collections.abc import Mapping
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource

from monitor.errors import BrokerError
from monitor.kafka.connection import Connection

_NINETY_DAYS = {"retention.ms": str(90 * 86_400_000)}
# Small segments and an eager cleaner keep the log, and so a recovery, close to the size of the state.
_STATE = {
    "cleanup.policy": "compact",
    "segment.bytes": str(2**26),
    "segment.ms": str(3_600_000),
    "min.cleanable.dirty.ratio": "0.2",
}


def create_missing(connection: Connection, admin: Any, wanted: Mapping[str, dict[str, str]]) -> None:
    settings = connection.settings
    shape = {"num_partitions": settings.partitions, "replication_factor": settings.replication_factor or -1}
    existing = set(admin.list_topics())
    missing = {topic: shape | {"configs": configs} for topic, configs in wanted.items() if topic not in existing}
    if not missing:
        return
    answers = admin.create_topics(missing, raise_errors=False)["topics"]
    # Another worker may have been quicker.
    failed = [each for each in answers if each["error_code"] not in (0, errors.TopicAlreadyExistsError.errno)]
    if failed:
        needs = (f"{each['name']} ({_spelled(wanted[each['name']])})" for each in failed)
        cause = failed[0].get("error_message") or errors.for_code(failed[0]["error_code"]).__name__
        raise BrokerError(f"these topics are missing, and could not be created ({cause}): {'; '.join(needs)}")
    admin.wait_for_topics(list(missing), timeout_ms=30_000)


def _spelled(configs: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in configs.items()) or "any settings"


def prepare_topics(connection: Connection) -> int:
    """Returns how many partitions the state topic has."""
    settings = connection.settings
    state = settings.topic("state")
    wanted = {settings.topic("alerts"): _NINETY_DAYS, settings.topic("dead_letter"): _NINETY_DAYS, state: _STATE}
    with connection.admin() as admin:
        create_missing(connection, admin, wanted | {settings.topic("estimates"): {}})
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
        return len(admin.describe_topics([state])[0]["partitions"])
