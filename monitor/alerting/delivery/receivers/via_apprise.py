"""Slack, Teams, e-mail, the paging services and many more."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, cast
from urllib.parse import quote

import msgspec

from monitor.alerting.delivery import headlines
from monitor.alerting.delivery.news import news_in
from monitor.alerting.delivery.notification import link_to
from monitor.alerting.delivery.receivers.endpoint import asked_pause
from monitor.alerting.delivery.receivers.overhearing import overhearing
from monitor.alerting.delivery.receivers.receiver import TRIES_OF_A_REFUSAL, Receiver, Undelivered
from monitor.errors import MissingExtra, SettingsError
from monitor.outbound_http import trust
from monitor.settings.service import ReceiverSettings
from monitor.settings.values import seconds

# Chat services would turn a key such as <!channel> or @everyone into a mention.
_INERT = str.maketrans({"<": "\u2039", ">": "\u203a", "@": "@\u200b", "]": "]\u200b"})
_TONES = {"info": "info", "warning": "warning", "critical": "failure"}
_PRIORITIES = {"info": 5, "warning": 3, "critical": 1}  # P5 to P1, in Opsgenie and Jira
# For each paging service's plugin, the attribute that tells one page from another.
_IDENTITIES = {
    **dict.fromkeys(("pagerduty", "goalert", "ilert", "incidentio", "opsimate", "squadcast", "firehydrant"), "dedup"),
    **dict.fromkeys(("opsgenie", "jira"), "alias"),
    "splunk": "entity_id",
    "signl4": "external_id",
    "pagertree": "thirdparty",
}
_MOST_MESSAGES_REMEMBERED = 1000
_LOOPBACK = "localhost", "127.0.0.1", "::1"


def _keep_loopback_from_proxies() -> None:
    """Add loopback to `no_proxy` in the environment, since Apprise has no setting for it."""
    listed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    if listed != ["*"]:
        os.environ["no_proxy"] = ",".join(dict.fromkeys(filter(None, (*listed, *_LOOPBACK))))


def _failure(replies: Sequence[Any], is_unreachable: bool) -> Undelivered:
    """Say why a service did not take a message, from its HTTP replies if there were any."""
    for reply in reversed(replies):
        if not reply.ok:
            return Undelivered.for_status(reply.status_code, asked_pause(reply.headers))
    if is_unreachable:
        return Undelivered("cannot connect")
    return Undelivered("the service refused it, or one of its addresses", attempts=TRIES_OF_A_REFUSAL)


class Apprise(Receiver):
    sends_records = False

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        try:
            import apprise
        except ImportError:
            raise MissingExtra(f"The receiver {self.name!r}", "apprise") from None
        self._all = apprise.Apprise()
        urls = settings.urls()
        if len(urls) != 1 or not self._all.add(urls[0]) or len(self._all) != 1:
            raise SettingsError(f"the receiver {self.name!r} needs exactly one URL that apprise understands")
        _keep_loopback_from_proxies()
        self._service = cast(Any, self._all[0])
        if "timeout" in settings.model_fields_set or not re.search("[?&][cr]to=", urls[0]):
            self._service.socket_connect_timeout = seconds(settings.timeout)
            self._service.socket_read_timeout = seconds(settings.timeout)
        if settings.ca_file:
            trust(settings.ca_file)
            self._service.verify_certificate = settings.ca_file
        self._plugin = type(self._service).__module__.rpartition(".")[2]
        self._identity = _IDENTITIES.get(self._plugin)
        self._sets_priority = self._identity == "alias" and not re.search("[?&]priority=", urls[0])
        self._reached: dict[str, set[object]] = {}  # for each message that failed, the addresses that did take it
        if self._identity:
            self.tracks_incidents = True
            self.takes_digests = False
            # Opsgenie and Jira would only add a note for an info, and so send nothing.
            self._action = "new" if self._identity == "alias" else self._service.action

    def send(self, body: bytes) -> None:
        notification = msgspec.json.decode(body)
        news = news_in(notification)
        if not self._identity:
            words = notification["title"], notification["text"], notification["link"]
            self._notify(notification["id"], *words, news[0])
            return
        for episode in news:
            # With the time, since a restored or new database gives the same numbers again.
            name = f"tailmon-{episode['id']}-{re.sub(r'[^0-9]', '', episode['opened'])}"
            title, text = headlines.single(episode)
            is_over = episode["event"] == "resolved"
            setattr(self._service, self._identity, name)
            self._service.action = "map" if is_over else self._action
            if is_over and self._identity == "alias":
                self._close(name, text)
            else:
                self._notify(notification["id"], title, text, link_to(episode, notification["link"]), episode)

    def _remember_who_has_it(self, message: str) -> None:
        """Have a new try of the same message pass over the addresses that took it, as Apprise's own retries do."""
        if len(self._reached) > _MOST_MESSAGES_REMEMBERED:
            del self._reached[next(iter(self._reached))]
        reached = self._reached.setdefault(message, set())
        service = self._service
        service.is_delivered = lambda target, per_message=False: service._slot(target, per_message) in reached
        service.mark_delivered = lambda target, per_message=False: reached.add(service._slot(target, per_message))

    def _notify(self, name: str, title: str, text: str, link: str | None, gravest: Mapping[str, Any]) -> None:
        """Send one message. `name` is the same on each try of it."""
        import apprise.conversion

        convert_between = cast(Any, apprise.conversion.convert_between)
        self._remember_who_has_it(name)
        # Apprise would escape the link too, if it turned the text into Markdown itself.
        form = "markdown" if self._service.resolve_format("text") == "markdown" else "text"
        title = title.translate(_INERT)
        if self._service.title_maxlen <= 0:  # it becomes part of the body
            title = convert_between("text", form, title)
        text = convert_between("text", form, text.translate(_INERT))
        if self._sets_priority:
            self._service.priority = _PRIORITIES[gravest["severity"]]
        said: list[str] = []
        with overhearing() as replies:
            is_taken = self._all.notify(
                title=title,
                body="\n".join(filter(None, (text, link))),
                notify_type="success" if gravest["event"] == "resolved" else _TONES[gravest["severity"]],
                body_format=form,
                log_callback=lambda entry, _: said.append(entry.message),
            )
        if not is_taken:
            raise _failure(replies, is_unreachable="connection error" in " ".join(said).lower())
        del self._reached[name]

    def _close(self, alias: str, note: str) -> None:
        """Close an alert in Opsgenie or Jira by its alias.

        Apprise would look for the alert among those that it remembers, send nothing, and call that success.
        """
        import requests

        service = self._service
        plugin_module = sys.modules[type(service).__module__]
        url_by_region = getattr(plugin_module, f"{self._plugin.upper()}_API_LOOKUP")
        alerts = url_by_region[service.region_name]
        payload = {"source": service.app_desc, "note": note}
        with overhearing() as replies:
            is_closed, _ = service._fetch(
                requests.post, f"{alerts}/{quote(alias)}/close", payload, {"identifierType": "alias"}
            )
        if not is_closed:
            raise _failure(replies, is_unreachable=not replies)
