"""Every use of kafka-python's private parts, each with its reason.

Any release may move these. Before raising the version bound in pyproject.toml, check each function against the new
source, and see whether it is still needed. tests/kafka/client/test_client_traps.py shows the library's other faults.
"""

from typing import Any

from kafka import errors

_RETRY_PAUSE_MS = 50


def construct_or_close(client_class: Any, settings: dict[str, Any]) -> Any:
    """Return `client_class(**settings)`, and close the client's network if it fails to connect.

    Such a client would leave its thread running. It is built in two steps so that there is an object to close.
    """
    client = object.__new__(client_class)
    try:
        client.__init__(**settings)
    except (ValueError, errors.KafkaConfigurationError):  # its settings were refused, which is no failure to connect
        raise
    except errors.KafkaError:
        network = getattr(client, "_client", None)
        if network:
            network.close()
        raise
    return client


def keep_requests_for_a_dead_coordinator(producer: Any) -> None:
    """Make a producer retry a transaction's request when its coordinator has died.

    If waiting for a broker raises, the producer drops the request, and then waits for its answer for ever. Told that
    the broker is just not ready, it looks for the coordinator again and retries.
    """
    network = producer._sender._client
    await_ready = network.await_ready

    def await_ready_without_raising(node: Any, timeout_ms: int) -> bool:
        try:
            return bool(await_ready(node, timeout_ms))
        except (errors.KafkaConnectionError, errors.UnknownBrokerIdError):
            network.poll(timeout_ms=_RETRY_PAUSE_MS)
            return False

    network.await_ready = await_ready_without_raising


def insist_on_rejoining(consumer: Any) -> None:
    """Make a consumer see a rebalance through, by raising a flag that stays up until it has.

    If new metadata starts a rebalance and a poll times out during it, kafka-python never collects the result, and the
    consumer sits idle for good.
    """
    consumer._coordinator.request_rejoin()


def would_rejoin(consumer: Any) -> bool:
    """Say whether a consumer's next poll would join a rebalance.

    A worker must know beforehand, since a commit that it has in hand would then be refused.
    """
    return bool(consumer._coordinator.need_rejoin())


def cached_topic_id(consumer: Any, topic: str) -> str:
    """Return a topic's id from a consumer's own metadata. It is empty if that has none.

    This shows that a topic has been made anew, without an admin client or a request.
    """
    topic_id = consumer._cluster.topic_id(topic)
    return str(topic_id) if topic_id else ""
