"""What every request must pass: the token, the same origin, and a size limit."""

import base64
import binascii
import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from monitor.outbound_http import is_loopback

LARGEST_BATCH_BYTES = 8 * 2**20
LARGEST_BODY_BYTES = 16 * 2**10

_HEADERS = [
    # Plotly sets styles inline.
    (
        b"content-security-policy",
        b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        b"frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    ),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),  # or a browser might mix the scripts of two releases
]


def _offered_token(authorization: str) -> bytes:
    """Return the bearer token in an `Authorization` header, or the password that a browser asked for."""
    scheme, _, rest = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            _, _, password = base64.b64decode(rest).partition(b":")
            return password
        return rest.strip().encode("latin-1")
    except (binascii.Error, ValueError):
        return b""


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, public_url: str | None) -> None:
        self._app = app
        self._token = token
        self._public_host = urlsplit(public_url).netloc if public_url else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        limit = LARGEST_BATCH_BYTES if scope["path"].startswith(("/v1/ticks", "/v1/books/")) else LARGEST_BODY_BYTES
        too_large = HTTPException(413, f"the body is over the limit of {limit:,} bytes")
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise too_large
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        headers = Headers(scope=scope)
        refusal = self._refusal(scope, headers)
        if refusal is None and int(headers.get("content-length", 0)) > limit:
            refusal = too_large
        app = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers) if refusal else self._app
        await app(scope, counted, with_headers)

    def _refusal(self, scope: Scope, headers: Headers) -> HTTPException | None:
        """Return why a request is refused for its origin or its token, or None if it may pass."""
        host = headers.get("host", "")
        origin = headers.get("origin")
        if scope["path"] == "/healthz":
            return None
        # Following a link to the dashboard is the one thing that another site may cause.
        is_link = scope["method"] == "GET" and scope["path"] == "/" and headers.get("sec-fetch-mode") == "navigate"
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_link
        if foreign or (origin is not None and origin.partition("://")[2] not in (host, self._public_host)):
            return HTTPException(403, "requests from pages of another site are refused")
        if self._token is None:
            # Another site could point a name of its own at 127.0.0.1, and so count as the same origin.
            name = host.rpartition("]")[0].lstrip("[") or host.partition(":")[0]
            if not (is_loopback(name) or host == self._public_host):
                return HTTPException(403, "without a token, the service answers only as localhost or its public_url")
        elif not hmac.compare_digest(_offered_token(headers.get("authorization", "")), self._token.encode()):
            challenge = {"www-authenticate": 'Basic realm="tailmon: any name, and the token as the password"'}
            return HTTPException(401, "send the token as 'Authorization: Bearer TOKEN'", challenge)
        return None
