"""Putting a failure of Kafka into words that say what to mend."""

import socket
import ssl
import struct

from monitor.settings.kafka import KafkaSettings
from monitor.settings.values import host_and_port

_GREETING_SECONDS = 2

# An ApiVersions request, which a broker answers before any login. Its fields are the size of the rest, the API's
# number, its version, an id that the answer repeats, and a null for the client's name.
_REQUEST_ID = 1
_GREETING = struct.pack(">ihhih", 10, 18, 0, _REQUEST_ID, -1)


def _greet(address: str, tls: ssl.SSLContext | None) -> OSError | None:
    """Send a broker one request, and return what went wrong. None means that it answered as Kafka does."""
    host, port = host_and_port(address)
    try:
        with socket.create_connection((host, port), _GREETING_SECONDS) as plain:
            line = tls.wrap_socket(plain, server_hostname=host) if tls else plain
            with line:
                line.sendall(_GREETING)
                answer = line.recv(8)  # four bytes of size, and four of the id
    except OSError as error:
        return error
    if answer[4:] != _REQUEST_ID.to_bytes(4):
        return ConnectionError("it did not answer as Kafka does")
    return None


def explain_failure(error: Exception, settings: KafkaSettings, tls: ssl.SSLContext | None) -> str:
    """Return one clear message for a client's error.

    kafka-python reports every failure to connect as a timeout, so then the first broker is greeted to find the cause.
    """
    where = f"Kafka at {','.join(settings.brokers)}"
    if "bootstrap" not in str(error):
        return f"{where}: {error}"

    cause = _greet(settings.brokers[0], tls)
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"cannot verify the certificate of {where} ({cause.verify_message}); name its authority in ca_file"
    if cause:
        return (
            f"cannot reach {where} within {settings.connect_timeout} ({cause.strerror or cause}). "
            "Check that it is running, and that brokers and tls match it"
        )

    # The broker answers, so what failed is the login.
    if settings.sasl in ("OAUTHBEARER", "AWS_MSK_IAM"):
        return f"{where} refused the login; check that it offers {settings.sasl}, and takes these credentials"
    if settings.sasl:
        return (
            f"{where} refused the login of {settings.username!r}; check the password in "
            f"{settings.password_env}, and that it offers {settings.sasl}"
        )
    return f"{where} answers, but would not serve us; it may need sasl, or a client certificate"
