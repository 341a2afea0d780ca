"""What every kind of receiver is. Errors never repeat a URL, which may hold a secret."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from http import HTTPStatus
from typing import Any, TypeAlias

from monitor.settings.service import ReceiverSettings

TRIES_OF_A_REFUSAL = 5


class Undelivered(Exception):
    """A receiver did not take a notification."""

    def __init__(
        self, cause: str, *, attempts: int | None = None, wait: float = 0, may_have_arrived: bool = False
    ) -> None:
        """`attempts` limits the tries, where more are unlikely to help. `wait` is the least pause."""
        super().__init__(cause)
        self.attempts = attempts
        self.wait = wait
        self.may_have_arrived = may_have_arrived

    @classmethod
    def for_status(cls, status: int, wait: float = 0) -> "Undelivered":
        attempts: int | None = TRIES_OF_A_REFUSAL
        if status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS) or status >= 500:
            attempts = None  # it may pass
        elif status == HTTPStatus.GONE:
            attempts = 1
        return cls(f"HTTP {status}", attempts=attempts, wait=wait)


# For each episode, by its id, the pages that a receiver holds as firing. Each has what is needed to send it again.
Announced: TypeAlias = dict[int, list[dict[str, Any]]]


class Receiver(ABC):
    """A place that notifications go to. A new kind also needs its name in `dispatcher.py` and in `ReceiverSettings`."""

    tracks_incidents = False  # it keeps each open until told otherwise, and does its own reminding
    takes_digests = True
    sends_records = True  # and not just a title and a text, so that a long digest must go in parts

    def __init__(self, settings: ReceiverSettings) -> None:
        self.settings = settings
        self.name = settings.name
        self.hears_of_resolution = settings.send_resolved is not False

    @abstractmethod
    def send(self, body: bytes) -> None:
        """Deliver one notification, or raise `Undelivered`."""


class Repeater(Receiver):
    """A receiver that forgets what is not repeated, and that must be told exactly which pages have ended."""

    repeat_seconds: float
    tracks_incidents = True

    @abstractmethod
    def announce(self, body: bytes, firing: Announced) -> Announced:
        """Deliver one notification, given what is firing of its episodes. Return what is firing of them then."""

    @abstractmethod
    def repeat(self, firing: Announced, over: Collection[int]) -> Announced:
        """Send all that is firing again, and end the episodes that are `over`. Return what has changed."""
