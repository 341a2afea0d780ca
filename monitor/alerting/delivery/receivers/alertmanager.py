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
    """The labels are an alert's identity, and only a new alert notifies. So each page has labels of its own."""
    labels = {"alertname": "TailRisk", "incident": str(incident["id"]), "severity": state.severity}
    labels |= {name: incident[name] for name in ("key", "kind")}
    return {
        "labels": labels | ({"page": str(state.pages)} if state.pages > 1 else {}),
        "annotations": {"summary": incident["summary"]},
        "startsAt": min(incident["opened"], clock_text(now - 1)),
        "endsAt": clock_text(ends),
        **({"generatorURL": link_to(incident, link)} if link else {}),
    }


class Alertmanager(Receiver):
    repeat_seconds, tracks_incidents = 60.0, True

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        owner, trusted = f"the receiver {self.name!r}", trust(settings.ca_file)
        self._members = [
            (Endpoint(url.rstrip("/").removesuffix(_PATH) + _PATH, owner, trusted), ThreadPoolExecutor(1, "member"))
            for url in settings.urls()
        ]
        self._started = wall.time()
        self._fired: dict[int, float] = {}

    def send(self, body: bytes, sent: Mapping[int, Sent]) -> None:
        notification, now = msgspec.json.decode(body), wall.time()
        self._fired = {number: time for number, time in self._fired.items() if now - time < _SHORTEST_LIFE}
        alerts = list(self._alerts(notification, dict(sent), now))
        if not alerts:
            raise Undelivered("the incident's opening never got there, so there is nothing to resolve", attempts=1)
        for part in in_parts(alerts):
            self._post(msgspec.json.encode(part))

    def _alerts(self, notification: dict[str, Any], firing: dict[int, Sent], now: float) -> Iterator[dict[str, Any]]:
        link = notification["link"]
        for incident in notification["incidents"]:
            number, state = incident["id"], Sent(incident["severity"], incident.get("pages", 1))
            before = firing.get(number)
            if incident["event"] == "resolved":
                if before:
                    ends = max(now, self._fired.get(number, self._started) + _SHORTEST_LIFE)
                    yield _alert(incident, before, link, now, ends)
                continue
            if incident["event"] != "repeated":
                self._fired[number], firing[number] = now, state
            yield _alert(incident, state, link, now, now + _HOLD_SECONDS)
            if before and before != state:
                yield _alert(incident, before, link, now, now)

    def _post(self, body: bytes) -> None:
        """To every member of the cluster at once. One is enough, so none can hold up the rest."""
        deadline = wall.monotonic() + seconds(self.settings.timeout)

        def post_to(member: Endpoint) -> None:
            if (left := deadline - wall.monotonic()) <= 0:
                raise Undelivered(f"no answer within {self.settings.timeout}")
            member.send(body, left)

        posts = [thread.submit(post_to, member) for member, thread in self._members]
        if all(post.exception() for post in as_completed(posts)):
            failures = [post.exception() for post in posts]
            # While one member may yet come back, another's refusal is no reason to give up.
            raise min(filter(None, failures), key=lambda failure: getattr(failure, "attempts", None) is not None)
