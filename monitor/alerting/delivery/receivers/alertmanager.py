"""Each incident as one alert, which Alertmanager groups by its own rules. It forgets all when it restarts."""

import time as wall
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import msgspec

from monitor.alerting.delivery.notification import in_parts, link_to
from monitor.alerting.delivery.receivers.endpoint import Endpoint
from monitor.alerting.delivery.receivers.receiver import Receiver, Sent, Undelivered
from monitor.alerting.store.incidents import clock_text
from monitor.outbound_http import trust
from monitor.settings.service import ReceiverSettings
from monitor.settings.values import seconds

_PATH = "/api/v2/alerts"
_HOLD_SECONDS = 300
# An alert that ends before Alertmanager's group_wait is over tells nobody.
_SHORTEST_LIFE = 60


def _alert(incident: dict[str, Any], state: Sent, link: str | None, now: float, ends: float) -> dict[str, Any]:
    """Describe an incident to Alertmanager.

    The labels are an alert's identity, and only a new alert notifies. So each page has labels of its own.
    """
    labels = {
        "alertname": "TailRisk",
        "incident": str(incident["id"]),
        "severity": state.severity,
        "key": incident["key"],
        "kind": incident["kind"],
    }
    if state.pages > 1:
        labels["page"] = str(state.pages)
    alert = {
        "labels": labels,
        "annotations": {"summary": incident["summary"]},
        "startsAt": min(incident["opened"], clock_text(now - 1)),
        "endsAt": clock_text(ends),
    }
    if link:
        alert["generatorURL"] = link_to(incident, link)
    return alert


def _limits_the_attempts(failure: BaseException) -> bool:
    return isinstance(failure, Undelivered) and failure.attempts is not None


class Alertmanager(Receiver):
    repeat_seconds = 60.0
    tracks_incidents = True

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        owner = f"the receiver {self.name!r}"
        trusted = trust(settings.ca_file)
        self._members = [
            (Endpoint(url.rstrip("/").removesuffix(_PATH) + _PATH, owner, trusted), ThreadPoolExecutor(1, "member"))
            for url in settings.urls()
        ]
        self._started = wall.time()
        self._fired: dict[int, float] = {}

    def send(self, body: bytes, sent: Mapping[int, Sent]) -> None:
        notification = msgspec.json.decode(body)
        now = wall.time()
        self._fired = {number: time for number, time in self._fired.items() if now - time < _SHORTEST_LIFE}
        alerts = list(self._alerts(notification, dict(sent), now))
        if not alerts:
            raise Undelivered("the incident's opening never got there, so there is nothing to resolve", attempts=1)
        for part in in_parts(alerts):
            self._post(msgspec.json.encode(part))

    def _alerts(self, notification: dict[str, Any], firing: dict[int, Sent], now: float) -> Iterator[dict[str, Any]]:
        """Yield the alerts that bring Alertmanager up to date. `firing` is what it last heard of each incident."""
        link = notification["link"]
        for incident in notification["incidents"]:
            number = incident["id"]
            state = Sent(incident["severity"], incident.get("pages", 1))
            before = firing.get(number)
            if incident["event"] == "resolved":
                if before:
                    ends = max(now, self._fired.get(number, self._started) + _SHORTEST_LIFE)
                    yield _alert(incident, before, link, now, ends)
                continue
            if incident["event"] != "repeated":
                self._fired[number] = now
                firing[number] = state
            yield _alert(incident, state, link, now, now + _HOLD_SECONDS)
            if before and before != state:
                yield _alert(incident, before, link, now, now)

    def _post(self, body: bytes) -> None:
        """Post to every member of the cluster at once. One is enough, so none can hold up the rest."""
        deadline = wall.monotonic() + seconds(self.settings.timeout)

        def post_to(member: Endpoint) -> None:
            left = deadline - wall.monotonic()
            if left <= 0:
                raise Undelivered(f"no answer within {self.settings.timeout}")
            member.send(body, left)

        posts = [thread.submit(post_to, member) for member, thread in self._members]
        if all(post.exception() for post in as_completed(posts)):
            failures = [post.exception() for post in posts]
            # While one member may yet come back, another's refusal is no reason to give up.
            raise min(filter(None, failures), key=_limits_the_attempts)
