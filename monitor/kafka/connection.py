"""Reaching the brokers, with one clear message when that fails."""

import os
import socket
import ssl
import struct
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from monitor.errors import BrokerError, SettingsError
from monitor.settings.kafka import KafkaSettings
from monitor.settings.values import host_and_port, seconds, secret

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
        if settings.sasl:
            self._common |= {
                "sasl_mechanism": settings.sasl,
                "sasl_plain_username": settings.username,
                "sasl_plain_password": secret(settings.password_env, f"the Kafka password of {settings.username!r}"),
            }

    def consumer(self, **changes: Any) -> Any:
        safe = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        quick = {"metrics_enabled": False, "max_poll_records": 5000, "fetch_max_wait_ms": 200, "retry_backoff_ms": 20}
        return self._client(KafkaConsumer, **safe | quick | {"allow_auto_create_topics": False} | changes)

    def producer(self, **changes: Any) -> Any:
        quick = {"metrics_enabled": False, "batch_size": 2**17, "linger_ms": 20, "retry_backoff_ms": 20}
        return self._client(KafkaProducer, **quick | {"allow_auto_create_topics": False} | changes)

    @contextmanager
    def admin(self) -> Iterator[Any]:
        """For starting up, when any failure is the user's to mend."""
        try:
            with closing(self._client(KafkaAdminClient)) as client:
                yield client
        except errors.KafkaError as error:
            raise BrokerError(self.explain(error)) from None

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
        if settings.sasl:
            return (
                f"{where} refused the login of {settings.username!r}; check the password in "
                f"{settings.password_env}, and that it offers {settings.sasl}"
            )
        return f"{where} answers, but would not serve us; it may need sasl, or a client certificate"

    def _client(self, kind: Callable[..., Any], **settings: Any) -> Any:
        # A client that fails to connect leaves its thread running, unless it is closed all the same.
        client = object.__new__(kind)  # type: ignore[arg-type]
        try:
            client.__init__(**self._common | settings)
        except errors.KafkaError:
            if network := getattr(client, "_client", None):
                network.close()
            raise
        return client
