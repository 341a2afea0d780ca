"""Notifications as JSON, signed as Standard Webhooks."""

import base64
import binascii
import hmac
import time as wall

import msgspec

from monitor.alerting.delivery.receivers.endpoint import Endpoint
from monitor.alerting.delivery.receivers.receiver import Receiver
from monitor.errors import SettingsError
from monitor.outbound_http import trust
from monitor.settings.service import ReceiverSettings
from monitor.settings.values import seconds, secret


class Webhook(Receiver):
    """Posts each notification to one URL. It signs with every secret, so that several allow for rotation."""

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings)
        url, *more = settings.urls()
        if more:
            raise SettingsError(f"the webhook {self.name!r} takes one URL; make a receiver for each")
        self._endpoint = Endpoint(url, f"the receiver {self.name!r}", trust(settings.ca_file))
        purpose = f"a signing secret for {self.name!r}: whsec_ and then 24 to 64 random bytes in base64"
        try:
            texts = secret(settings.secret_env, purpose).split()
            self._keys = [base64.b64decode(text.removeprefix("whsec_"), validate=True) for text in texts]
        except binascii.Error:
            self._keys = []
        if not self._keys or not all(24 <= len(key) <= 64 for key in self._keys):
            raise SettingsError(f"{settings.secret_env} must hold {purpose}")

    def send(self, body: bytes) -> None:
        name = msgspec.json.decode(body)["id"]
        now = str(int(wall.time()))
        digests = (hmac.digest(key, f"{name}.{now}.".encode() + body, "sha256") for key in self._keys)
        signatures = " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in digests)
        headers = {"webhook-id": name, "webhook-timestamp": now, "webhook-signature": signatures}
        self._endpoint.send(body, seconds(self.settings.timeout), headers)
