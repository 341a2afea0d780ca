"""Which of kafka-python's own settings a user may give. Exactness rests on the rest, or they have names here."""

from collections.abc import Mapping
from typing import Any

from monitor.errors import SettingsError
from monitor.estimators.registry import suggest

_TEXTS = "client_id", "client_rack", "client_dns_lookup", "compression_type", "proxy_url"
_NUMBERS = (
    *("batch_size", "linger_ms", "max_request_size", "max_block_ms", "delivery_timeout_ms", "request_timeout_ms"),
    *("fetch_min_bytes", "fetch_max_bytes", "fetch_max_wait_ms", "max_partition_fetch_bytes", "max_poll_records"),
    *("retry_backoff_ms", "reconnect_backoff_ms", "reconnect_backoff_max_ms", "connections_max_idle_ms"),
    *("metadata_max_age_ms", "receive_buffer_bytes", "send_buffer_bytes", "receive_message_max_bytes"),
    *("heartbeat_interval_ms", "max_poll_interval_ms"),
)
_TYPES: dict[str, type] = dict.fromkeys(_TEXTS, str) | dict.fromkeys(_NUMBERS, int)
_TYPES |= {"check_crcs": bool, "enable_incremental_fetch_sessions": bool}
_NOUNS = {str: "text", int: "a whole number", bool: "true or false"}


def checked(given: Mapping[str, Any], kinds: tuple[Any, ...]) -> dict[str, Any]:
    """Names may have Java's dots. `kinds` are the clients' classes."""
    found = {name.replace(".", "_"): value for name, value in given.items()}
    for name, value in found.items():
        if name not in _TYPES:
            if any(name in kind.DEFAULT_CONFIG for kind in kinds):
                raise SettingsError(
                    f"[kafka.client] may not set {name}: exactness rests on it, or [kafka] has a setting for it"
                )
            raise SettingsError(f"[kafka.client]: unknown setting {name!r}. {suggest(name, list(_TYPES))}")
        if type(value) is not _TYPES[name]:
            raise SettingsError(f"[kafka.client]: {name} must be {_NOUNS[_TYPES[name]]}, not {value!r}")
    return found
