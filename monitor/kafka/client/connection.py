"""Making kafka-python's clients, with the settings that exactly-once delivery needs."""

import os
import secrets
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from monitor.errors import BrokerError, SettingsError, Unavailable
from monitor.kafka.client import client_settings, private_parts
from monitor.kafka.client.failures import explain_failure
from monitor.kafka.client.login import login_for
from monitor.settings.kafka import KafkaSettings
from monitor.settings.values import seconds

_CONSUMER_SETTINGS = {
    # For exactness.
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "auto_offset_reset": "none",  # so that a gap in the input raises, and is not skipped
    "allow_auto_create_topics": False,
    # For speed.
    "metrics_enabled": False,
    "max_poll_records": 5000,
    "fetch_max_wait_ms": 200,
    "retry_backoff_ms": 20,
}
_PRODUCER_SETTINGS = {
    "allow_auto_create_topics": False,
    # For speed.
    "metrics_enabled": False,
    "batch_size": 2**19,
    "linger_ms": 20,
    "retry_backoff_ms": 20,
}


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.certificate_file:
            password = os.environ.get("TAILMON_KAFKA_KEY_PASSWORD", "")
            context.load_cert_chain(settings.certificate_file, settings.key_file, password)
    except OSError as error:
        files = [file for file in (settings.ca_file, settings.certificate_file, settings.key_file) if file]
        cause = error.strerror or error
        raise SettingsError(f"cannot use the certificate files ({', '.join(files)}): {cause}") from None
    return context


def _security_protocol(settings: KafkaSettings) -> str:
    transport = "SSL" if settings.tls else "PLAINTEXT"
    return f"SASL_{transport}" if settings.sasl else transport


class Connection:
    """Makes clients for one cluster. None of them decodes or commits by itself.

    A client's settings are the defaults here, then the caller's `changes`, and last the user's [kafka.client].
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.session_ms = round(1000 * seconds(settings.session_timeout))
        self._common_settings: dict[str, Any] = {
            "bootstrap_servers": list(settings.brokers),
            "bootstrap_timeout_ms": round(1000 * seconds(settings.connect_timeout)),
            "client_id": "tailmon",
            "reconnect_backoff_max_ms": 1000,
            "metadata_max_age_ms": 10_000,
            "security_protocol": _security_protocol(settings),
        }
        if settings.tls:
            self._common_settings["ssl_context"] = _tls_context(settings)
        self._common_settings |= login_for(settings)
        self._user_settings = client_settings.checked(settings.client, (KafkaConsumer, KafkaProducer, KafkaAdminClient))

    def consumer(self, **changes: Any) -> Any:
        return self._make_client(KafkaConsumer, _CONSUMER_SETTINGS | changes)

    def producer(self, **changes: Any) -> Any:
        producer = self._make_client(KafkaProducer, _PRODUCER_SETTINGS | changes)
        private_parts.keep_requests_for_a_dead_coordinator(producer)
        return producer

    def admin_client(self, **changes: Any) -> Any:
        return self._make_client(KafkaAdminClient, changes)

    def new_transactional_id(self) -> str:
        """Return an id that no producer has had. It begins with the group's name, so that one ACL covers them all."""
        return f"{self.settings.group}-{secrets.token_hex(8)}"

    @contextmanager
    def admin(self) -> Iterator[Any]:
        """Lend an admin client, under `explaining`. It is for starting up, when any failure is the user's to mend."""
        with self.explaining():
            tokens = self._common_settings.get("sasl_oauth_token_provider")
            if tokens:
                tokens.token()  # the client would hide why there is none
            with closing(self.admin_client()) as client:
                yield client

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn any failure of Kafka into a `BrokerError` with a clear message, for a command that does not retry."""
        try:
            yield
        except Unavailable as error:
            raise BrokerError(str(error)) from None
        except errors.KafkaError as error:
            raise BrokerError(self.explain(error)) from None

    def explain(self, error: Exception) -> str:
        """Return one clear message for a client's error. To find the cause, this may call a broker."""
        return explain_failure(error, self.settings, self._common_settings.get("ssl_context"))

    def _make_client(self, client_class: Any, settings: dict[str, Any]) -> Any:
        known_names = client_class.DEFAULT_CONFIG
        user_settings = {name: value for name, value in self._user_settings.items() if name in known_names}
        try:
            return private_parts.construct_or_close(client_class, self._common_settings | settings | user_settings)
        except (ValueError, errors.KafkaConfigurationError) as error:
            raise SettingsError(f"[kafka.client]: {error}") from None
