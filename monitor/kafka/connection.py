"""Reaching the brokers, with one clear message when that fails."""

import logging
import os
import ssl
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from monitor.errors import BrokerError, SettingsError
from monitor.settings.kafka import KafkaSettings
from monitor.settings.values import seconds, secret


class _Complaints(logging.Handler):
    """kafka-python reports every failure to connect as a timeout, and gives the cause only to its log."""

    latest = ""

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Bootstrap connection"):
            self.latest = record.getMessage()


_complaints = _Complaints(logging.WARNING)
logging.getLogger("kafka").addHandler(_complaints)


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
        settings, cause = self.settings, _complaints.latest
        where = f"Kafka at {','.join(settings.brokers)}"
        if "bootstrap" not in str(error):
            return f"{where}: {error}"
        if "SaslAuthenticationFailed" in cause:
            return f"{where} refused the login of {settings.username!r}; check the password in {settings.password_env}"
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            return f"cannot verify the certificate of {where}; name its authority in ca_file, and check the host name"
        detail = cause.partition("failed: ")[2].rpartition(" (backoff")[0] or "no answer"
        return (
            f"cannot reach {where} within {settings.connect_timeout} ({detail}). "
            "Check that it is running, and that brokers, tls and sasl match it"
        )

    def _client(self, kind: Callable[..., Any], **settings: Any) -> Any:
        _complaints.latest = ""
        # A client that fails to connect leaves its thread running, unless it is closed all the same.
        client = object.__new__(kind)  # type: ignore[arg-type]
        try:
            client.__init__(**self._common | settings)
        except errors.KafkaError:
            if network := getattr(client, "_client", None):
                network.close()
            raise
        return client
