"""Reaching the brokers, with one clear message when that fails."""

import os
import socket
import ssl
import struct
import time as wall
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from monitor.errors import BrokerError, SettingsError, Unavailable
from monitor.kafka.client import client_settings
from monitor.kafka.client.login import login_for
from monitor.settings.kafka import KafkaSettings
from monitor.settings.values import host_and_port, seconds

T = TypeVar("T")

_COORDINATOR_SECONDS = 30.0
# An ApiVersions request, which a broker answers before any login.
_GREETING = struct.pack(">ihhih", 10, 18, 0, 1, -1)


def _greet(address: str, tls: ssl.SSLContext | None) -> OSError | None:
    """kafka-python reports every failure to connect as a timeout, so this finds the cause."""
    host, port = host_and_port(address)
    try:
        with (
            socket.create_connection((host, port), 2) as plain,
            tls.wrap_socket(plain, server_hostname=host) if tls else plain as line,
        ):
            line.sendall(_GREETING)
            return None if line.recv(8)[4:] == _GREETING[8:12] else ConnectionError("it did not answer as Kafka does")
    except OSError as error:
        return error


def _tls(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.certificate_file:
            password = os.environ.get("TAILMON_KAFKA_KEY_PASSWORD", "")
            context.load_cert_chain(settings.certificate_file, settings.key_file, password)
    except OSError as error:
        files = ", ".join(filter(None, (settings.ca_file, settings.certificate_file, settings.key_file)))
        raise SettingsError(f"cannot use the certificate files ({files}): {error.strerror or error}") from None
    return context


def _keep_requests_for_a_dead_coordinator(network: Any) -> None:
    """The producer drops a transaction's request if waiting for a broker raises, and then waits for ever.

    Told that the broker is just not ready, it looks for the coordinator again and retries.
    """
    await_ready = network.await_ready

    def is_ready(node: Any, timeout_ms: int) -> bool:
        try:
            return bool(await_ready(node, timeout_ms))
        except (errors.KafkaConnectionError, errors.UnknownBrokerIdError):
            network.poll(timeout_ms=50)
            return False

    network.await_ready = is_ready


def once_coordinated(ask: Callable[[], T]) -> T:
    """A new cluster has no coordinator for a group until it has been asked for one."""
    deadline = wall.monotonic() + _COORDINATOR_SECONDS
    while wall.monotonic() < deadline:
        with suppress(
            errors.CoordinatorNotAvailableError, errors.CoordinatorLoadInProgressError, errors.NotCoordinatorError
        ):
            return ask()
        wall.sleep(0.2)
    return ask()


def group_offsets(admin: Any, group: str) -> dict[Any, Any]:
    return dict(once_coordinated(lambda: admin.list_group_offsets(group)).get(group, {}))


class Connection:
    """Makes clients with the settings that exactly-once needs. None of them decodes or commits by itself."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.session_ms = round(1000 * seconds(settings.session_timeout))
        self._common: dict[str, Any] = {
            "bootstrap_servers": list(settings.brokers),
            "bootstrap_timeout_ms": round(1000 * seconds(settings.connect_timeout)),
            "client_id": "tailmon",
            "reconnect_backoff_max_ms": 1000,
            "metadata_max_age_ms": 10_000,
            "security_protocol": ("SASL_" if settings.sasl else "") + ("SSL" if settings.tls else "PLAINTEXT"),
        }
        if settings.tls:
            self._common["ssl_context"] = _tls(settings)
        self._common |= login_for(settings)
        self._given = client_settings.checked(settings.client, (KafkaConsumer, KafkaProducer, KafkaAdminClient))

    def consumer(self, **changes: Any) -> Any:
        safe = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        quick = {"metrics_enabled": False, "max_poll_records": 5000, "fetch_max_wait_ms": 200, "retry_backoff_ms": 20}
        return self._client(KafkaConsumer, **safe | quick | {"allow_auto_create_topics": False} | changes)

    def producer(self, **changes: Any) -> Any:
        quick = {"metrics_enabled": False, "batch_size": 2**19, "linger_ms": 20, "retry_backoff_ms": 20}
        producer = self._client(KafkaProducer, **quick | {"allow_auto_create_topics": False} | changes)
        _keep_requests_for_a_dead_coordinator(producer._sender._client)
        return producer

    def admin_client(self, **changes: Any) -> Any:
        return self._client(KafkaAdminClient, **changes)

    @contextmanager
    def admin(self) -> Iterator[Any]:
        """For starting up, when any failure is the user's to mend."""
        with self.explaining():
            if tokens := self._common.get("sasl_oauth_token_provider"):
                tokens.token()  # the client would hide why there is none
            with closing(self.admin_client()) as client:
                yield client

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """For a command that does one thing and ends."""
        try:
            yield
        except (errors.KafkaError, Unavailable) as error:
            raise BrokerError(str(error) if isinstance(error, Unavailable) else self.explain(error)) from None

    def explain(self, error: Exception) -> str:
        settings = self.settings
        where = f"Kafka at {','.join(settings.brokers)}"
        if "bootstrap" not in str(error):
            return f"{where}: {error}"
        cause = _greet(settings.brokers[0], self._common.get("ssl_context"))
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"cannot verify the certificate of {where} ({cause.verify_message}); name its authority in ca_file"
        if cause:
            return (
                f"cannot reach {where} within {settings.connect_timeout} ({cause.strerror or cause}). "
                "Check that it is running, and that brokers and tls match it"
            )
        if settings.sasl in ("OAUTHBEARER", "AWS_MSK_IAM"):
            return f"{where} refused the login; check that it offers {settings.sasl}, and takes these credentials"
        if settings.sasl:
            return (
                f"{where} refused the login of {settings.username!r}; check the password in "
                f"{settings.password_env}, and that it offers {settings.sasl}"
            )
        return f"{where} answers, but would not serve us; it may need sasl, or a client certificate"

    def _client(self, kind: Any, **settings: Any) -> Any:
        # A client that fails to connect leaves its thread running, unless it is closed all the same.
        client = object.__new__(kind)
        try:
            given = {name: value for name, value in self._given.items() if name in kind.DEFAULT_CONFIG}
            client.__init__(**self._common | settings | given)
        except (ValueError, errors.KafkaConfigurationError) as error:
            raise SettingsError(f"[kafka.client]: {error}") from None
        except errors.KafkaError:
            if network := getattr(client, "_client", None):
                network.close()
            raise
        return client
