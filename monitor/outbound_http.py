"""What every outgoing HTTP request shares: whom it trusts, and when it goes through a proxy."""

import ipaddress
import ssl
from typing import Any
from urllib.parse import urlsplit

import httpx

from monitor.errors import SettingsError


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def trust(ca_file: str | None = None) -> ssl.SSLContext:
    """Return a TLS context that trusts the public authorities, the system's, and those in `ca_file`."""
    context = httpx.create_ssl_context()
    context.load_default_certs()
    try:
        if ca_file:
            context.load_verify_locations(ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise SettingsError(f"cannot use the certificates in {ca_file}: {cause}") from None
    return context


def options_for(url: str, trusted: ssl.SSLContext) -> dict[str, Any]:
    """Return httpx's options for requests to `url`. Raise if the environment names a proxy that cannot be used.

    A loopback address never goes through a proxy, whose loopback is not ours.
    """
    try:
        host = urlsplit(url).hostname or ""
    except ValueError:
        host = ""  # the request will say what is wrong
    options: dict[str, Any] = {"verify": trusted, "trust_env": not is_loopback(host)}
    try:
        httpx.Client(**options).close()  # making a client reads the proxy settings
    except (ValueError, httpx.InvalidURL):
        raise SettingsError(
            "cannot use the proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY; it must start with http://, https:// or "
            "socks5://, and NO_PROXY must list plain hosts"
        ) from None
    return options
