"""One address that is sent to over HTTP."""

import email.utils
import re
import ssl
import time as wall
from collections.abc import Mapping

import httpx

from monitor.alerting.delivery.receivers.receiver import Undelivered
from monitor.errors import SettingsError
from monitor.outbound_http import options_for

_LONGEST_PAUSE = 600.0


def _pause(retry_after: str, date: str) -> float:
    """`Retry-After` is seconds, or a date on the clock that `Date` shows."""
    if retry_after.isdecimal():
        return min(float(retry_after), _LONGEST_PAUSE)
    try:
        until, now = (email.utils.parsedate_tz(text) for text in (retry_after, date))
        pause = email.utils.mktime_tz(until) - (email.utils.mktime_tz(now) if now else wall.time()) if until else 0
    except (ValueError, OverflowError):
        return 0.0
    return min(max(pause, 0.0), _LONGEST_PAUSE)


def _is_distrust(error: BaseException | None) -> bool:
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


class Endpoint:
    def __init__(self, url: str, owner: str, trusted: ssl.SSLContext) -> None:
        if not re.match(r"https?://[^\s/]+\S*$", url):
            raise SettingsError(f"the URL of {owner} must start with http:// or https://")
        self._url, self._options = url, options_for(url, trusted)

    def send(self, body: bytes | None, timeout: float, headers: Mapping[str, str] | None = None) -> None:
        """A GET if there is no body. It follows no redirect, and does not read the reply's body."""
        method, kind = ("GET", {}) if body is None else ("POST", {"content-type": "application/json"})
        headers = {**kind, **(headers or {})}
        try:
            with httpx.stream(
                method, self._url, content=body, headers=headers, timeout=timeout, **self._options
            ) as reply:
                status, pause = (
                    reply.status_code,
                    _pause(reply.headers.get("retry-after", ""), reply.headers.get("date", "")),
                )
        except httpx.TimeoutException as error:
            is_connected = not isinstance(error, httpx.ConnectTimeout)
            raise Undelivered(f"no answer within {timeout:.3g} s", may_have_arrived=is_connected) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            if _is_distrust(error):
                raise Undelivered("its certificate is not trusted; name its authority in ca_file") from None
            is_connected = isinstance(error, httpx.ReadError | httpx.RemoteProtocolError)
            raise Undelivered(f"cannot connect ({type(error).__name__})", may_have_arrived=is_connected) from None
        if not 200 <= status < 300:
            raise Undelivered.for_status(status, pause)
