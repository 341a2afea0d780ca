"""Each page of an episode as one alert, which Alertmanager groups by its own rules. It forgets all when it restarts."""

import time as wall
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import msgspec

from monitor.alerting.delivery.news import News, news_in
from monitor.alerting.delivery.notification import in_parts, link_to
from monitor.alerting.delivery.receivers.endpoint import Endpoint
from monitor.alerting.delivery.receivers.receiver import Announced, Repeater, Undelivered
from monitor.alerting.store.incidents import clock_text
from monitor.outbound_http import trust
from monitor.settings.service import ReceiverSettings
from monitor.settings.values import seconds

_PATH = "/api/v2/alerts"
# An alert ends by itself this long after it was last sent. A service that stops must not seem to give the all-clear.
_HOLD_SECONDS = 86_400
_HOLD_OF_A_TRIAL = 300
# An alert that ends within Alertmanager's group_wait, of 30 seconds by default, tells nobody.
_SHORTEST_LIFE = 45


def _page(news: News, dashboard: str | None, now: float) -> dict[str, Any]:
    """Return what must be kept of a page to send it again."""
    kept = {name: news[name] for name in ("id", "key", "kind", "severity", "pages", "summary", "opened")}
    return kept | {"link": link_to(news, dashboard), "time": now}


def _alerts(pages: list[dict[str, Any]], now: float, ends: float) -> Iterator[dict[str, Any]]:
    """Describe the pages of one episode to Alertmanager.

    The labels are an alert's identity, and only a new alert notifies. So each page has labels of its own. The earlier
    ones keep firing, or Alertmanager would announce them as resolved.
    """
    for page in pages:
        labels = {name: page[name] for name in ("severity", "key", "kind")}
        labels |= {"alertname": "TailRisk", "incident": str(page["id"])}
        if page["pages"] > 1:
            labels["page"] = str(page["pages"])
        alert = {
            "labels": labels,
            "annotations": {"summary": page["summary"]},
            "startsAt": min(page["opened"], clock_text(now - 1)),
            "endsAt": clock_text(ends),
        }
        if page["link"]:
            alert["generatorURL"] = page["link"]
        yield alert


def _limits_the_attempts(failure: BaseException) -> bool:
    return isinstance(failure, Undelivered) and failure.attempts is not None


class Alertmanager(Repeater):
    repeat_seconds = 15.0
    sends_records = False

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        owner = f"the receiver {self.name!r}"
        trusted = trust(settings.ca_file)
        self._members = [
            (Endpoint(url.rstrip("/").removesuffix(_PATH) + _PATH, owner, trusted), ThreadPoolExecutor(1, "member"))
            for url in settings.urls()
        ]
        self.hears_of_resolution = True  # or its alerts would fire for a day

    def send(self, body: bytes) -> None:
        """Deliver a notification that nothing will repeat or end, as a trial is."""
        notification = msgspec.json.decode(body)
        now = wall.time()
        pages = [_page(news, notification["link"], now) for news in news_in(notification)]
        self._post(msgspec.json.encode(list(_alerts(pages, now, now + _HOLD_OF_A_TRIAL))))

    def announce(self, body: bytes, firing: Announced) -> Announced:
        notification = msgspec.json.decode(body)
        now = wall.time()
        firing = dict(firing)
        over = set()
        for news in news_in(notification):
            number = news["id"]
            if news["event"] == "resolved":
                over.add(number)
            else:
                earlier = [page for page in firing.get(number, []) if page["pages"] != news["pages"]]
                firing[number] = [*earlier, _page(news, notification["link"], now)]
        if not firing:
            raise Undelivered("the episode's opening never got there, so there is nothing to resolve", attempts=1)
        firing = {number: pages for number, pages in firing.items() if pages}
        return firing | self.repeat(firing, over)

    def repeat(self, firing: Announced, over: Collection[int]) -> Announced:
        now = wall.time()
        alerts: list[dict[str, Any]] = []
        ended: Announced = {}
        for number, pages in firing.items():
            # Alertmanager would take no notice of an end that is still to come, so a young alert waits for its turn.
            if number in over and not 0 <= now - pages[-1]["time"] < _SHORTEST_LIFE:
                ended[number] = []
            alerts += _alerts(pages, now, now if number in ended else now + _HOLD_SECONDS)
        for part in filter(None, in_parts(alerts)):
            self._post(msgspec.json.encode(part))
        return ended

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
