"""Listening, and running the service's threads beside the server until told to stop."""

import os
import socket
import threading
from collections.abc import Callable, Sequence

import uvicorn

from monitor.alerting.service import Service
from monitor.alerting.web.app import build_app
from monitor.errors import SettingsError
from monitor.outbound_http import is_loopback
from monitor.settings.service import ServiceSettings

_SHORTEST_TOKEN = 16


def token_for(settings: ServiceSettings) -> str | None:
    """Return the token that requests must carry. There may be none only on loopback."""
    token = os.environ.get(settings.token_env, "").strip() or None
    if token is None and not is_loopback(settings.host):
        raise SettingsError(
            f"on {settings.host} other machines could reach the service, so it needs a token: "
            f"set {settings.token_env} to {_SHORTEST_TOKEN} or more random characters"
        )
    if token is not None and len(token) < _SHORTEST_TOKEN:
        raise SettingsError(f"the token in {settings.token_env} must have at least {_SHORTEST_TOKEN} characters")
    return token


def listen(settings: ServiceSettings) -> tuple[socket.socket, str]:
    """Open the service's socket, and return it with its URL."""
    is_ipv6 = ":" in settings.host
    try:
        listener = socket.create_server(
            (settings.host, settings.port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET, backlog=1024
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise SettingsError(
            f"cannot listen on {settings.host}:{settings.port} ({cause}); choose another --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply would wait 40 ms for an ACK
    host = f"[{settings.host}]" if is_ipv6 else settings.host
    port = listener.getsockname()[1]
    return listener, f"http://{host}:{port}/"


def serve(
    service: Service,
    token: str | None,
    listener: socket.socket,
    more_tasks: Sequence[Callable[[threading.Event], None]],
    stop: threading.Event,
) -> None:
    options = uvicorn.Config(
        build_app(service, token),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=10,
    )
    server = uvicorn.Server(options)

    def answer(_: threading.Event) -> None:
        try:
            server.run([listener])
        finally:
            stop.set()

    threads = [
        threading.Thread(target=task, args=[stop], daemon=True) for task in (answer, *service.tasks(), *more_tasks)
    ]
    for thread in threads:
        thread.start()
    while not stop.wait(0.5):
        pass
    server.should_exit = True
    # A delivery that is cut short here is still in the outbox.
    server_thread, *other_threads = threads
    server_thread.join(12)
    for thread in other_threads:
        thread.join(1)
