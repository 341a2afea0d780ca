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


def asked_pause(headers: Mapping[str, str]) -> float:
    """Return the seconds that a `Retry-After` header asks for. It holds seconds, or a date on the clock of `Date`."""
    retry_after = headers.get("retry-after", "")
    if retry_after.isdecimal():
        return min(float(retry_after), _LONGEST_PAUSE)
    try:
        until = email.utils.parsedate_tz(retry_after)
        if until is None:
            return 0.0
        their_time = email.utils.parsedate_tz(headers.get("date", ""))
        now = email.utils.mktime_tz(their_time) if their_time else wall.time()
        pause = email.utils.mktime_tz(until) - now
    except (ValueError, OverflowError):
        return 0.0
    return min(max(pause, 0.0), _LONGEST_PAUSE)


def _is_distrust(error: BaseException | None) -> bool:
    """Tell whether an error comes, however indirectly, of a certificate that could not be verified."""
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


class Endpoint:
    def __init__(self, url: str, owner: str, trusted: ssl.SSLContext) -> None:
        if not re.match(r"https?://[^\s/]+\S*$", url):
            raise SettingsError(f"the URL of {owner} must start with http:// or https://")
        self._url = url
        self._options = options_for(url, trusted)

    def send(self, body: bytes | None, timeout: float, headers: Mapping[str, str] | None = None) -> None:
        """POST a body, or GET if there is none. It follows no redirect, and raises `Undelivered` unless given a 2xx."""
        method = "GET"
        if body is not None:
            method = "POST"
            headers = {"content-type": "application/json", **(headers or {})}
        try:
            with httpx.stream(
                method, self._url, content=body, headers=headers, timeout=timeout, **self._options
            ) as reply:
                status = reply.status_code
                pause = asked_pause(reply.headers)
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
