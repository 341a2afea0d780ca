"""How a client proves who it is."""

import importlib.util
import math
import threading
import time as wall
from pathlib import Path
from typing import Any

import httpx
from kafka.net.sasl.oauth import AbstractTokenProvider

from monitor.errors import MissingExtra, Unavailable
from monitor.outbound_http import options_for, trust
from monitor.settings.kafka import KafkaSettings
from monitor.settings.values import secret

_SHARE_OF_A_LIFE, _USUAL_LIFE = 0.5, 300.0


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """From a file that something else renews, or from an OAuth server by the client's credentials."""

    def __init__(self, settings: KafkaSettings, password: str) -> None:
        self._settings, self._password, self._lock = settings, password, threading.Lock()
        self._options = options_for(settings.token_url, trust(settings.ca_file)) if settings.token_url else {}
        self._token, self._renew_at = "", -math.inf

    def extensions(self) -> dict[str, str]:
        return self._settings.token_extensions

    def token(self) -> str:
        if file := self._settings.token_file:
            try:
                return Path(file).read_text().strip()
            except (OSError, UnicodeError) as error:
                raise Unavailable(
                    f"cannot read the token in {file}: {getattr(error, 'strerror', 'it is not text')}"
                ) from None
        with self._lock:
            if wall.monotonic() >= self._renew_at:
                self._token, life = self._fetch()
                self._renew_at = wall.monotonic() + _SHARE_OF_A_LIFE * life
            return self._token

    def _fetch(self) -> tuple[str, float]:
        settings = self._settings
        form = {"grant_type": "client_credentials"} | ({"scope": settings.token_scope} if settings.token_scope else {})
        login = str(settings.username), self._password
        try:
            reply = httpx.post(str(settings.token_url), data=form, auth=login, timeout=10, **self._options)
            answer = reply.raise_for_status().json()
            return str(answer["access_token"]), float(answer.get("expires_in", _USUAL_LIFE))
        except httpx.HTTPStatusError:
            raise Unavailable(
                f"the token server gave HTTP {reply.status_code}; check username and {settings.password_env}"
            ) from None
        except (httpx.HTTPError, ValueError, LookupError, TypeError) as error:
            raise Unavailable(f"cannot get a token from token_url ({type(error).__name__})") from None


def login_for(settings: KafkaSettings) -> dict[str, Any]:
    """kafka-python's settings."""
    if settings.sasl is None:
        return {}
    purpose = f"the Kafka password of {settings.username!r}"
    password = secret(settings.password_env, purpose) if settings.needs_a_password else ""
    if settings.sasl == "OAUTHBEARER":
        return {"sasl_mechanism": settings.sasl, "sasl_oauth_token_provider": Tokens(settings, password)}
    if settings.sasl == "AWS_MSK_IAM":
        if importlib.util.find_spec("botocore") is None:
            raise MissingExtra("Logging in to MSK", "aws")
        return {"sasl_mechanism": settings.sasl}
    return {"sasl_mechanism": settings.sasl, "sasl_plain_username": settings.username, "sasl_plain_password": password}
