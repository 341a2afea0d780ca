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

_RENEWAL_SHARE = 0.5  # a token is renewed after this share of its life
_USUAL_LIFE_SECONDS = 300.0  # if the server does not say
_TIMEOUT_SECONDS = 10


def _read_token_file(file: str) -> str:
    try:
        return Path(file).read_text().strip()
    except OSError as error:
        raise Unavailable(f"cannot read the token in {file}: {error.strerror}") from None
    except UnicodeError:
        raise Unavailable(f"cannot read the token in {file}: it is not text") from None


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Supplies OAuth tokens, from a file that something else renews, or from a server by the client's credentials."""

    def __init__(self, settings: KafkaSettings, password: str) -> None:
        self._settings = settings
        self._password = password
        self._http_options = options_for(settings.token_url, trust(settings.ca_file)) if settings.token_url else {}
        self._lock = threading.Lock()
        self._token = ""
        self._renew_at = -math.inf

    def extensions(self) -> dict[str, str]:
        return self._settings.token_extensions

    def token(self) -> str:
        if self._settings.token_file:
            return _read_token_file(self._settings.token_file)
        with self._lock:
            if wall.monotonic() >= self._renew_at:
                self._token, life = self._fetch()
                self._renew_at = wall.monotonic() + _RENEWAL_SHARE * life
            return self._token

    def _fetch(self) -> tuple[str, float]:
        """Ask the server for a token, and return it with its life in seconds."""
        settings = self._settings
        form = {"grant_type": "client_credentials"}
        if settings.token_scope:
            form["scope"] = settings.token_scope
        url = str(settings.token_url)
        login = (str(settings.username), self._password)
        try:
            reply = httpx.post(url, data=form, auth=login, timeout=_TIMEOUT_SECONDS, **self._http_options)
            answer = reply.raise_for_status().json()
            return str(answer["access_token"]), float(answer.get("expires_in", _USUAL_LIFE_SECONDS))
        except httpx.HTTPStatusError:
            raise Unavailable(
                f"the token server gave HTTP {reply.status_code}; check username and {settings.password_env}"
            ) from None
        except (httpx.HTTPError, ValueError, LookupError, TypeError) as error:
            raise Unavailable(f"cannot get a token from token_url ({type(error).__name__})") from None


def login_for(settings: KafkaSettings) -> dict[str, Any]:
    """Return the settings with which kafka-python logs in. Without `sasl` there are none."""
    if settings.sasl is None:
        return {}
    password = ""
    if settings.needs_a_password:
        password = secret(settings.password_env, f"the Kafka password of {settings.username!r}")
    if settings.sasl == "OAUTHBEARER":
        return {"sasl_mechanism": settings.sasl, "sasl_oauth_token_provider": Tokens(settings, password)}
    if settings.sasl == "AWS_MSK_IAM":
        if importlib.util.find_spec("botocore") is None:
            raise MissingExtra("Logging in to MSK", "aws")
        return {"sasl_mechanism": settings.sasl}
    return {"sasl_mechanism": settings.sasl, "sasl_plain_username": settings.username, "sasl_plain_password": password}
