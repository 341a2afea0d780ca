"""The kinds of receiver. Errors never repeat a URL, which may hold a secret."""

import base64
import binascii
import hmac
import re
import time as wall
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import httpx
import msgspec

from monitor.alerting.incidents import clock_text
from monitor.errors import MissingExtra, SettingsError
from monitor.settings.monitor import SEVERITIES
from monitor.settings.service import ReceiverSettings
from monitor.settings.values import seconds, secret


class Undelivered(Exception):
    def __init__(self, cause: str, *, attempts: int | None = None, wait: float = 0) -> None:
        """`attempts` limits the tries, where more are unlikely to help. `wait` is the least pause."""
        super().__init__(cause)
        self.attempts, self.wait = attempts, wait


class Receiver(ABC):
    repeat_seconds: float | None = None  # how often open incidents must be sent again, if at all

    def __init__(self, settings: ReceiverSettings) -> None:
        self.settings, self.hears_of_resolution = settings, settings.send_resolved is not False

    @abstractmethod
    def send(self, body: bytes) -> None:
        """Deliver one notification, or raise `Undelivered`."""


class _HttpReceiver(Receiver):
    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        self.urls = settings.urls()
        if not all(re.match(r"https?://[^\s/]+\S*$", url) for url in self.urls):
            raise SettingsError(f"the URL of the receiver {settings.name!r} must start with http:// or https://")
        self._trust = httpx.create_ssl_context()

    def post(self, url: str, body: bytes, headers: Mapping[str, str]) -> None:
        """Follows no redirect, and does not read the reply's body."""
        options: dict[str, Any] = {"timeout": seconds(self.settings.timeout), "verify": self._trust}
        try:
            with httpx.stream(
                "POST", url, content=body, headers={"content-type": "application/json", **headers}, **options
            ) as reply:
                status, pause = reply.status_code, reply.headers.get("retry-after", "")
        except httpx.TimeoutException:
            raise Undelivered(f"no answer within {self.settings.timeout}") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise Undelivered(f"cannot connect ({type(error).__name__})") from None
        if not 200 <= status < 300:
            attempts = None if status in (408, 429) or status >= 500 else 1 if status == 410 else 5
            raise Undelivered(
                f"HTTP {status}", attempts=attempts, wait=min(float(pause), 600) if pause.isdecimal() else 0
            )


class Webhook(_HttpReceiver):
    """Signed as Standard Webhooks. Several secrets, with spaces between, allow for rotation."""

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        purpose = f"a signing secret for {settings.name!r}: whsec_ and then 24 to 64 random bytes in base64"
        try:
            texts = secret(settings.secret_env, purpose).split()
            self._keys = [base64.b64decode(text.removeprefix("whsec_"), validate=True) for text in texts]
        except binascii.Error:
            self._keys = []
        if not self._keys or not all(24 <= len(key) <= 64 for key in self._keys):
            raise SettingsError(f"{settings.secret_env} must hold {purpose}")
        if len(self.urls) != 1:
            raise SettingsError(f"the webhook {settings.name!r} takes one URL; make a receiver for each")

    def send(self, body: bytes) -> None:
        name, now = msgspec.json.decode(body)["id"], str(int(wall.time()))
        digests = (hmac.digest(key, f"{name}.{now}.".encode() + body, "sha256") for key in self._keys)
        signatures = " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in digests)
        self.post(self.urls[0], body, {"webhook-id": name, "webhook-timestamp": now, "webhook-signature": signatures})


class Alertmanager(_HttpReceiver):
    """Each incident is one alert, which Alertmanager groups by its own rules. It forgets all when it restarts."""

    repeat_seconds = 60.0
    _HOLD_SECONDS = 300
    # An alert that ends before Alertmanager's group_wait is over tells nobody.
    _SHORTEST_LIFE = 60

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        self._started = wall.time()
        self._fired: dict[int, float] = {}

    def send(self, body: bytes) -> None:
        notification, now = msgspec.json.decode(body), wall.time()
        self._fired = {number: time for number, time in self._fired.items() if now - time < self._SHORTEST_LIFE}
        alerts = [
            alert for each in notification["incidents"] for alert in self._alerts(each, notification["link"], now)
        ]
        failures = []
        for url in self.urls:  # the members of one cluster, so one is enough
            try:
                self.post(
                    f"{url.rstrip('/').removesuffix('/api/v2/alerts')}/api/v2/alerts", msgspec.json.encode(alerts), {}
                )
            except Undelivered as failure:
                failures.append(failure)
        if len(failures) == len(self.urls):
            raise failures[0]

    def _alerts(self, incident: dict[str, Any], link: str | None, now: float) -> Sequence[dict[str, Any]]:
        def alert(severity: str, ends: float) -> dict[str, Any]:
            labels = {"alertname": "TailRisk", "incident": str(incident["id"]), "severity": severity}
            return {
                "labels": labels | {name: incident[name] for name in ("key", "kind")},
                "annotations": {"summary": incident["summary"]},
                "startsAt": min(incident["opened"], clock_text(now - 1)),
                "endsAt": clock_text(ends),
                **({"generatorURL": link} if link else {}),
            }

        if incident["event"] == "resolved":
            if now - self._fired.get(incident["id"], self._started) < self._SHORTEST_LIFE:
                return []  # it will end by itself when its hold runs out
            return [alert(severity, now) for severity in SEVERITIES[: SEVERITIES.index(incident["severity"]) + 1]]
        if incident["event"] != "repeated":
            self._fired[incident["id"]] = now
        # The severity is a label, and so part of an alert's identity: an escalation ends the milder alerts.
        milder = SEVERITIES[: SEVERITIES.index(incident["severity"])] if incident["event"] == "escalated" else ()
        return [alert(incident["severity"], now + self._HOLD_SECONDS), *(alert(severity, now) for severity in milder)]


class Apprise(Receiver):
    """Slack, Teams, e-mail, PagerDuty and many more."""

    # Chat services would turn a key such as <!channel> or @everyone into a mention.
    _INERT = str.maketrans({"<": "\u2039", ">": "\u203a", "@": "@\u200b", "]": "]\u200b"})

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        try:
            import apprise
        except ImportError:
            raise MissingExtra(f"The receiver {settings.name!r}", "apprise") from None
        self._services, urls = apprise.Apprise(), settings.urls()
        if len(urls) != 1 or not self._services.add(urls[0]):
            raise SettingsError(f"the receiver {settings.name!r} needs exactly one URL that apprise understands")
        # To PagerDuty, apprise can only trigger, so word of a resolution would page again.
        if settings.send_resolved is None and urls[0].startswith("pagerduty"):
            self.hears_of_resolution = False

    def send(self, body: bytes) -> None:
        notification = msgspec.json.decode(body)
        gravest = notification["incidents"][0]
        tones = {"info": "info", "warning": "warning", "critical": "failure"}
        if not self._services.notify(
            title=notification["title"].translate(self._INERT),
            body="\n".join(filter(None, (notification["text"].translate(self._INERT), notification["link"]))),
            notify_type="success" if gravest["event"] == "resolved" else tones[gravest["severity"]],
            body_format="text",
        ):
            raise Undelivered("the service did not take it")


def receiver_for(settings: ReceiverSettings) -> Receiver:
    kinds = {"webhook": Webhook, "alertmanager": Alertmanager, "apprise": Apprise}
    return kinds[settings.type](settings)  # type: ignore[abstract]
