"""Hearing the HTTP replies that Apprise gets. It tells only whether a notification failed, and not why."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_replies: ContextVar[list[Any] | None] = ContextVar("replies", default=None)


def _listen_to_requests() -> None:
    """Wrap the one method through which `requests` sends everything. Outside `overhearing` that changes nothing."""
    import requests

    send = requests.Session.send
    if send.__module__ == __name__:
        return

    def send_and_note(*arguments: Any, **options: Any) -> Any:
        reply = send(*arguments, **options)
        replies = _replies.get()
        if replies is not None:
            replies.append(reply)
        return reply

    requests.Session.send = send_and_note  # type: ignore[method-assign]


@contextmanager
def overhearing() -> Iterator[list[Any]]:
    """Yield a list that gets each reply to this thread's requests."""
    _listen_to_requests()
    replies: list[Any] = []
    token = _replies.set(replies)
    try:
        yield replies
    finally:
        _replies.reset(token)
