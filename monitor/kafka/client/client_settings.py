"""Which of kafka-python's own settings a user may give in [kafka.client].

The others are refused: either exactness rests on them, or [kafka] has a setting for them.
"""

from collections.abc import Mapping
from typing import Any

from monitor.errors import SettingsError
from monitor.estimators.registry import suggest

_ALLOWED_TYPES: dict[str, type] = {
    "client_id": str,
    "client_rack": str,
    "client_dns_lookup": str,
    "compression_type": str,
    "proxy_url": str,
    "batch_size": int,
    "linger_ms": int,
    "max_request_size": int,
    "max_block_ms": int,
    "delivery_timeout_ms": int,
    "request_timeout_ms": int,
    "fetch_min_bytes": int,
    "fetch_max_bytes": int,
    "fetch_max_wait_ms": int,
    "max_partition_fetch_bytes": int,
    "max_poll_records": int,
    "retry_backoff_ms": int,
    "reconnect_backoff_ms": int,
    "reconnect_backoff_max_ms": int,
    "connections_max_idle_ms": int,
    "metadata_max_age_ms": int,
    "receive_buffer_bytes": int,
    "send_buffer_bytes": int,
    "receive_message_max_bytes": int,
    "heartbeat_interval_ms": int,
    "max_poll_interval_ms": int,
    "check_crcs": bool,
    "enable_incremental_fetch_sessions": bool,
}
_TYPES_IN_WORDS = {str: "text", int: "a whole number", bool: "true or false"}


def checked(given: Mapping[str, Any], client_classes: tuple[Any, ...]) -> dict[str, Any]:
    """Return the given settings under kafka-python's names, or raise `SettingsError`. Names may have Java's dots."""
    settings = {name.replace(".", "_"): value for name, value in given.items()}
    for name, value in settings.items():
        if name not in _ALLOWED_TYPES:
            raise SettingsError(_why_refused(name, client_classes))
        wanted_type = _ALLOWED_TYPES[name]
        if type(value) is not wanted_type:
            raise SettingsError(f"[kafka.client]: {name} must be {_TYPES_IN_WORDS[wanted_type]}, not {value!r}")
    return settings


def _why_refused(name: str, client_classes: tuple[Any, ...]) -> str:
    if any(name in client_class.DEFAULT_CONFIG for client_class in client_classes):
        return f"[kafka.client] may not set {name}: exactness rests on it, or [kafka] has a setting for it"
    return f"[kafka.client]: unknown setting {name!r}. {suggest(name, list(_ALLOWED_TYPES))}"
