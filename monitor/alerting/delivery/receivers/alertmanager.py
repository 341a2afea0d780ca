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
# An alert ends by itself this long after it was last sent, so an open incident is sent again and again.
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
        self._fired_at: dict[int, float] = {}  # for each incident whose alert is still young

    def send(self, body: bytes, sent: Mapping[int, Sent]) -> None:
        notification = msgspec.json.decode(body)
        now = wall.time()
        self._fired_at = {number: time for number, time in self._fired_at.items() if now - time < _SHORTEST_LIFE}
        alerts = list(self._alerts(notification, sent, now))
        if not alerts:
            raise Undelivered("the incident's opening never got there, so there is nothing to resolve", attempts=1)
        for part in in_parts(alerts):
            self._post(msgspec.json.encode(part))

    def _alerts(self, notification: dict[str, Any], sent: Mapping[int, Sent], now: float) -> Iterator[dict[str, Any]]:
        """Yield the alerts that bring Alertmanager up to date. `sent` is what it last heard of each incident."""
        link = notification["link"]
        last_sent = dict(sent)  # kept up to date below, since an incident may come twice in one notification
        for incident in notification["incidents"]:
            number = incident["id"]
            old_state = last_sent.get(number)
            if incident["event"] == "resolved":
                if old_state:
                    yield _alert(incident, old_state, link, now, ends=self._earliest_end(number, now))
                continue

            new_state = Sent(incident["severity"], incident.get("pages", 1))
            only_keeps_it_firing = incident["event"] == "repeated"
            if not only_keeps_it_firing:
                self._fired_at[number] = now
                last_sent[number] = new_state
            yield _alert(incident, new_state, link, now, ends=now + _HOLD_SECONDS)
            if old_state and old_state != new_state:
                # The labels have changed, so the alert with the old ones must end.
                yield _alert(incident, old_state, link, now, ends=now)

    def _earliest_end(self, number: int, now: float) -> float:
        """Return when an incident's alert may end. It must have lived long enough for someone to hear of it."""
        fired_at = self._fired_at.get(number, self._started)  # it may have fired just before a restart
        return max(now, fired_at + _SHORTEST_LIFE)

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
