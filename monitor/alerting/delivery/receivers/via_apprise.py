"""Slack, Teams, e-mail, the paging services and many more."""

import os
import re
import sys
from collections.abc import Mapping
from typing import Any, cast
from urllib.parse import quote

import msgspec

from monitor.alerting.delivery import headlines
from monitor.alerting.delivery.notification import link_to
from monitor.alerting.delivery.receivers.receiver import Receiver, Sent, Undelivered
from monitor.errors import MissingExtra, SettingsError
from monitor.outbound_http import trust
from monitor.settings.service import ReceiverSettings
from monitor.settings.values import seconds

# Chat services would turn a key such as <!channel> or @everyone into a mention.
_INERT = str.maketrans({"<": "\u2039", ">": "\u203a", "@": "@\u200b", "]": "]\u200b"})
_TONES = {"info": "info", "warning": "warning", "critical": "failure"}
# For each paging service's plugin, the attribute that tells one page from another.
_IDENTITIES = {
    **dict.fromkeys(("pagerduty", "goalert", "ilert", "incidentio", "opsimate", "squadcast", "firehydrant"), "dedup"),
    **dict.fromkeys(("opsgenie", "jira"), "alias"),
    "splunk": "entity_id",
    "signl4": "external_id",
    "pagertree": "thirdparty",
}
_LOOPBACK = "localhost", "127.0.0.1", "::1"


def _keep_loopback_from_proxies() -> None:
    """Add loopback to `no_proxy` in the environment, since Apprise has no setting for it."""
    listed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    if listed != ["*"]:
        os.environ["no_proxy"] = ",".join(dict.fromkeys(filter(None, (*listed, *_LOOPBACK))))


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
        if self._identity:
            self.tracks_incidents = True
            self.takes_digests = False
            # Opsgenie and Jira would only add a note for an info, and so send nothing.
            self._action = "new" if self._identity == "alias" else self._service.action

    def send(self, body: bytes, sent: Mapping[int, Sent]) -> None:
        notification = msgspec.json.decode(body)
        if not self._identity:
            self._notify(
                notification["title"], notification["text"], notification["link"], notification["incidents"][0]
            )
            return
        for incident in notification["incidents"]:
            # With the time, since a restored or new database gives the same numbers again.
            name = f"tailmon-{incident['id']}-{re.sub(r'[^0-9]', '', incident['opened'])}"
            title, text = headlines.single(incident["event"], incident)
            is_over = incident["event"] == "resolved"
            setattr(self._service, self._identity, name)
            self._service.action = "map" if is_over else self._action
            if is_over and self._identity == "alias":
                self._close(name, text)
            else:
                self._notify(title, text, link_to(incident, notification["link"]), incident)

    def _notify(self, title: str, text: str, link: str | None, gravest: Mapping[str, Any]) -> None:
        said: list[str] = []
        if not self._all.notify(
            title=title.translate(_INERT),
            body="\n".join(filter(None, (text.translate(_INERT), link))),
            notify_type="success" if gravest["event"] == "resolved" else _TONES[gravest["severity"]],
            body_format="text",
            log_callback=lambda entry, _: said.append(entry.message),
        ):
            # Only its log has the status.
            status = re.search(r"\berror[=:] ?([345]\d\d)\b", " ".join(said))
            raise Undelivered.for_status(int(status[1])) if status else Undelivered("the service did not take it")

    def _close(self, alias: str, note: str) -> None:
        """Close an alert in Opsgenie or Jira by its alias.

        Apprise would look for the alert among those that it remembers, send nothing, and call that success.
        """
        import requests

        service = self._service
        plugin_module = sys.modules[type(service).__module__]
        url_by_region = getattr(plugin_module, f"{self._plugin.upper()}_API_LOOKUP")
        alerts = url_by_region[service.region_name]
        statuses: list[int] = []

        def post(url: str, **options: Any) -> requests.Response:
            reply = requests.post(url, **options)
            statuses.append(reply.status_code)
            return reply

        payload = {"source": service.app_desc, "note": note}
        if not service._fetch(post, f"{alerts}/{quote(alias)}/close", payload, {"identifierType": "alias"})[0]:
            raise Undelivered.for_status(statuses[0]) if statuses else Undelivered("cannot connect")
